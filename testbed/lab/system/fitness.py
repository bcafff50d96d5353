"""Whether this machine can run a lab, and how to mend it if not."""

import importlib.util
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from testbed.inputs.errors import UnfitHost
from testbed.lab.plan import Plan
from testbed.lab.routers import frr_version
from testbed.lab.system.paths import FRR_DAEMONS
from testbed.lab.system.seal import environment, sealed

_INSTALL = "sudo apt-get install --no-install-recommends"
_ELSEWHERE = "use the VM that `vagrant up` makes (see docs/install.md), or --engine model"
_PROGRAMS = {
    str(FRR_DAEMONS / "zebra"): "frr",
    str(FRR_DAEMONS / "bgpd"): "frr",
    "vtysh": "frr",
    "mnexec": "mininet",
    "ifconfig": "net-tools",  # Mininet refuses to start without it
    "ip": "iproute2",
    "gcc": "gcc",
    "unshare": "util-linux",
    "nsenter": "util-linux",
}

SERVICE_PROGRAMS = {
    "nginx": "nginx-light",
    "curl": "curl",
    "unbound": "unbound",
    "nsd": "nsd",
    "pebble": "pebble",
    "lego": "lego",
}
INSTALLER = "TESTBED_INSTALLER"  # scripts/testbed names a program that installs those

# Settings that forbid user namespaces, with the value that forbids, one that allows, and who does.
_NAMESPACE_SWITCHES = (
    ("kernel.apparmor_restrict_unprivileged_userns", "1", "0", "AppArmor, as on Ubuntu 24.04,"),
    ("kernel.unprivileged_userns_clone", "0", "1", "this kernel"),
    ("user.max_user_namespaces", "0", "15000", "this kernel"),
)


@dataclass(frozen=True)
class Check:
    subject: str
    fault: str | None = None
    remedy: str | None = None


def _is_linux() -> bool:
    return sys.platform == "linux"


def require_linux() -> None:
    if not _is_linux():
        raise UnfitHost(f"real routers need Linux; {_ELSEWHERE}")


def examine(
    ipv6: bool = True, cover: bool = True, rpki: bool = True, bird: bool = False
) -> Iterator[Check]:
    if not _is_linux():
        yield Check("Linux", "real routers need it, and this is another system", _ELSEWHERE)
        return
    path, complete = environment()["PATH"], True
    needed = _PROGRAMS | {"nft": "nftables"} if cover else _PROGRAMS
    needed = needed | {"stayrtr": "stayrtr"} if rpki else needed
    needed = needed | {"bird": "bird2"} if bird else needed
    for package in dict.fromkeys(needed.values()):
        programs = (program for program, owner in needed.items() if owner == package)
        if missing := [program for program in programs if not shutil.which(program, path=path)]:
            complete = False
            yield Check(package, f"{', '.join(missing)} not found", f"{_INSTALL} {package}")
        else:
            yield Check(package)
    if shutil.which("gcc", path=path) and not Path("/usr/include/poll.h").exists():
        yield Check("the C library's headers", "not found", f"{_INSTALL} libc6-dev")
    if (version := frr_version.installed()) < frr_version.OLDEST:
        yield Check(f"FRR {version}", "too old", f"install FRR {frr_version.OLDEST} or newer")
    if rpki and not any(Path("/usr/lib").glob("*/frr/modules/bgpd_rpki.so")):
        yield Check("FRR's RPKI module", "not found", f"{_INSTALL} frr-rpki-rtrlib")
    if not any(Path("/usr/lib").glob("*/libpcap.so.0.8")):
        yield Check("libpcap", "not found", f"{_INSTALL} libpcap0.8")
    for module in ("mininet", "pyroute2", "scapy"):
        if not importlib.util.find_spec(module):
            yield Check(f"Python's {module}", "not installed", f"pip install {module}")
    if complete:
        yield _try_sealed("namespaces", ["mnexec", "-n", "true"], namespace_remedy())
        veth = ["ip", "link", "add", "type", "veth"]
        yield _try_sealed("veth links", veth, "sudo modprobe veth, once namespaces work")
    if ipv6 and not Path("/proc/sys/net/ipv6").exists():
        yield Check("IPv6", "the kernel has it off", "boot without ipv6.disable=1")


def namespace_remedy(sysctls: Path = Path("/proc/sys")) -> str:
    for name, forbids, allows, who in _NAMESPACE_SWITCHES:
        file = sysctls / name.replace(".", "/")
        if file.exists() and file.read_text().strip() == forbids:
            return (
                f"{who} restricts user namespaces, so run the testbed as root, or: "
                f"sudo sysctl {name}={allows} (that line in /etc/sysctl.d/ makes it last)"
            )
    if os.geteuid():
        return "run the testbed as root"
    return "in a container, start it with --privileged; or use the Vagrant VM"


def _try_sealed(subject: str, command: list[str], remedy: str) -> Check:
    trial = subprocess.run(
        sealed(command), env=environment(), stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    if trial.returncode:
        return Check(subject, trial.stderr.strip() or "refused", remedy)
    return Check(subject)


def size_faults(plan: Plan) -> list[str]:
    if not _is_linux():
        return []
    from testbed.lab.system.limits import limits  # it needs Unix

    return [
        f"{limit}; use fewer ASes, a sample or --engine model, or raise that limit"
        for limit in limits(plan)
        if limit.needed > limit.available
    ]


def missing_for_services() -> list[str]:
    """Their packages."""
    path = environment()["PATH"]
    return [
        its for program, its in SERVICE_PROGRAMS.items() if not shutil.which(program, path=path)
    ]


def require_services() -> None:
    if missing_for_services() and (installer := os.environ.get(INSTALLER)):
        subprocess.run([installer], stdin=subprocess.DEVNULL)
    if missing := " ".join(missing_for_services()):
        raise UnfitHost(f"services need more programs; to mend it: {_INSTALL} {missing}")


def require_fit(plan: Plan) -> None:
    require_linux()
    if plan.scenario.services:
        require_services()
    cover = any(lie.cover for lie in plan.scenario.situations[-1].told)
    rpki = any(router.needs_roas for router in plan.routers.values())
    faults = size_faults(plan) or [
        f"{check.subject}: {check.fault}; to mend it: {check.remedy}"
        for check in examine(6 in plan.versions, cover, rpki, bool(plan.scenario.on_bird))
        if check.fault
    ]
    if faults:
        raise UnfitHost("\n".join(faults))
