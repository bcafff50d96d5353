"""The lab's clock, and its one way of telling the outside anything."""

import asyncio
import time
from typing import BinaryIO

from testbed.results.records import Record, record_line


class Journal:
    def __init__(self, output: BinaryIO, epoch: float) -> None:
        self._output = output
        self.epoch = epoch
        self.muted = False  # between the scenarios of a warm lab
        self._flush: asyncio.TimerHandle | None = None

    def at(self, monotonic: float) -> float:
        return round(monotonic - self.epoch, 6)

    def now(self) -> float:
        return self.at(time.monotonic())

    def write(self, record: Record) -> None:
        """Records leave a little later, so that their reader does not compete with an event."""
        if self.muted:
            return
        self._output.write(record_line(record))
        self._flush = self._flush or asyncio.get_running_loop().call_later(0.1, self.flush)

    def flush(self) -> None:
        if self._flush:
            self._flush.cancel()
        self._flush = None
        self._output.flush()
