"""One Mininet host for each router."""

import errno
import os
import socket
import subprocess
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from mininet.net import Mininet
from mininet.node import Node

from testbed.bgp.sites import host_name
from testbed.inputs.errors import LabBroke
from testbed.lab.plan import Plan, RouterPlan
from testbed.lab.system import netlink, supervision, syscalls
from testbed.lab.system.paths import RUN

AT_ONCE = 100

_ENVIRONMENT = os.environ | {"LC_ALL": "C"}  # with no locale to load
_SCOPES = "all", "default", "lo"
# A new namespace inherits some of these from the machine, and each can falsify a probe.
_IPV4 = {
    "forwarding": 1,
    "rp_filter": 0,
    "accept_local": 1,
    "send_redirects": 0,
    "accept_redirects": 0,
}
# No probe for a lost tail, no TIME-WAIT, no pacing, and no memory: all keep the kernel's time.
_TCP: dict[str, int | str] = {
    "tcp_early_retrans": 0,
    "tcp_max_tw_buckets": 0,
    "tcp_congestion_control": "reno",
    "tcp_no_metrics_save": 1,
}
_IPV6 = {
    "forwarding": 1,
    "disable_ipv6": 0,
    "accept_dad": 0,
    "accept_ra": 0,
    "accept_redirects": 0,
    "keep_addr_on_down": 1,
}


class Entry(NamedTuple):
    """The requests that put something into a kernel, and that take it out."""

    add: bytes
    delete: bytes
    replaces: bool = True  # or else the one before it must be taken out first


class Host(Node):  # type: ignore[misc]
    """Its process only holds its namespace. `lab/net.py` starts a shell there on first use."""

    pid: int

    def __init__(self, name: str, plan: RouterPlan, group: int, **_: object) -> None:
        self.plan, self._group = plan, group
        self.description = f"the Mininet host of AS {plan.asn}"
        self.entries: Mapping[Hashable, Entry] = {}
        super().__init__(name)

    def startShell(self, mnopts: str | None = None) -> None:
        options: dict[str, Any] = {"stdin": subprocess.DEVNULL, "process_group": self._group}
        self.shell = subprocess.Popen(["sleep", "infinity"], env=_ENVIRONMENT, **options)
        self.pid = self.shell.pid

    @contextmanager
    def _alive(self) -> Iterator[None]:
        try:
            yield
        except (FileNotFoundError, ProcessLookupError):
            raise LabBroke(f"{self.description} has died") from None

    @contextmanager
    def network(self) -> Iterator[None]:
        with ExitStack() as inside:
            with self._alive():
                inside.enter_context(syscalls.network_of(self.pid))
            yield

    def udp_socket(self, family: int = socket.AF_INET) -> socket.socket:
        """A large lab has too few descriptors to keep one for each AS."""
        with self.network():
            return socket.socket(family, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)

    def bind_to(self, path: Path) -> None:
        """Give its network namespace a name."""
        path.touch()
        with self._alive():
            syscalls.mount(f"/proc/{self.pid}/ns/net", str(path), flags=syscalls.MS_BIND)

    def popen(self, command: list[str], **options: Any) -> "subprocess.Popen[Any]":
        with self.network():
            return subprocess.Popen(command, **options)

    async def run(self, command: Sequence[str], lines: Iterable[str] = ()) -> str:
        return await supervision.run(command, lines, popen=self.popen, where=f"AS {self.plan.asn}")

    def request(self, requests: Sequence[bytes], allowed: Collection[int] = ()) -> None:
        if requests:
            with self.network(), netlink.open_socket() as sock:
                netlink.send(sock, requests, allowed)

    def add(self, entries: Mapping[Hashable, Entry]) -> None:
        requests = []
        for key, new in entries.items():
            if (old := self.entries.get(key)) != new:
                requests += [old.delete, new.add] if old and not new.replaces else [new.add]
        self.request(requests)
        self.entries = {**self.entries, **entries}

    def keep_only(self, entries: Mapping[Hashable, Entry]) -> None:
        """A route may have gone with its link."""
        gone = [its.delete for key, its in self.entries.items() if key not in entries]
        self.request(gone[::-1], allowed=[errno.ESRCH])
        self.entries = entries


def start_hosts(plan: Plan) -> Iterator[Host]:
    """All in the process group of the first."""
    # Mininet's own start-up would raise the machine's limits for good.
    Mininet.inited = True
    network, routers = Mininet(controller=None, build=False), list(plan.routers.values())
    for at in range(0, len(routers), AT_ONCE):
        with _fresh_proc() as proc:
            for router in routers[at : at + AT_ONCE]:
                group = network.hosts[0].pid if network.hosts else 0
                try:
                    with syscalls.network_of(None):
                        host = network.addHost(
                            host_name(router.asn), Host, plan=router, group=group
                        )
                        configure_kernel(6 in plan.versions, proc, forwards=not router.serves)
                except OSError as error:
                    raise LabBroke(f"cannot make the host of AS {router.asn}: {error}") from None
                yield host


@contextmanager
def _fresh_proc() -> Iterator[Path]:
    """In one mount of /proc, a look-up gets slower with each namespace that has made it."""
    (proc := RUN / "proc").mkdir(exist_ok=True)
    syscalls.mount("proc", str(proc), "proc", syscalls.MS_AS_PROC)
    try:
        yield proc
    finally:
        syscalls.unmount(str(proc))


def configure_kernel(ipv6: bool, proc: Path = Path("/proc"), forwards: bool = True) -> None:
    """Set up the current network namespace, before it has any links."""
    for family, values in {"ipv4": _IPV4, "ipv6": _IPV6 if ipv6 else {"disable_ipv6": 1}}.items():
        values = values if forwards else values | {"forwarding": 0}
        files: dict[str, int | str] = {
            f"conf/{scope}/{k}": v for scope in _SCOPES for k, v in values.items()
        }
        files["icmp_ratelimit" if family == "ipv4" else "icmp/ratelimit"] = 0
        files |= _TCP if family == "ipv4" else {}
        try:
            folder = os.open(proc / "sys/net" / family, os.O_RDONLY)
        except FileNotFoundError:
            continue
        for name, value in files.items():
            os.write(file := os.open(name, os.O_WRONLY, dir_fd=folder), str(value).encode())
            os.close(file)
        os.close(folder)
