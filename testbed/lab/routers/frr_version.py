"""Which FRR is installed, and all that the lab does differently for it."""

import re
import subprocess
from functools import cache
from typing import NamedTuple

from testbed.inputs.errors import UnfitHost
from testbed.lab.system.paths import FRR_DAEMONS


class FrrVersion(NamedTuple):
    major: int
    minor: int

    def __str__(self) -> str:
        return f"{self.major}.{self.minor}"

    @property
    def enforces_first_as(self) -> bool:
        """By default. In the lab that is a defence, which an AS may lack."""
        return self >= (10, 0)

    @property
    def calls_mgmtd(self) -> bool:
        """zebra then spins on reconnecting, unless something listens in mgmtd's place."""
        return self >= (10, 0)

    @property
    def has_rpki_per_vrf(self) -> bool:
        """A VRF that has no cache of its own then validates nothing, and does not say so."""
        return self >= (10, 0)

    @property
    def rpki_cache(self) -> str:
        return "rpki cache tcp" if self >= (10, 1) else "rpki cache"


TESTED = FrrVersion(8, 4), FrrVersion(10, 3)
OLDEST = TESTED[0]


@cache
def installed() -> FrrVersion:
    """Without FRR the oldest, so that a lab can be planned there."""
    try:
        said = subprocess.run([FRR_DAEMONS / "bgpd", "--version"], capture_output=True, text=True)
    except OSError:
        return OLDEST
    if not (found := re.search(r"version (\d+)\.(\d+)", said.stdout)):
        raise UnfitHost(f"bgpd does not give its version: {(said.stderr or said.stdout).strip()}")
    return FrrVersion(int(found[1]), int(found[2]))
