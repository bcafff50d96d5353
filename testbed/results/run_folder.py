"""The folder that a run writes to."""

import errno
import os
import re
import secrets
import sys
import time
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain, count
from pathlib import Path

from pydantic import ValidationError

from testbed.bgp.sites import host_name
from testbed.inputs.errors import BadInput, Failure, FolderInUse, InputWarning, LabBroke
from testbed.inputs.files import write_whole as write_whole
from testbed.results.records import Accepted, Forwarding, Measured, Routes, parse_record
from testbed.results.result import Result
from testbed.scenario import shared
from testbed.scenario.model import Scenario
from testbed.scenario.services import parse_name
from testbed.scenario.topology import Topology

RESULT = "result.json"
EVENTS = "events.jsonl"
REPORT = "report.html"
NEXT_HOPS = "next_hops.json"
FIGURES = "figures"
SWEEP = "sweep.json"
EXPOSURE = "exposure.json"

COLLECTOR_FILES = tuple(
    f"collector/{name}"
    for name in (
        *("updates.mrt", "rib.mrt", "ris-live.jsonl"),
        *("truth.json", "labels.csv", "as-rel.txt"),
    )
)
ROOTS = "certificates/roots.pem"
ROUTER_FILES = ("zebra.conf", "zebra.log", "bgpd.conf", "bgpd.log", "commands.conf")
BIRD_FILES = ("bird.conf", "bird.log")
# What the first kilobyte of each has, if it is the testbed's.
_MARKS = {
    RESULT: b'{"format":',
    EVENTS: b'{"t":',
    NEXT_HOPS: b'{"ases":[',
    SWEEP: b'{"format":',
    EXPOSURE: b'{"format":',
    REPORT: b"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-",
}
_OWN_NAMES = {
    *(*_MARKS, FIGURES, "collector", "pcap", "routers", "certificates", "programs"),
    *("runs", "trials", "confirmed", "first-definitions", shared.FOLDER),
}
_NO_FAULT_OF_THE_NAME = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


def fresh_folder(name: str) -> Path:
    """A name under ./results that no other run has, even one started in the same second."""
    stem = re.sub(r"[^\w-]+", "-", name)[:60]
    return Path("results", f"{stem}-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}")


def unusable(place: Path, error: OSError) -> Failure:
    """A full disk is a failure; a name that cannot be written to is bad input."""
    if error.errno in _NO_FAULT_OF_THE_NAME:
        return Failure(f"cannot write to {place}: {error.strerror}")
    cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
    return BadInput(f"{place}: cannot be written to: {cause}")


def lock(descriptor: int) -> None:
    """Raises BlockingIOError if another process has it. Windows has no such lock."""
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def is_ours(path: Path) -> bool:
    """For a result, its events, a sweep's index or a report."""
    with suppress(OSError), path.open("rb") as file:
        return _MARKS[path.name] in (head := file.read(1024)) or not head
    return False


def set_aside(path: Path) -> None:
    """Makes way at a name that the testbed needs, for a file that it did not write."""
    if os.path.lexists(path):
        names = (path.with_stem(f"{path.stem}-earlier-{number}") for number in count(1))
        path.rename(free := next(name for name in names if not os.path.lexists(name)))
        warnings.warn(f"{path} was in the way, and is now {free.name}", InputWarning, stacklevel=1)


def write_new(path: Path, content: bytes) -> None:
    """Another file of that name is kept."""
    try:
        if not (path.is_file() and path.read_bytes() == content):
            path.parent.mkdir(exist_ok=True)
            set_aside(path)
            write_whole(path, content)
    except OSError as error:
        raise unusable(path, error) from None


def refuse_links(folder: Path) -> None:
    """A folder may be a stranger's. At the testbed's names it must have plain files and folders.

    Only routers that share a process have links, to each other's files.
    """

    def check(entries: Iterable[os.DirEntry[str]]) -> None:
        for entry in entries:
            if entry.is_symlink():
                routers = Path(entry.path).parent.parent.resolve()
                target = Path(os.path.realpath(entry.path))
                inside = folder.resolve() in routers.parents and routers in target.parents
                if routers.name != "routers" or not inside:
                    raise BadInput(
                        f"{entry.path} is a link, which could lead out of {folder}; remove it"
                    )
            elif entry.is_dir():
                check(list(os.scandir(entry)))
            elif not entry.is_file():
                raise BadInput(f"{entry.path} is neither a file nor a folder; remove it")

    try:
        if os.path.isdir(folder):  # noqa: PTH112 (Path's raises on a long name)
            check([entry for entry in os.scandir(folder) if entry.name in _OWN_NAMES])
    except (OSError, RecursionError) as error:
        raise BadInput(f"{folder} cannot be read through: {error}") from None


@contextmanager
def stored_data(folder: Path) -> Iterator[None]:
    """Around work on a stored folder, whose files may each be sound and yet not fit each other."""
    refuse_links(folder)
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise BadInput(f"{folder}: damaged: its parts do not fit together ({error!r})") from error


def refuse_other_kind(folder: Path, *names: str) -> None:
    """A folder holds one thing, and --force replaces it only with its like."""
    refuse_links(folder)
    for name in (name for name in names if is_ours(folder / name)):
        what = {SWEEP: "a sweep", EXPOSURE: "an exposure"}.get(name, "a run")
        raise BadInput(f"{folder} holds {what}; choose another folder")


def refuse_earlier(folder: Path, patterns: Iterable[str], force: bool) -> None:
    if not force and (earlier := next((p for each in patterns for p in folder.glob(each)), None)):
        raise FolderInUse(
            f"{folder} holds an earlier result, or a file in its way ({earlier.name})"
        )


def extra_files(
    extras: Collection[str], links: Collection[Sequence[int]], on_bird: Collection[int] = ()
) -> list[str]:
    """What --pcap and --logs write."""
    ases = sorted({asn for link in links for asn in link}) if "logs" in extras else ()
    captures = (
        f"pcap/{host_name(a)}-{host_name(b)}.pcap"
        for a, b in map(sorted, links)
        if "pcap" in extras
    )
    own = ((asn, BIRD_FILES if asn in on_bird else ROUTER_FILES) for asn in ases)
    return [
        *captures,
        *(f"routers/{host_name(asn)}/{name}" for asn, names in own for name in names),
    ]


def certificate_file(phase: int, by: int, name: str) -> str:
    return f"certificates/{phase}-as{by}-{parse_name(name)}.pem"


def _earlier_files(folder: Path) -> list[Path]:
    """What an earlier run has left beside its events, going by its own result."""
    own = [folder / name for name in (RESULT, REPORT, NEXT_HOPS) if is_ours(folder / name)]
    try:
        result = read_result(folder / RESULT)
        sessions = Topology.model_validate(result.topology).router_sessions
        links = [*(edge[:2] for edge in sessions.edges()), *(e.between for e in result.added_links)]
        kept = ("pcap", "logs") if result.extras is None else result.extras
        extras = extra_files(kept, links)
        extras += extra_files(kept, links, {*chain(*links)}) if result.versions.bird else ()
        extras += COLLECTOR_FILES if "collector" in result.scenario else ()
        extras += [ROOTS] if "services" in result.scenario else ()
        for number, phase in result.measured.items():
            extras += (
                certificate_file(number, c.by, c.name) for c in phase.certificates if c.issued
            )
    except (BadInput, LookupError, TypeError, AttributeError, ValueError):
        return own
    return own + [folder / name for name in extras]


def read_result(path: Path | str) -> Result:
    """From a result.json, or the folder that has one."""
    file = Path(path, RESULT) if Path(path).is_dir() else Path(path)
    if file != Path(path):
        refuse_links(Path(path))
    try:
        result = Result.model_validate_json(file.read_bytes())
        result.scenario.update(shared.whole(result.scenario, file))
        return result
    except OSError as error:
        raise BadInput(f"{file}: cannot be read: {error.strerror}") from None
    except ValidationError as error:
        first = error.errors()[0]
        if first["loc"] == ("format",):
            raise BadInput(f"{file}: its format is not 1; it needs a later testbed") from None
        if first["loc"] == ("definitions",):
            raise BadInput(f"{file}: its figures are defined by a later testbed") from None
        cause = ": ".join(filter(None, (".".join(map(str, first["loc"])), first["msg"])))
        raise BadInput(f"{file}: not a result of a run, or damaged ({cause})") from None


def stored_scenario(result: Result, folder: Path) -> Scenario:
    """That which the lab built. It lacks the defences, as an outside one may not be installed."""
    try:
        return Scenario.model_validate(
            result.scenario | {"defences": {}, "topology": result.topology}
        )
    except (ValueError, KeyError, TypeError):
        raise BadInput(f"{folder / RESULT}: the scenario in it is damaged") from None


Tables = dict[int, dict[int, dict[str, tuple[Accepted, ...]]]]
"""The routes that each router held, by phase, AS and prefix."""


def read_tables(folder: Path) -> Tables:
    """As far as they are recorded."""
    found: Tables = {}
    with suppress(OSError, ValidationError), (folder / EVENTS).open("rb") as lines:
        for table in (parse_record(line) for line in lines if b'"accepted"' in line):
            if isinstance(table, Routes) and table.accepted is not None:
                found.setdefault(table.phase, {})[table.asn] = table.accepted
    return found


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
    def __init__(self, folder: Path, force: bool, extras: Collection[str] = ()) -> None:
        """`extras`: the files that the lab will write, as `extra_files` names them."""
        self.folder = folder
        refuse_other_kind(folder, SWEEP, EXPOSURE)
        refuse_earlier(folder, (RESULT, EVENTS, REPORT, *extras), force)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if not is_ours(folder / EVENTS):
                set_aside(folder / EVENTS)
            self._events = (folder / EVENTS).open("a+b", buffering=0)
            try:
                lock(self._events.fileno())
            except BlockingIOError:
                self._events.close()
                raise BadInput(f"another run is writing to {folder}; choose another") from None
            self._events.truncate(0)
            for path in _earlier_files(folder):
                path.unlink(missing_ok=True)
                with suppress(OSError):  # the user has files in it
                    for parent in path.relative_to(folder).parents[:-1]:
                        (folder / parent).rmdir()
            for name in (RESULT, *extras):
                set_aside(folder / name)
        except OSError as error:
            raise unusable(folder, error) from None

    def append(self, line: bytes) -> None:
        rest = line
        try:
            while rest:
                rest = rest[self._events.write(rest) :]
        except OSError as error:
            with suppress(OSError):  # the file keeps only whole lines
                self._events.truncate(self._events.seek(len(rest) - len(line), os.SEEK_CUR))
            raise LabBroke(f"cannot write {self.folder / EVENTS}: {error.strerror}") from None

    def save(self, result: Result, phases: Sequence[str] | None = None) -> None:
        """`phases` has the result's phases as JSON, so that none is written out twice."""
        try:
            write_whole(self.folder / RESULT, _as_json(result, phases))
        except OSError as error:
            raise LabBroke(f"cannot write {self.folder / RESULT}: {error.strerror}") from None

    def salvage(self, result: Result) -> None:
        """On a full disk the result takes the room of the last events; then it gives up phases."""
        while True:
            with suppress(OSError):
                (self.folder / RESULT).write_bytes(_as_json(result))
                return
            if size := self._events.seek(0, os.SEEK_END):
                start = self._events.seek(max(0, size - len(_as_json(result))))
                line = self._events.readline() if start else b""
                self._events.truncate(start + len(line) if start + len(line) < size else start)
            elif result.phases:
                result = result.model_copy(update={"phases": result.phases[:-1], "expect": ()})
            else:
                return

    def close(self) -> None:
        self._events.close()


def _as_json(result: Result, phases: Sequence[str] | None = None) -> bytes:
    if phases is None:
        return result.model_dump_json().encode() + b"\n"
    rest = result.model_dump_json(exclude={"phases"})
    return f'{rest[:-1]},"phases":[{",".join(phases)}]}}\n'.encode()
