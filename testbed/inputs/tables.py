"""The one reader of tables, as programs write them and as spreadsheets save them."""

import csv
import re
from collections.abc import Callable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from testbed.inputs.errors import BadInput
from testbed.inputs.files import content_lines

MOST_TITLES = 10
_DELIMITERS = ",;\t|"
_DECLARED = re.compile(r'\A"?sep=(.)"?[,;]*$', re.IGNORECASE | re.MULTILINE)
_LINE = re.compile(r"(?m)^[^\S\n]*+\S.*")
_QUOTED = re.compile(r'"[^"]*"')
# What a spreadsheet writes for a formula that has failed, such as #N/A, is no comment, and
# neither is a column whose heading is a bare #.
_COMMENT = re.compile(r'\s*"?#(?!"?[,;]"?\w|(N/A|[A-Z/0]+[!?])\s*($|[",;\t]))')


class Row(NamedTuple):
    line: int
    cells: list[str]  # stripped, and without the empty ones at the end
    width: int  # with those


class Table(NamedTuple):
    heading: Row | None
    rows: Iterator[Row]


def _delimiter(text: str) -> str:
    """That which is in most of the first lines, outside quotes. A comma may be a decimal one."""
    if declared := _DECLARED.match(text):
        return declared[1]
    start = _QUOTED.sub("", "\n".join(line[:2000] for _, line in islice(content_lines(text), 50)))
    lines = [line.partition("#")[0] for line in start.splitlines()]
    return max(_DELIMITERS, key=lambda each: (sum(each in line for line in lines), each != ","))


def _rows(text: str, path: Path) -> Iterator[Row]:
    """Without comments and empty rows. A row has the number of the line on which it begins."""
    begun = 0

    def lines() -> Iterator[str]:
        nonlocal begun
        number, at = 1, 0
        for line in _LINE.finditer(text, declared.end() if declared else 0):
            number, at = number + text.count("\n", at, line.start()), line.start()
            if begun or not _COMMENT.match(line[0]):
                begun = begun or number
                yield line[0].rstrip(" ") + "\n"

    declared = _DECLARED.match(text)
    try:
        for read in csv.reader(
            lines(), delimiter=_delimiter(text), skipinitialspace=True, strict=True
        ):
            cells = [cell.strip() for cell in read]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(begun, cells, len(read))
            begun = 0
    except csv.Error as error:
        raise BadInput(f"{path}:{begun}: {error}; check the quotes in this row") from None


def read_table(
    text: str,
    path: Path,
    is_heading: Callable[[list[str]], bool],
    is_data: Callable[[list[str]], bool],
) -> Table:
    """Rows that are neither, and come before both, are a title. The heading may be repeated."""
    rows = _rows(text, path)
    first = list(islice(rows, MOST_TITLES + 1))
    start = next((at for at, row in enumerate(first) if is_data(row.cells)), None)
    headings = [at for at, row in enumerate(first[:start]) if is_heading(row.cells)]
    if not headings:
        return Table(None, chain(first[start or 0 :], rows))
    heading, rest = first[headings[-1]], chain(first[headings[-1] + 1 :], rows)
    return Table(heading, (row for row in rest if row.cells != heading.cells))
