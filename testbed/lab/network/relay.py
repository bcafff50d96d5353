"""Delay, jitter and loss for kernels without netem: a process in the middle of the wire.

It reads JSON lines on standard input and answers each with what went wrong since the last.
"""

import heapq
import json
import os
import random
import select
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import count

from testbed.lab.system import syscalls

QUEUE_LIMIT = 200_000


@dataclass(frozen=True)
class Lane:
    """One direction of a wire."""

    exit: str
    delay: float
    jitter: float
    loss: float
    chance: random.Random

    def departure(self, arrival: float) -> float | None:
        """When a frame goes on, or None if it is lost. Jitter is uniform, as netem's is."""
        if self.chance.random() < self.loss:
            return None
        return arrival + max(0.0, self.delay + self.chance.uniform(-self.jitter, self.jitter))


class Relay:
    def __init__(self) -> None:
        self._socket = syscalls.packet_socket()
        self._lanes: dict[str, Lane] = {}
        self._queue: list[tuple[float, int, bytes, str]] = []
        self._order: Iterator[int] = count()
        self._latest_s = 0.0
        self._overflowed = 0

    def serve(self) -> None:
        while True:
            wait = max(0.0, self._queue[0][0] - time.monotonic()) if self._queue else None
            # Unlike poll and epoll, select times its wait in microseconds.
            ready, _, _ = select.select([self._socket, sys.stdin], [], [], wait)
            if sys.stdin in ready:
                if not (line := sys.stdin.readline()):
                    return
                self._obey(line)
            self._receive()
            self._send()

    def _obey(self, line: str) -> None:
        for entry, lane in json.loads(line).items():
            self._lanes[entry] = Lane(chance=random.Random(lane.pop("seed")), **lane)
        lost = self._overflowed + syscalls.frames_missed(self._socket)
        print(json.dumps({"latest_s": self._latest_s, "lost": lost}), flush=True)
        self._latest_s, self._overflowed = 0.0, 0

    def _receive(self) -> None:
        for arrival, frame, entry in syscalls.arrivals(self._socket, most=32):
            lane = self._lanes.get(entry)
            if lane is None or (due := lane.departure(arrival)) is None:
                continue
            if len(self._queue) < QUEUE_LIMIT:
                heapq.heappush(self._queue, (due, next(self._order), frame, lane.exit))
            else:
                self._overflowed += 1

    def _send(self) -> None:
        while self._queue and (late := time.monotonic() - self._queue[0][0]) >= 0:
            _, _, frame, interface = heapq.heappop(self._queue)
            self._latest_s = max(self._latest_s, late)
            with suppress(OSError):  # the link has failed meanwhile
                self._socket.sendto(frame, (interface, 0))


if __name__ == "__main__":
    with suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    Relay().serve()
