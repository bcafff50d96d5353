"""The library that bgpd preloads, so that a session costs less memory and less time to open.

To build it: python -m testbed.lab.routers.preload
"""

import os
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from testbed.inputs.files import cache_folder
from testbed.lab.system.paths import FRR_DAEMONS

_NAME = "bgp-testbed-preload-3.so"


def _places() -> list[Path]:
    return [Path(sys.prefix, "lib", _NAME), cache_folder() / _NAME]


def _fits() -> bool:
    """Whether bgpd calls the function that is replaced, and libfrr has the one that replaces it."""
    with suppress(OSError):
        libraries = (*Path("/usr/lib").glob("*/frr/libfrr.so.0"), *FRR_DAEMONS.glob("libfrr.so.0"))
        has_reset = any(b"\0ringbuf_reset\0" in each.read_bytes() for each in libraries)
        return has_reset and b"\0ringbuf_wipe\0" in (FRR_DAEMONS / "bgpd").read_bytes()
    return False


@cache
def library() -> Path | str:
    """Its path, or why it cannot be used."""
    if not _fits():
        return "the preloaded library does not fit this FRR"
    for place in _places():
        if os.access(place, os.R_OK) and not {" ", ":"} & {*str(place)}:  # LD_PRELOAD's separators
            return place
    return f"the preloaded library is not built; with gcc, run: {sys.executable} -m {__name__}"


def environment() -> dict[str, str]:
    """Fresh pages need no zeroing, so malloc is to take the large buffers from the kernel."""
    if isinstance(found := library(), str):
        return {}
    return {"LD_PRELOAD": str(found), "GLIBC_TUNABLES": "glibc.malloc.mmap_threshold=32768"}


def build() -> Path:
    """Raises OSError or CalledProcessError."""
    own, cached = _places()
    usable = os.access(own.parent, os.W_OK) and not {" ", ":"} & {*str(own)}
    (place := own if usable else cached).parent.mkdir(parents=True, exist_ok=True)
    draft = place.with_suffix(f".{os.getpid()}")
    command = [
        "gcc",
        "-shared",
        "-fPIC",
        "-O2",
        "-fno-builtin",
        "-U_FORTIFY_SOURCE",
        "-o",
        str(draft),
    ]
    subprocess.run([*command, str(Path(__file__).with_suffix(".c"))], check=True)
    return draft.replace(place)


if __name__ == "__main__":
    try:
        build()
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"cannot build {_NAME}: {error}")
