"""CAIDA's AS relationships of a month, fetched once."""

import os
import re
import sys
import tempfile
import time
from pathlib import Path
from threading import Thread

from testbed.inputs.errors import BadInput, Failure, quoted
from testbed.inputs.files import cache_folder, write_whole
from testbed.inputs.invalid import Invalid
from testbed.topology.cache import read_graph
from testbed.topology.caida import SIZE_LIMIT

URL = "https://publicdata.caida.org/datasets/as-relationships"
# A download may take so long, and longer for each byte that has come, up to a limit.
TIMEOUT_S, SLOWEST_BYTES_S, LONGEST_S = 45, 5000, 900
NEWS_S = 3

_FIRST, _FIRST_OF_SERIAL_2 = "1998-01", "2015-12"
_TERMS = """\
CAIDA's data is subject to its Acceptable Use Agreement:
  https://www.caida.org/about/legal/aua/public_aua/
Cite it as "The CAIDA AS Relationships Dataset" with its date, and tell CAIDA what you publish."""


def parse_month(written: object) -> str:
    found = re.fullmatch(r"([0-9]{4})[-/.]?(0[1-9]|1[0-2])(?:-?01)?", str(written).strip())
    if not found or (month := f"{found[1]}-{found[2]}") < _FIRST:
        raise ValueError(f"{quoted(written)} is not a month from {_FIRST} on, like 2024-06")
    return month


def caida_file(month: str) -> Path:
    serial = 2 if month >= _FIRST_OF_SERIAL_2 else 1
    name = f"{month.replace('-', '')}01.as-rel{'2' * (serial == 2)}.txt.bz2"
    if (path := cache_folder() / "caida" / name).is_file():
        try:
            read_graph(path)
            return path
        except BadInput as error:
            print(f"warning: {error}; it is fetched again", file=sys.stderr)
    url = f"{os.environ.get('TESTBED_CAIDA_URL', URL).rstrip('/')}/serial-{serial}/{name}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if not (shown := path.with_name("terms.txt")).exists():
            print(_TERMS, file=sys.stderr)
            shown.write_text(_TERMS + "\n")
        print(f"fetching {url}", file=sys.stderr, flush=True)
        write_whole(path, _fetch(url, path))
    except OSError as error:
        raise Failure(f"cannot write to {path.parent}: {error.strerror}") from None
    return path


def _receive(url: str, content: bytearray, errors: list[Exception]) -> None:
    from http.client import HTTPException
    from urllib.request import urlopen

    try:
        with urlopen(url, timeout=TIMEOUT_S) as answer:
            while len(content) < SIZE_LIMIT and not errors and (piece := answer.read1(1 << 16)):
                content += piece
    except (OSError, HTTPException, ValueError) as error:
        errors.append(error)


def _fetch(url: str, path: Path) -> bytes:
    """In a thread, since a socket's timeout bounds each read and not the whole."""
    content, errors, began = bytearray(), list[Exception](), time.monotonic()
    (thread := Thread(target=_receive, args=(url, content, errors), daemon=True)).start()
    while not errors and thread.is_alive():
        thread.join(NEWS_S)
        if thread.is_alive():
            so_far = f"{len(content):,} bytes in {(spent := time.monotonic() - began):.0f} s"
            print(f"fetched {so_far}", file=sys.stderr, flush=True)
            if spent > min(TIMEOUT_S + len(content) / SLOWEST_BYTES_S, LONGEST_S):
                errors.append(TimeoutError(f"it is too slow, with {so_far}"))
    by_hand = f"; try again, or put a copy at {path}"
    for error in errors:
        if getattr(error, "code", None) == 404:
            raise Invalid(f"there is no {url}; choose another month", "caida")
        raise Failure(f"cannot fetch {url}: {getattr(error, 'reason', error)}{by_hand}")
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        (draft := Path(folder, path.name)).write_bytes(content)
        try:
            whole = content.startswith(b"BZh") and read_graph(draft)
        except BadInput:
            whole = False
    if not whole:
        raise Failure(f"what came from {url} is not a whole bzip2 file of a graph{by_hand}")
    return bytes(content)
