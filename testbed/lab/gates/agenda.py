"""The order in which a gate takes its messages and timers, whatever order the host gives them."""

import asyncio
import heapq
import math
from collections.abc import Callable
from itertools import count
from operator import itemgetter

from testbed.lab.clock import lab_time

Job = Callable[[], None]
_LATER_S = 1e-6


class Agenda:
    """While the clock stands, the messages of one instant are taken at its next tick, by sender."""

    def __init__(self, before_timers: Job) -> None:
        self._before_timers = before_timers
        self._messages: list[tuple[tuple[int, int], Job]] = []
        self._timers: list[tuple[float, int, Job]] = []
        self._order = count()

    @property
    def has_messages(self) -> bool:
        return bool(self._messages)

    def arrived(self, sender: int, channel: int, job: Job) -> None:
        self._messages.append(((sender, channel), job))
        if lab_time.is_running():
            self.take_messages()
        elif len(self._messages) == 1:
            asyncio.get_running_loop().call_later(_LATER_S, self.take_messages)

    def take_messages(self) -> None:
        messages, self._messages = self._messages, []
        for _, job in sorted(messages, key=itemgetter(0)):
            job()

    def call_at(self, when: float, job: Job) -> None:
        """Always a little later, so that a timer which is set again and again lets time pass.

        Long timers are up to 1% late, so that many fall together and the clock has fewer stops.
        """
        wait = when - lab_time.now()
        per_s = 100 if wait >= 1 else 1000 if wait >= 0.1 else lab_time.TICKS_PER_S
        when = math.ceil((when + _LATER_S) * per_s) / per_s
        heapq.heappush(self._timers, (when, next(self._order), job))
        asyncio.get_running_loop().call_at(when, self._run_next)

    def _run_next(self) -> None:
        job = heapq.heappop(self._timers)[2]
        self.take_messages()
        self._before_timers()
        job()
