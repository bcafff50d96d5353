"""The process in the middle of every wire that is slow or lossy.

It reads JSON lines on standard input, with lanes and whether frames pass at once, and answers each
with a `Report`.
"""

import json
import os
import sys
from contextlib import suppress
from selectors import EVENT_READ
from typing import NamedTuple

from testbed.lab.clock import lab_time
from testbed.lab.network.lanes import Lane, Lanes
from testbed.lab.system import syscalls
from testbed.lab.system.arrivals import arrivals

_ROUNDING_S = 1e-7


class Report(NamedTuple):
    latest_s: float  # by which a frame has left late, since the last report
    lost: int  # for want of room, likewise
    oldest_segment: float


class Relay:
    def __init__(self) -> None:
        self._socket = syscalls.packet_socket()
        self._lanes = Lanes()
        self._latest_s = 0.0

    def serve(self) -> None:
        selector = lab_time.Selector()
        for source in (self._socket, sys.stdin):
            selector.register(source, EVENT_READ)
        while True:
            due = self._lanes.next_due
            wait = None if due is None else max(_ROUNDING_S / 2, due - lab_time.now())
            ready = [key.fileobj for key, _ in selector.select(wait)]
            for arrival, frame, entry in arrivals(self._socket, 32 * (self._socket in ready)):
                self._lanes.enter(entry, frame, arrival)
            self._send()
            if sys.stdin in ready:
                if not (line := sys.stdin.readline()):
                    return
                self._obey(line)

    def _obey(self, line: str) -> None:
        lanes, self._lanes.at_once = json.loads(line)
        for entry, lane in lanes.items():
            self._lanes.change(entry, Lane(*lane))
        lost = self._lanes.overflowed + syscalls.frames_missed(self._socket)
        print(json.dumps(Report(self._latest_s, lost, self._lanes.oldest_segment())), flush=True)
        self._latest_s, self._lanes.overflowed = 0.0, 0

    def _send(self) -> None:
        for due, interface, frame in self._lanes.leaving(lab_time.now() + _ROUNDING_S):
            self._latest_s = max(self._latest_s, lab_time.now() - due)
            with suppress(OSError):  # the link has failed meanwhile
                self._socket.sendto(frame, (interface, 0))


if __name__ == "__main__":
    with suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    Relay().serve()
