"""One Mininet host for each AS."""

import socket
import subprocess
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from mininet.net import Mininet

from testbed.lab import processes, syscalls
from testbed.lab.plan import Plan, RouterPlan

# A new namespace inherits some of these from the machine, and each can falsify a probe.
_IPV4 = {
    "forwarding": 1,
    "rp_filter": 0,
    "accept_local": 1,
    "send_redirects": 0,
    "accept_redirects": 0,
}
_IPV6 = {
    "forwarding": 1,
    "disable_ipv6": 0,
    "accept_dad": 0,
    "accept_ra": 0,
    "accept_redirects": 0,
    "keep_addr_on_down": 1,
}


class Host:
    """Mininet's `Node.cmd` has no exit status or timeout, so commands go through `popen`."""

    def __init__(self, node: Any, plan: RouterPlan) -> None:
        self._node = node
        self.plan = plan
        self.pid: int = node.pid
        with self.network():
            self.control = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)

    def network(self) -> AbstractContextManager[None]:
        return syscalls.network_of(self.pid)

    def popen(self, command: list[str], **options: Any) -> "subprocess.Popen[Any]":
        # Mininet would start a new session, and the scheduler ignores niceness between those.
        process: subprocess.Popen[Any] = self._node.popen(
            command, mncmd=["mnexec", "-a", str(self.pid)], **options
        )
        return process

    async def run(self, command: Sequence[str], lines: Iterable[str] = ()) -> str:
        return await processes.run(command, lines, popen=self.popen, where=f"AS {self.plan.asn}")

    async def batch(self, tool: str, lines: Sequence[str]) -> None:
        """Many `ip` or `tc` commands for the price of one process."""
        if lines:
            await self.run([tool, "-batch", "-"], lines)


def start_hosts(plan: Plan) -> Iterable[Host]:
    # Mininet's own start-up would raise the machine's limits for good.
    Mininet.inited = True
    network = Mininet(controller=None, build=False)
    for router in plan.routers.values():
        host = Host(network.addHost(router.name, ip=None), router)
        with host.network():
            configure_kernel(ipv6=6 in plan.versions)
        yield host


def configure_kernel(ipv6: bool) -> None:
    """Set up the current network namespace, before it has any links."""
    settings = {"ipv4": _IPV4, "ipv6": _IPV6 if ipv6 else {"disable_ipv6": 1}}
    for family, values in settings.items():
        root = Path("/proc/sys/net", family)
        if not root.exists():
            continue
        for scope in ("all", "default", "lo"):
            for name, value in values.items():
                (root / "conf" / scope / name).write_text(str(value))
        (root / ("icmp_ratelimit" if family == "ipv4" else "icmp/ratelimit")).write_text("0")
