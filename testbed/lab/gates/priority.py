"""Keeping a busy worker's agents from waiting behind all its BGP connections."""

from collections import deque
from typing import ClassVar

from testbed.lab.clock import lab_time
from testbed.lab.clock.lab_time import Ready

MOST_AT_ONCE = 8


class BgpLast(lab_time.Selector):
    """In each turn of the event loop: all other sockets, and the next few BGP connections."""

    connections: ClassVar[set[int]] = set()  # their descriptors

    def __init__(self) -> None:
        super().__init__()
        self._waiting: deque[int] = deque()

    @property
    def has_backlog(self) -> bool:
        return bool(self._waiting)

    def select(self, timeout: float | None = None) -> Ready:
        ready = super().select(0 if self._waiting else timeout)
        if len(ready) <= MOST_AT_ONCE:
            self._waiting.clear()
            return ready
        bgp = {key.fd: (key, events) for key, events in ready if key.fd in self.connections}
        queue = [*dict.fromkeys([*filter(bgp.__contains__, self._waiting), *bgp])]
        self._waiting = deque(queue[MOST_AT_ONCE:])
        others = [each for each in ready if each[0].fd not in bgp]
        return others + [bgp[descriptor] for descriptor in queue[:MOST_AT_ONCE]]
