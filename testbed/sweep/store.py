"""A sweep's folder. A trial is in it whole or not at all, so a sweep can go on after a kill."""

import fcntl
import hashlib
import json
import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, Field

from testbed.errors import BadInput
from testbed.measure.result import Result
from testbed.output import REPORT, read_result, unusable
from testbed.sweep.design import Trial
from testbed.sweep.trial import Outcome

INDEX, ERROR = "sweep.json", "error.txt"

NOT_RUN = "not run yet"

_PLOTS = (
    f"{plot}.{kind}" for plot in ("fooled_share", "convergence_s") for kind in ("svg", "pdf", "png")
)
_TABLES = ("trials.csv", "summary.csv", REPORT, *_PLOTS)


class _Entry(BaseModel):
    point: dict[str, str]
    repeat: int
    drawn: dict[str, int]


class _Index(BaseModel):
    format: Literal[1]
    trials: Annotated[list[_Entry], Field(min_length=1)]


def _place(folder: Path, number: int) -> Path:
    return folder / "trials" / f"{number:06}"


def _read(place: Path) -> Result | str:
    if (error := place / ERROR).exists():
        return error.read_text(encoding="utf-8", errors="replace")
    try:
        return read_result(place)
    except BadInput:
        raise BadInput(f"{place} is damaged; remove it, and that trial runs again") from None


def stored(folder: Path) -> Iterator[tuple[int, Trial, Result | str]]:
    """Every trial of the folder's sweep, done or not. Of its scenario, only the seed is given."""
    try:
        index = _Index.model_validate_json((folder / INDEX).read_bytes())
    except (OSError, ValueError):
        raise BadInput(f"{folder / INDEX}: damaged, or of a later testbed") from None
    for number, entry in enumerate(index.trials, start=1):
        result = _read(place) if (place := _place(folder, number)).exists() else NOT_RUN
        seed = None if isinstance(result, str) else result.scenario.get("seed")
        yield number, Trial(entry.point, entry.repeat, entry.drawn, {"seed": seed}), result


def _entry(trial: Trial) -> dict[str, object]:
    digest = hashlib.sha256(json.dumps(trial.scenario, sort_keys=True).encode()).hexdigest()
    return {"point": trial.point, "repeat": trial.repeat, "drawn": trial.drawn, "scenario": digest}


class Store:
    def __init__(self, folder: Path, trials: Sequence[Trial], force: bool) -> None:
        """An earlier sweep is taken up if its trials are the first of these."""
        self.folder, self._trials = folder, folder / "trials"
        entries = [_entry(trial) for trial in trials]
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(folder, os.O_RDONLY)
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                self._take_over(entries, force)
            except BaseException:
                self.close()
                raise
        except BlockingIOError:
            raise BadInput(f"another sweep is writing to {folder}; choose another") from None
        except OSError as error:
            raise unusable(folder, error) from None

    def _take_over(self, entries: Sequence[object], force: bool) -> None:
        index = self.folder / INDEX
        if force:
            for earlier in self._trials.glob("[0-9]" * 6):
                shutil.rmtree(earlier)
            for table in (path for pattern in _TABLES for path in self.folder.glob(pattern)):
                table.unlink()
        elif any(self.folder.glob("*.csv")) or index.exists() or self._trials.exists():
            try:
                known = json.loads(index.read_bytes())["trials"]
            except (OSError, ValueError, LookupError, TypeError):
                known = None
            if not isinstance(known, list) or known != entries[: len(known)]:
                raise BadInput(
                    f"{self.folder} holds another sweep; choose another folder, or add --force"
                )
        draft = self.folder / f".{INDEX}.draft"
        draft.write_text(json.dumps({"format": 1, "trials": entries}) + "\n", encoding="utf-8")
        draft.replace(index)
        self._trials.mkdir(exist_ok=True)

    def close(self) -> None:
        os.close(self._lock)

    def has(self, number: int) -> bool:
        return _place(self.folder, number).exists()

    def add(self, number: int, outcome: Outcome) -> None:
        files = outcome.files | ({ERROR: outcome.error.encode()} if outcome.error else {})
        draft = self._trials / ".draft"
        try:
            shutil.rmtree(draft, ignore_errors=True)
            draft.mkdir()
            for name, content in files.items():
                (draft / name).write_bytes(content)
            draft.rename(_place(self.folder, number))
        except OSError as error:
            raise unusable(self.folder, error) from None

    def read(self, number: int) -> Result | str:
        """The result, or why there is none."""
        return _read(_place(self.folder, number))
