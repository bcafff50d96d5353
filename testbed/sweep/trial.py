"""Running trials, here or on a cluster's worker."""

import errno
import socket
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum, auto
from pathlib import Path
from typing import Any, NamedTuple

from testbed.bench import Bench
from testbed.errors import BadInput, LabBroke, UnfitHost
from testbed.lab.fitness import size_faults
from testbed.lab.plan import make_plan
from testbed.output import EVENTS, RESULT
from testbed.scenario.model import Scenario

IDLE_S = 10

_MACHINE = "\0bgp-testbed trial"


class Reuse(Enum):
    """What a trial may take over from the one before."""

    NOTHING = auto()
    LAB = auto()
    START = auto()  # the lab, and its routes too if the start is the same


class Outcome(NamedTuple):
    files: dict[str, bytes]
    error: str | None
    remarks: tuple[str, ...] = ()


@contextmanager
def _machine_to_itself() -> Iterator[None]:
    """An abstract socket is a lock that all users share, and that dies with its holder."""
    with socket.socket(socket.AF_UNIX) as lock:
        while True:
            try:
                lock.bind(_MACHINE)
                break
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    raise
                time.sleep(0.25)
        yield


class Trials:
    """One after another, in one lab for as long as they can."""

    def __init__(self) -> None:
        self._remarks: list[str] = []
        self._bench = Bench(self._remarks.append)

    def run(self, written: dict[str, Any], reuse: Reuse) -> Outcome:
        """Raises UnfitHost if no trial could run here."""
        with _machine_to_itself(), tempfile.TemporaryDirectory(prefix="trial-") as name:
            folder, error = Path(name), None
            self._remarks.clear()
            if reuse is Reuse.NOTHING:
                self._bench.close()
            scenario = Scenario.model_validate(written)
            try:
                error = self._bench.run(scenario, folder, keep_start=reuse is Reuse.START).error
            except (BadInput, LabBroke) as failure:
                error = str(failure)
            except UnfitHost as failure:
                if not size_faults(make_plan(scenario)):
                    raise
                error = str(failure)
            kept = (folder / each for each in (RESULT, EVENTS))
            files = {path.name: path.read_bytes() for path in kept if path.exists()}
            return Outcome(files, error, tuple(self._remarks))

    def close(self) -> None:
        self._bench.close()


class _Worker:
    """A worker is not told that a sweep is over, so its lab goes once it has been idle a while."""

    def __init__(self) -> None:
        self._turn = threading.Lock()
        self._warm = Trials()
        self._timer: threading.Timer | None = None

    def run(self, written: dict[str, Any], reuse: Reuse) -> Outcome:
        with self._turn:
            if self._timer:
                self._timer.cancel()
            try:
                return self._warm.run(written, reuse)
            finally:
                self._timer = threading.Timer(IDLE_S, self._close)
                self._timer.daemon = True
                self._timer.start()

    def _close(self) -> None:
        with self._turn, _machine_to_itself():
            self._warm.close()


_worker = _Worker()


def run_on_worker(written: dict[str, Any], reuse: Reuse) -> Outcome:
    return _worker.run(written, reuse)
