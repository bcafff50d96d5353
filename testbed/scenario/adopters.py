"""A file of the ASes that run a defence: a JSON list, or one on each line."""

import re
from collections.abc import Iterator
from pathlib import Path

from testbed.bgp.asn import parse_asn
from testbed.inputs.errors import BadInput, quoted
from testbed.inputs.files import MIB, content_lines, parse_json, read_text

SIZE_LIMIT = 16 * MIB

_HEADING = re.compile(r"as[ _]?(n|number|es)?s?", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"(?m)^#(?=(N/A|[A-Z/0]+[!?])\s*($|[,;]))")


def _lines(text: str) -> Iterator[tuple[str, object]]:
    """A table's ASes are in the column that its heading names."""
    column = None
    for index, (number, line) in enumerate(content_lines(_SPREADSHEET_ERROR.sub("", text))):
        written = line.partition("#")[0]
        cells = [
            cell.strip(' "')
            for cell in re.split('[,;\t](?=(?:[^"]*"[^"]*")*[^"]*$)', written[:2000])
        ]
        if index == 0 and (
            named := [at for at, cell in enumerate(cells) if _HEADING.fullmatch(cell)]
        ):
            column = named[0] if any(cells[1:]) else None
        elif any(cells):
            yield (
                str(number),
                written.strip(' \t,;"') if column is None else "".join(cells[column:][:1]),
            )


def _items(text: str, path: Path) -> Iterator[tuple[str, object]]:
    listed = parse_json(text, path)
    if not isinstance(listed, list):
        raise BadInput(f"{path}: expected a list of ASes, like [174, 3356]")
    yield from ((f" item {index}", entry) for index, entry in enumerate(listed, start=1))


def read_adopters(path: Path) -> set[int]:
    ases, text = set(), read_text(path, SIZE_LIMIT)
    for where, written in _items(text, path) if text.lstrip()[:1] in ("[", "{") else _lines(text):
        try:
            if "." in str(written):  # asdot, or a spreadsheet's decimals: there is no telling
                raise ValueError(f"{quoted(written)} has a point; write plain AS numbers here")
            ases.add(parse_asn(written))
        except ValueError as error:
            raise BadInput(f"{path}:{where}: {error}") from None
    if not ases:
        raise BadInput(f"{path}: lists no AS; for no adopters, write ases: []")
    return ases
