"""One Mininet host for each AS."""

import socket
import subprocess
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from mininet.net import Mininet
from mininet.node import Node

from testbed.inputs.errors import LabBroke
from testbed.lab.plan import Plan, RouterPlan
from testbed.lab.system import processes, syscalls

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


class _Idle(Node):  # type: ignore[misc]
    """A Mininet host that only holds its namespaces. A shell would take ten times as long."""

    def startShell(self, mnopts: str | None = None) -> None:
        self.shell = subprocess.Popen(
            ["mnexec", "-np", "sleep", "infinity"], stdin=subprocess.DEVNULL, stdout=subprocess.PIPE
        )
        self.pid = self.shell.pid

    def wait_until_up(self) -> None:
        assert self.shell.stdout
        with self.shell.stdout:
            if not self.shell.stdout.readline():
                raise LabBroke("the kernel refused to make one more network namespace")


class Host:
    """Mininet's `Node.cmd` has no exit status or timeout, so commands go through `popen`."""

    def __init__(self, node: Any, plan: RouterPlan) -> None:
        self._node = node  # or `subprocess` would poll its orphaned process at every start
        self.plan = plan
        self._name = f"the Mininet host of AS {plan.asn}"
        self.pid: int = node.pid
        with self.network():
            self.control = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)

    @contextmanager
    def network(self) -> Iterator[None]:
        with ExitStack() as inside:
            try:
                inside.enter_context(syscalls.network_of(self.pid))
            except (FileNotFoundError, ProcessLookupError):
                raise LabBroke(f"{self._name} has died") from None
            yield

    async def watch(self) -> None:
        await processes.watch(self._name, self._node.shell)

    def popen(self, command: list[str], **options: Any) -> "subprocess.Popen[Any]":
        with self.network():
            return subprocess.Popen(command, **options)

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
    nodes = [network.addHost(each.name, cls=_Idle, ip=None) for each in plan.routers.values()]
    for node, router in zip(nodes, plan.routers.values(), strict=True):
        node.wait_until_up()
        host = Host(node, router)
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
