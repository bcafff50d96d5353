"""CAIDA's AS relationships of a month, fetched once."""

import os
import re
import sys
import tempfile
from pathlib import Path

from testbed.inputs.errors import BadInput, Failure, quoted
from testbed.inputs.files import cache_folder, read_text, write_whole
from testbed.inputs.invalid import Invalid
from testbed.topology.caida import SIZE_LIMIT

URL = "https://publicdata.caida.org/datasets/as-relationships"
TIMEOUT_S = 60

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
        return path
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


def _fetch(url: str, path: Path) -> bytes:
    from http.client import HTTPException
    from urllib.error import HTTPError
    from urllib.request import urlopen

    by_hand = f"; try again, or put a copy at {path}"
    try:
        with urlopen(url, timeout=TIMEOUT_S) as answer:
            content: bytes = answer.read(SIZE_LIMIT)
    except (OSError, HTTPException, ValueError) as error:
        if isinstance(error, HTTPError) and error.code == 404:
            raise Invalid(f"there is no {url}; choose another month", "caida") from None
        raise Failure(f"cannot fetch {url}: {getattr(error, 'reason', error)}{by_hand}") from None
    with tempfile.NamedTemporaryFile(dir=path.parent) as draft:
        draft.write(content)
        draft.flush()
        try:
            whole = content.startswith(b"BZh") and read_text(Path(draft.name), SIZE_LIMIT)
        except BadInput:
            whole = False
    if not whole:
        raise Failure(f"what came from {url} is not a whole bzip2 file{by_hand}")
    return content
