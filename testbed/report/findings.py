"""An experiment's findings: on the terminal, as CSV, and as plots."""

import csv
import re
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

from testbed.findings import Cell, Finding


def show(finding: Finding) -> None:
    table = Table(*finding.columns, box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for row in finding.shown or finding.rows:
        table.add_row(*("" if cell is None else str(cell) for cell in row))
    console = Console(highlight=False, markup=False)
    if not console.is_terminal:
        console.width = max(100, 13 * len(finding.columns))
    console.print(f"\n{finding.title}", style="bold")
    console.print(table, finding.remark)


def _as_text(cell: Cell) -> Cell:
    """A spreadsheet would run text that begins like a formula."""
    risky = isinstance(cell, str) and re.match(r"[\t\r]|\s*[=+@-]", cell)
    return f"'{cell}" if risky else cell


def save(finding: Finding, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / f"{finding.name}.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(map(_as_text, row) for row in (finding.columns, *finding.rows))
    for name, picture in finding.pictures.items():
        from testbed.report.figures import draw

        for kind, content in draw(finding.title, picture, ("svg", "pdf", "png")).items():
            (folder / f"{name}.{kind}").write_bytes(content)
