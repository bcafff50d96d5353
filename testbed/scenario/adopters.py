"""A file of the ASes that run a defence: a JSON list, or one on each line."""

import json
import re
from collections.abc import Iterator
from pathlib import Path

from testbed.bgp.asn import parse_asn
from testbed.inputs.errors import BadInput
from testbed.inputs.files import MIB, content_lines, read_text

SIZE_LIMIT = 16 * MIB

_HEADING = re.compile(r"as[ _]?(n|number|es)?s?", re.IGNORECASE)


def _entries(text: str, path: Path) -> Iterator[tuple[str, object]]:
    if not text.lstrip().startswith(("[", "{")):
        for index, (number, line) in enumerate(content_lines(text)):
            written = line.partition("#")[0].strip(' \t,;"')
            if written and not (index == 0 and _HEADING.fullmatch(written)):
                yield str(number), written
        return
    try:
        listed = json.loads(text)
    except json.JSONDecodeError as error:
        raise BadInput(f"{path}:{error.lineno}: not JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise BadInput(f"{path}: not JSON that can be read") from None
    if not isinstance(listed, list):
        raise BadInput(f"{path}: expected a list of ASes, like [174, 3356]")
    yield from ((f" item {index}", entry) for index, entry in enumerate(listed, start=1))


def read_adopters(path: Path) -> set[int]:
    ases = set()
    for where, written in _entries(read_text(path, SIZE_LIMIT), path):
        try:
            ases.add(parse_asn(written))
        except ValueError as error:
            raise BadInput(f"{path}:{where}: {error}") from None
    if not ases:
        raise BadInput(f"{path}: lists no AS; for no adopters, write ases: []")
    return ases
