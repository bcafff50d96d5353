"""`testbed doctor`."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from testbed.inputs.errors import UnfitHost

if TYPE_CHECKING:
    from testbed.lab.system.fitness import Check


def _show(checks: "Iterable[Check]") -> None:
    """Raises UnfitHost if any has a fault."""
    faults = False
    for check in checks:
        if check.fault:
            faults = True
            print(f"FAULT {check.subject}: {check.fault}\n      to mend it: {check.remedy}")
        else:
            print(f"ok    {check.subject}")
    if faults:
        raise UnfitHost("this host cannot run a lab yet")


def doctor() -> None:
    """Say what this host lacks and the command that mends it, and try a tiny lab."""
    from testbed.experiments.self_check import try_a_lab
    from testbed.inputs.files import MIB
    from testbed.lab.routers import frr_version
    from testbed.lab.system import libraries
    from testbed.lab.system.fitness import SERVICE_PROGRAMS, examine, missing_for_services

    _show(examine())
    from testbed.lab.system.limits import BYTES_PER_LINK, MORE_PER_LINK_WITHOUT_PRELOAD

    if (version := frr_version.installed()) in frr_version.TESTED:
        print(f"ok    FRR {version}")
    else:
        tested = " and ".join(map(str, frr_version.TESTED))
        print(f"note  FRR {version} has never been tested with the testbed; {tested} have")
    if missing := " ".join(missing_for_services()):
        print(
            f"note  only `services` needs these, and scripts/testbed then installs them: {missing}"
        )
    else:
        print(f"ok    for services: {', '.join(SERVICE_PROGRAMS)}")
    _show([try_a_lab()])
    if not libraries.has_cheap_sessions():
        more, less = (each / MIB for each in (MORE_PER_LINK_WITHOUT_PRELOAD, BYTES_PER_LINK))
        print(f"note  with this FRR a link costs {more + less:.1f} MiB, not {less:.1f}")
