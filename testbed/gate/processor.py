"""An AS's one processor for signatures. What comes of its work leaves when that work is done."""

from collections import deque
from collections.abc import Callable

Job = Callable[[], None]


class Processor:
    def __init__(self, now: Callable[[], float], call_at: Callable[[float, Job], None]) -> None:
        self._now, self._call_at = now, call_at
        self._free_at = 0.0
        self._queue: deque[tuple[float, Job]] = deque()

    @property
    def busy(self) -> bool:
        return bool(self._queue or (self._free_at and self._free_at > self._now()))

    def charge(self, began: float, seconds: float) -> None:
        self._free_at = max(self._free_at, began) + seconds

    def when_done(self, job: Job) -> None:
        """With the work that has been charged so far. Jobs keep their order."""
        if not self.busy:
            job()
            return
        self._queue.append((self._free_at, job))
        if len(self._queue) == 1:
            self._call_at(max(self._free_at, self._now()), self._serve)

    def _serve(self) -> None:
        until = max(self._now(), self._queue[0][0])
        while self._queue and self._queue[0][0] <= until:
            self._queue.popleft()[1]()
        if self._queue:
            self._call_at(self._queue[0][0], self._serve)
