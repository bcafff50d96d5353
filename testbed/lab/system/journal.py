"""The lab's one way of telling the outside anything."""

from typing import BinaryIO

from testbed.lab.clock import lab_time
from testbed.lab.clock.driver import sleep_on_host
from testbed.results.records import Record, record_line

FLUSH_S = 0.1


class Journal:
    def __init__(self, output: BinaryIO) -> None:
        self._output = output
        self.epoch = lab_time.now()  # when the run began
        self.muted = False  # between the scenarios of a warm lab

    def at(self, when: float) -> float:
        return round(when - self.epoch, 6)

    def now(self) -> float:
        return self.at(lab_time.now())

    def write(self, record: Record) -> None:
        if not self.muted:
            self._output.write(record_line(record))

    def flush(self) -> None:
        self._output.flush()

    async def keep_flushing(self) -> None:
        """Records leave a little later, so that their reader does not compete with an event."""
        while True:
            await sleep_on_host(FLUSH_S)
            self.flush()
