"""How busy the lab's CPUs were while it converged on the wall clock, whoever kept them busy."""

import asyncio
import os
import time
from array import array
from collections.abc import Callable, Sequence
from operator import sub
from pathlib import Path
from typing import NamedTuple

from testbed.lab.system.syscalls import cpu_seconds

SAMPLE_S = 0.01

# The kernel counts idle time in hundredths of a second, too coarse for anything shorter.
SHORTEST_WINDOW_S = 0.05


class Busy(NamedTuple):
    cpu_busy: float  # the share of all the CPUs' time
    process_busy: float | None  # the largest share of one CPU that a shared daemon took


class CpuLoad:
    def __init__(
        self, shared_daemons: Sequence[int] = (), now: Callable[[], float] = time.monotonic
    ) -> None:
        self._cpus = {f"cpu{number}" for number in os.sched_getaffinity(0)}
        self._pids, self._now = shared_daemons, now
        self._samples = [self._sample()]

    def _sample(self) -> tuple[float, float, Sequence[float]]:
        rows = (line.split() for line in Path("/proc/stat").read_text().splitlines())
        ticks = sum(int(row[4]) + int(row[5]) for row in rows if row[0] in self._cpus)
        used = array("d", map(cpu_seconds, self._pids))
        return self._now(), ticks / os.sysconf("SC_CLK_TCK"), used

    async def follow(self, last_activity: Callable[[], float]) -> None:
        start = self._samples[0][0]
        while True:
            await asyncio.sleep(max(SAMPLE_S, (self._now() - start) / 100))
            if self._samples[-1][0] < max(start + SHORTEST_WINDOW_S, last_activity()):
                self._samples.append(self._sample())

    def busy_until(self, end: float) -> Busy:
        """From this object's making to `end`."""
        start, idle_before, used_before = self._samples[0]
        end = max(end, start + SHORTEST_WINDOW_S)
        when, idle, used = next((s for s in self._samples if s[0] >= end), None) or self._sample()
        machine = round(max(0.0, 1 - (idle - idle_before) / (when - start) / len(self._cpus)), 2)
        most = max(map(sub, used, used_before), default=0) / (when - start)
        return Busy(machine, round(min(1.0, most), 2) if used else None)
