"""The two libraries that the daemons preload. They are compiled on first use."""

import hashlib
import os
import subprocess
from contextlib import suppress
from functools import cache
from pathlib import Path

from testbed.inputs.errors import LabBroke
from testbed.inputs.files import cache_folder
from testbed.lab.system.paths import CLOCK, FRR_DAEMONS, RUN

_LAB = Path(__file__).parents[1]
BUFFERS = "routers/buffers.c"
_COMPILE = "gcc", "-shared", "-fPIC", "-O2", "-fno-builtin", "-U_FORTIFY_SOURCE"


@cache
def compiled(source: str, folder: Path = RUN) -> Path:
    """A copy in the folder, since the cache's own path may have one of LD_PRELOAD's separators."""
    code, inside = _LAB / source, folder / Path(source).with_suffix(".so").name
    if inside.exists():
        return inside
    system = f"{os.uname().machine} {os.confstr('CS_GNU_LIBC_VERSION')}".encode()
    digest = hashlib.sha256(code.read_bytes() + system).hexdigest()[:16]
    kept = cache_folder() / f"{inside.stem}-{digest}.so"
    try:
        inside.write_bytes(kept.read_bytes())
    except OSError:
        built = subprocess.run([*_COMPILE, "-o", inside, code], capture_output=True, text=True)
        if built.returncode:
            raise LabBroke(f"gcc cannot compile {source}:\n{built.stderr[-2000:]}") from None
        with suppress(OSError):  # the next lab compiles it again
            kept.parent.mkdir(parents=True, exist_ok=True)
            (draft := kept.with_suffix(f".{os.urandom(4).hex()}")).write_bytes(inside.read_bytes())
            draft.replace(kept)
    return inside


def clock() -> Path:
    return compiled("clock/clock.c")


@cache
def has_cheap_sessions() -> bool:
    """Whether bgpd calls the function that buffers.c replaces, and libfrr has its replacement."""
    with suppress(OSError):
        libraries = (*Path("/usr/lib").glob("*/frr/libfrr.so.0"), *FRR_DAEMONS.glob("libfrr.so.0"))
        has_reset = any(b"\0ringbuf_reset\0" in each.read_bytes() for each in libraries)
        return has_reset and b"\0ringbuf_wipe\0" in (FRR_DAEMONS / "bgpd").read_bytes()
    return False


def environment(daemon: str) -> dict[str, str]:
    own = {"LD_PRELOAD": str(clock()), "LAB_CLOCK": str(CLOCK)}
    if daemon == "bgpd" and has_cheap_sessions():
        own["LD_PRELOAD"] += f":{compiled(BUFFERS)}"
        # Fresh pages need no zeroing, so malloc is to take the large buffers from the kernel.
        own["GLIBC_TUNABLES"] = "glibc.malloc.mmap_threshold=32768"
    return os.environ | own
