"""How busy the lab's CPUs were while it converged, whoever kept them busy."""

import asyncio
import os
import time
from collections.abc import Callable
from pathlib import Path

SAMPLE_S = 0.01

# The kernel counts idle time in hundredths of a second, too coarse for anything shorter.
SHORTEST_WINDOW_S = 0.05


class CpuLoad:
    def __init__(self) -> None:
        self._cpus = {f"cpu{number}" for number in os.sched_getaffinity(0)}
        self._samples = [self._sample()]

    def _sample(self) -> tuple[float, float]:
        rows = (line.split() for line in Path("/proc/stat").read_text().splitlines())
        ticks = sum(int(row[4]) + int(row[5]) for row in rows if row[0] in self._cpus)
        return time.monotonic(), ticks / os.sysconf("SC_CLK_TCK")

    async def follow(self, last_activity: Callable[[], float]) -> None:
        shortest = self._samples[0][0] + SHORTEST_WINDOW_S
        while True:
            await asyncio.sleep(SAMPLE_S)
            if self._samples[-1][0] < max(shortest, last_activity()):
                self._samples.append(self._sample())

    def busy_until(self, end: float) -> float:
        """The share of CPU time that was used, from this object's making to `end`."""
        start, idle_before = self._samples[0]
        end = max(end, start + SHORTEST_WINDOW_S)
        when, idle = next((s for s in self._samples if s[0] >= end), None) or self._sample()
        return round(max(0.0, 1 - (idle - idle_before) / (when - start) / len(self._cpus)), 2)
