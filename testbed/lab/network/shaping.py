"""Making wires slow or lossy, through the relay."""

import asyncio
import json
import math
import socket
import subprocess
import sys
from collections.abc import Iterable

from testbed.inputs.values import Impairment
from testbed.lab.network.lanes import Lane
from testbed.lab.network.relay import Report
from testbed.lab.plan import Plan
from testbed.lab.routers.vty import Streams
from testbed.lab.system import supervision
from testbed.lab.system.paths import RUN
from testbed.lab.system.processes import Supervise
from testbed.lab.wiring import Interface, Wire

LATE_S = 0.005


def middle(end: Interface) -> Interface:
    """The relay's interface that faces this end of a wire."""
    return Interface(0, f"w{end.index}", end.index + (1 << 24))


class Shaper:
    def __init__(self, plan: Plan) -> None:
        self.seed = plan.scenario.seed
        self.has_relay = any(wire.relayed for wire in plan.wires)
        self.relay_pid: int | None = None
        self._at_once = False
        self._streams: Streams
        self._turn = asyncio.Lock()
        self._latest_s, self._lost = 0.0, 0

    async def start(self, supervise: Supervise) -> None:
        if not self.has_relay:
            return
        ours, theirs = socket.socketpair()
        with theirs, (log := RUN / "relay.log").open("w") as errors:
            command = sys.executable, "-P", "-m", "testbed.lab.network.relay"
            line = theirs.fileno()
            relay = subprocess.Popen(command, stdin=line, stdout=line, stderr=errors)
        supervise(supervision.watch("the link relay", relay, log))
        self.relay_pid = relay.pid
        self._streams = await asyncio.open_connection(sock=ours)

    async def impair(self, changes: Iterable[tuple[Wire, Impairment]]) -> None:
        lanes = {
            middle(entry).name: Lane(
                middle(other).name,
                f"{self.seed} {entry.index}",
                *(how.delay, how.jitter, how.loss, how.bandwidth),
                wire.least_bgp_delay,
            )
            for wire, how in changes
            if wire.relayed
            for entry, other in (wire.ends, wire.ends[::-1])
        }
        if lanes:
            await self._ask(lanes)

    async def pass_at_once(self, at_once: bool) -> None:
        """While the clock stands: the frames that enter from now on, unless a wire loses all."""
        if self.has_relay and at_once != self._at_once:
            self._at_once = at_once
            await self._ask({})

    async def oldest_segment(self) -> float:
        """When it was sent, of all the TCP segments that are under way."""
        return await self._ask({}) if self.has_relay else math.inf

    async def warnings(self) -> list[str]:
        """Where the links fell short of their settings since the last call."""
        await self.oldest_segment()
        found = []
        if self._latest_s > LATE_S:
            found.append(f"the link relay was up to {self._latest_s * 1000:.0f} ms late")
        if self._lost:
            found.append(f"the link relay could not keep up, and lost {self._lost} frames")
        self._latest_s, self._lost = 0.0, 0
        return found

    async def _ask(self, lanes: dict[str, Lane]) -> float:
        reader, writer = self._streams
        async with self._turn:
            writer.write(json.dumps([lanes, self._at_once]).encode() + b"\n")
            try:
                report = Report(*json.loads(await reader.readuntil()))
            except (asyncio.IncompleteReadError, ConnectionError):
                await asyncio.Future[None]()  # it is dying, and its watcher ends the run
        self._latest_s = max(self._latest_s, report.latest_s)
        self._lost += report.lost
        return report.oldest_segment
