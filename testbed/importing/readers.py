"""The collectors' formats: MRT, RIPEstat's BGPlay export, and RIS Live's lines."""

import json
import re
import shutil
import struct
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from testbed.errors import BadInput, UnfitHost
from testbed.files import MIB, decode, unpacked
from testbed.importing.sightings import Sieve, Written, read_time

TEXT_LIMIT = 512 * MIB

_MRT_HEADER = struct.Struct("!IHHI")
_MRT_TYPES = (12, 13, 16, 17)  # TABLE_DUMP, its second version, BGP4MP and BGP4MP_ET
_ESTABLISHED = "6"
_HOP = re.compile(r"\{[^}]*\}|\([^)]*\)|\[[^]]*\]|\S+")
_FAULTS = (LookupError, TypeError, ValueError, AttributeError, RecursionError)


def read(path: Path, sieve: Sieve) -> None:
    """A file of any of the formats, compressed or not."""
    with tempfile.TemporaryFile() as file:
        whole = unpacked(path, file)
        size = file.tell()
        file.seek(0)
        head = file.read(_MRT_HEADER.size)
        if len(head) == _MRT_HEADER.size and _MRT_HEADER.unpack(head)[1] in _MRT_TYPES:
            whole &= _mrt(file, size, path, sieve)
        elif not whole and not size:
            raise BadInput(f"{path}: cut short before the end of its first compressed block")
        elif size > TEXT_LIMIT:
            raise BadInput(f"{path}: not MRT, and over the limit of {TEXT_LIMIT // MIB} MiB")
        else:
            file.seek(0)
            whole &= _json(decode(path, file.read()), path, sieve)
    if not whole:
        sieve.warnings.append(f"{path} is cut short or damaged; what it holds up to there is used")


def _mrt(file: IO[bytes], size: int, path: Path, sieve: Sieve) -> bool:
    if not shutil.which("bgpdump"):
        raise UnfitHost("MRT files need bgpdump: sudo apt-get install bgpdump")
    # bgpdump says nothing of a last record that is cut short.
    end = 0
    while end + _MRT_HEADER.size <= size:
        file.seek(end)
        after = end + _MRT_HEADER.size + _MRT_HEADER.unpack(file.read(_MRT_HEADER.size))[3]
        if after > size:
            break
        end = after
    file.truncate(end)
    with (
        Path(f"/proc/self/fd/{file.fileno()}").open("rb") as records,
        subprocess.Popen(
            ["bgpdump", "-q", "-m", "-"],
            stdin=records,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            errors="replace",
        ) as dump,
    ):
        for line in dump.stdout or ():
            try:
                _mrt_line(line.rstrip("\n").split("|", 8), sieve)
            except (ValueError, IndexError):
                sieve.oddities[f"of {path} are malformed, and are left out"] += 1
    return end == size and not dump.returncode


def _mrt_line(fields: list[str], sieve: Sieve) -> None:
    kind, t, action, vantage = fields[:4]
    if action == "STATE":
        if fields[5] == _ESTABLISHED:
            sieve.session_ended(float(t), vantage)
    elif not kind.endswith("LOCAL") and (prefix := sieve.wanted(fields[5])):
        # With ADD-PATH a path identifier comes first.
        written = "" if action == "W" else fields[7 if kind.endswith("_AP") else 6]
        # Brackets hold the members of a confederation, which are no hops.
        hops: Written = [
            [] if h[0] == "{" else h for h in _HOP.findall(written) if h[0] not in "(["
        ]
        sieve.route(float(t), vantage, prefix, hops, action == "B")


def _json(text: str, path: Path, sieve: Sieve) -> bool:
    if '"initial_state"' in text:
        return _bgplay(text, path, sieve)
    if '"peer"' in text[:100_000] and text.lstrip().startswith("{"):
        return _ris_live(text, path, sieve)
    raise BadInput(f"{path}: neither MRT, nor a BGPlay export, nor lines of RIS Live")


def _items(text: str, key: str) -> Iterator[Any]:
    """The items of the first list of that name, as far as they are whole."""
    decoder, gap = json.JSONDecoder(), re.compile(r"[\s,]*")
    if start := re.search(rf'"{key}"\s*:\s*\[', text):
        at = start.end()
        while blank := gap.match(text, at):
            try:
                item, at = decoder.raw_decode(text, blank.end())
            except json.JSONDecodeError:
                return
            yield item


def _bgplay(text: str, path: Path, sieve: Sieve) -> bool:
    def take(t: float, route: Any, in_table: bool) -> None:
        if prefix := sieve.wanted(route["target_prefix"]):
            sieve.route(t, str(route["source_id"]), prefix, route.get("path", ()), in_table)

    start, where = re.search(r'"query_starttime"\s*:\s*"?([^",}]+)', text), "query_starttime"
    try:
        began = read_time(start[1]) if start else 0.0
        for index, route in enumerate(_items(text, "initial_state")):
            where = f"initial_state[{index}]"
            take(began, route, True)
        for index, event in enumerate(_items(text, "events")):
            where = f"events[{index}]"
            take(read_time(event["timestamp"]), event["attrs"], False)
    except _FAULTS as error:
        raise BadInput(f"{path}: {where}: {_said(error)}") from None
    try:
        json.loads(text)
    except (ValueError, RecursionError):
        return False
    return True


def _ris_live(text: str, path: Path, sieve: Sieve) -> bool:
    lines = text.rstrip().split("\n")
    for number, line in enumerate(lines, start=1):
        try:
            if line.strip():
                _ris_message(json.loads(line), sieve)
        except _FAULTS as error:
            if isinstance(error, json.JSONDecodeError) and 1 < number == len(lines):
                return False
            raise BadInput(f"{path}:{number}: {_said(error)}") from None
    return True


def _ris_message(message: Any, sieve: Sieve) -> None:
    data = message.get("data", message)
    if not data.keys() & {"announcements", "withdrawals", "state"}:
        return
    t, vantage = read_time(data["timestamp"]), f"{data.get('host', '')} {data['peer']}"
    if data.get("state") == "down":
        sieve.session_ended(t, vantage)
    for prefix in filter(None, map(sieve.wanted, data.get("withdrawals", ()))):
        sieve.route(t, vantage, prefix, (), False)
    for announcement in data.get("announcements", ()):
        for prefix in filter(None, map(sieve.wanted, announcement["prefixes"])):
            sieve.route(t, vantage, prefix, data["path"], False)


def _said(error: Exception) -> str:
    if isinstance(error, json.JSONDecodeError):
        return f"not JSON: {error.msg}"
    if isinstance(error, KeyError):
        return f"the key {error} is missing"
    return str(error) if isinstance(error, ValueError) else "a value is of the wrong kind"
