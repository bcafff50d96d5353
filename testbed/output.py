"""The folder that a run writes to."""

import fcntl
import re
import secrets
import shutil
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from pydantic import ValidationError

from testbed.errors import BadInput, LabBroke
from testbed.measure.result import Result
from testbed.record import Forwarding, Measured, parse_record

RESULT = "result.json"
EVENTS = "events.jsonl"
REPORT = "report.html"
FIGURES = "figures"

# What a run may leave in subfolders. Replacing a result removes these and nothing else.
_KEPT = ("pcap/as[0-9]*-as[0-9]*.pcap", "routers/as[0-9]*")


def fresh_folder(name: str) -> Path:
    """A name under ./results that no other run has, even one started in the same second."""
    stem = re.sub(r"[^\w-]+", "-", name)[:60]
    return Path("results", f"{stem}-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}")


def unusable(folder: Path, error: OSError) -> BadInput:
    cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
    return BadInput(f"{folder}: cannot be written to: {cause}; choose another folder with --out")


def refuse_earlier(folder: Path, patterns: Iterable[str], force: bool) -> list[Path]:
    """The files that writing here would replace. Unless forced, there must be none."""
    earlier = [path for pattern in patterns for path in folder.glob(pattern)]
    if earlier and not force:
        raise BadInput(f"{folder} holds an earlier result; choose another folder, or add --force")
    return earlier


def read_result(path: Path | str) -> Result:
    """From a result.json, or the folder that has one."""
    file = Path(path, RESULT) if Path(path).is_dir() else Path(path)
    try:
        return Result.model_validate_json(file.read_bytes())
    except OSError as error:
        raise BadInput(f"{file}: cannot be read: {error.strerror}") from None
    except ValidationError as error:
        first = error.errors()[0]
        if first["loc"] == ("format",):
            raise BadInput(f"{file}: its format is not 1; it needs a later testbed") from None
        cause = ": ".join(filter(None, (".".join(map(str, first["loc"])), first["msg"])))
        raise BadInput(f"{file}: not a result of a run, or damaged ({cause})") from None


def read_forwarding(folder: Path, phase: int) -> list[Forwarding] | None:
    """The forwarding changes up to the end of a phase; None if the record does not go that far."""
    found = []
    with suppress(OSError, ValidationError), (folder / EVENTS).open("rb") as lines:
        for line in lines:
            if b'"forwarding"' in line or b'"measured"' in line:
                record = parse_record(line)
                if isinstance(record, Forwarding):
                    found.append(record)
                elif isinstance(record, Measured) and record.phase == phase:
                    return found
    return None


class Output:
    def __init__(self, folder: Path, force: bool) -> None:
        self.folder = folder
        earlier = refuse_earlier(folder, (RESULT, EVENTS, REPORT, *_KEPT), force)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._events = (folder / EVENTS).open("ab", buffering=0)
            try:
                fcntl.flock(self._events, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                self._events.close()
                raise BadInput(f"another run is writing to {folder}; choose another") from None
            self._events.truncate(0)
            for path in earlier:
                if path.is_dir():
                    shutil.rmtree(path)
                elif path.name != EVENTS:
                    path.unlink()
        except OSError as error:
            raise unusable(folder, error) from None

    def append(self, line: bytes) -> None:
        try:
            self._events.write(line)
        except OSError as error:
            raise LabBroke(f"cannot write {self.folder / EVENTS}: {error.strerror}") from None

    def save(self, result: Result) -> None:
        """A reader sees the old result or the new one, even if this process is killed."""
        draft = self.folder / f".{RESULT}.draft"
        try:
            draft.write_text(result.model_dump_json() + "\n", encoding="utf-8")
            draft.replace(self.folder / RESULT)
        except OSError as error:
            raise LabBroke(f"cannot write {self.folder / RESULT}: {error.strerror}") from None

    def close(self) -> None:
        self._events.close()
