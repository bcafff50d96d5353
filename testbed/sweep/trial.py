"""Running one trial, here or on a cluster's worker."""

import errno
import json
import socket
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from testbed.errors import BadInput, LabBroke, UnfitHost
from testbed.lab.fitness import size_faults
from testbed.output import EVENTS, RESULT
from testbed.run import Run
from testbed.scenario.load import loads

_MACHINE = "\0bgp-testbed trial"


class Outcome(NamedTuple):
    files: dict[str, bytes]
    error: str | None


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


def run_trial(scenario: dict[str, Any]) -> Outcome:
    """Raises UnfitHost if no trial could run here."""
    with _machine_to_itself(), tempfile.TemporaryDirectory(prefix="trial-") as name:
        folder, error = Path(name), None
        try:
            run = Run(loads(json.dumps(scenario)), folder)
            with run:
                run.play()
        except (BadInput, LabBroke) as failure:
            error = str(failure)
        except UnfitHost as failure:
            if not size_faults(run.plan):
                raise
            error = str(failure)
        kept = (folder / each for each in (RESULT, EVENTS))
        return Outcome({path.name: path.read_bytes() for path in kept if path.exists()}, error)
