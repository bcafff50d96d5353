"""Moving the clock. The lab's own event loop does so, where another loop would wait."""

import asyncio
import select
import selectors
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

from testbed.lab.clock import lab_time
from testbed.lab.clock.lab_time import NEVER, NS, Ready
from testbed.lab.clock.threads import Threads

FIRST_SECOND = 10_000  # FRR takes 0 for "never", and looks back by as much as the MRAI
SHORTEST_PAUSE_S, LONGEST_PAUSE_S = 20e-6, 0.002  # between looks at the threads
PAUSE_WHILE_RUNNING_S = 0.01
PACE_NS = NS // 1000


class Driver(selectors.EpollSelector):
    def __init__(self) -> None:
        super().__init__()
        self.threads = Threads()
        self.waiting_since: float | None = None  # for others, on the host's clock
        self.keeps_pace: Callable[[], bool] = lambda: False  # it is then no faster than the host
        self._clock = lab_time.library()
        self._holds, self._jumped_at = 0, 0.0
        self._awaiting_idle: list[asyncio.Future[None]] = []
        self._clock.lab_jump(FIRST_SECOND * NS)
        self._clock.lab_end_timers()

    def run(self) -> None:
        """At the host's pace, until it is stopped."""
        if not lab_time.is_running():
            self.waiting_since = None
            self._clock.lab_run()

    def stop(self) -> None:
        if lab_time.is_running():
            self._clock.lab_jump((self._clock.lab_now() // NS + 1) * NS)

    @contextmanager
    def held(self) -> Iterator[None]:
        """For a wait on something that is not on the clock, such as a command or an order."""
        self._holds += 1
        self._clock.lab_end_timers()
        try:
            yield
        finally:
            self._holds -= 1

    async def idle(self) -> None:
        """Returns when all that can happen without time passing has happened."""
        self._awaiting_idle.append(idle := asyncio.Future[None]())
        await idle

    def next_router_timer(self) -> float:
        """While the lab is idle. Keepalives do not count."""
        return int(self._clock.lab_next_due(True)) / NS

    def select(self, timeout: float | None = None) -> Ready:
        if timeout == 0:
            return super().select(0)
        if lab_time.is_running():
            return self._wait(timeout)
        if self._holds:
            self.waiting_since = None
            return super().select(None)
        due = lab_time.due_in(timeout)
        while not (ready := self._await_rest()) and not self._tell_idle():
            if (to := min(due, self._clock.lab_next_due(False))) == NEVER:
                return super().select(None)
            if self.keeps_pace():
                to = min(to, self._clock.lab_now() + PACE_NS)
                time.sleep(max(0.0, self._host_time_of(to) - time.monotonic()))
            self._clock.lab_jump(max(to, self._clock.lab_now()))
            self.waiting_since, self._jumped_at = None, time.monotonic()
            if to == due:
                break
        return ready

    def _host_time_of(self, due: int) -> float:
        return self._jumped_at + (due - int(self._clock.lab_now())) / NS

    def _wait(self, timeout: float | None) -> Ready:
        if not self._awaiting_idle:
            return super().select(timeout)
        if self.threads.all_sleep() and not super().select(0) and self._tell_idle():
            return []
        return super().select(min(timeout or 1, PAUSE_WHILE_RUNNING_S))

    def _await_rest(self) -> Ready:
        """Until all others have nothing to do, or this process has something."""
        self.waiting_since = self.waiting_since or time.monotonic()
        pause = SHORTEST_PAUSE_S
        while True:
            select.select([self], [], [], pause)  # epoll would wait a whole millisecond
            if ready := super().select(0):
                return ready
            if not self.threads.all_sleep():
                pause = min(1.5 * pause, LONGEST_PAUSE_S)
            elif self._clock.lab_end_timers():
                pause = SHORTEST_PAUSE_S
            else:
                return super().select(0)

    def _tell_idle(self) -> bool:
        waiting, self._awaiting_idle = self._awaiting_idle, []
        for idle in (each for each in waiting if not each.cancelled()):
            idle.set_result(None)
        return bool(waiting)


@cache
def driver() -> Driver:
    return Driver()


async def sleep_on_host(seconds: float) -> None:
    """By the host's clock, and without holding the lab's."""
    await asyncio.to_thread(time.sleep, seconds)
