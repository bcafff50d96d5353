"""Users' own programs in a lab."""

import os
import signal
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from ipaddress import ip_network
from typing import TYPE_CHECKING, Any

from testbed.bgp.addresses import free_blocks
from testbed.bgp.sites import as_written
from testbed.inputs.errors import BadInput
from testbed.lab.plan import Plan

if TYPE_CHECKING:
    from testbed.lab.net import LabNet


class Program:
    """`process` is its Popen. If the lab is built anew, one that runs is started again."""

    process: "subprocess.Popen[Any]"

    def __init__(self, router: int, command: Sequence[str], options: dict[str, Any]) -> None:
        self.router, self.command, self._options = router, [*command], options

    def start_in(self, net: "LabNet") -> None:
        usual = {"stdin": subprocess.DEVNULL, "stdout": None, "stderr": None}
        self.process = net.of(self.router).popen(self.command, **usual | self._options)

    @property
    def is_running(self) -> bool:
        return self.process.poll() is None

    def stop(self) -> None:
        """If it still runs, with all that it has started."""
        if self.is_running:
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()


def announcement_for(plan: Plan, router: int) -> dict[str, Any] | None:
    """The event that gives a router an address to which answers return, unless it has one."""
    scenario, now = plan.scenario, plan.scenario.situations[-1]
    if any(each.version == 4 and router in now.holders(each) for each in plan.answered):
        return None
    addresses = *(scenario.watch or ()), *scenario.served
    taken = {*scenario.prefixes(), *plan.blocks, *map(ip_network, addresses)}
    if not (prefix := next(free_blocks(4, 24, taken), None)):
        raise BadInput(f"the scenario's prefixes leave no room for a /24 for AS {router}")
    return {
        "announce": {"by": as_written(router), "prefix": str(prefix)},
        "name": f"AS {router} announces {prefix}, for its programs",
    }
