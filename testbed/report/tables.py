"""An experiment's findings: on the terminal, as CSV, and as plots."""

import csv
import io
import re
from pathlib import Path

from rich import box
from rich.table import Table

from testbed.defences.base.findings import Cell, Finding
from testbed.inputs.errors import printable
from testbed.report.console import SafeConsole
from testbed.results.run_folder import unusable, write_whole


def show(finding: Finding) -> None:
    table = Table(
        *map(printable, finding.columns), box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False
    )
    for row in finding.shown or finding.rows:
        table.add_row(*("" if cell is None else printable(str(cell)) for cell in row))
    console = SafeConsole()
    if not console.is_terminal:
        console.width = max(100, 13 * len(finding.columns))
    console.print(f"\n{finding.title}", style="bold")
    console.print(table, finding.remark)


def _as_text(cell: Cell) -> Cell:
    """A spreadsheet would run text that begins like a formula."""
    risky = isinstance(cell, str) and re.match(r"[\t\r]|\s*[=+@-]", cell)
    return f"'{cell}" if risky else cell


def save(finding: Finding, folder: Path) -> None:
    csv.writer(table := io.StringIO()).writerows(
        map(_as_text, row) for row in (finding.columns, *finding.rows)
    )
    files = {f"{finding.name}.csv": table.getvalue().encode(errors="replace")}
    for name, picture in finding.pictures.items():
        from testbed.report.figures import draw

        drawn = draw(finding.title, picture, ("svg", "pdf", "png"))
        files |= {f"{name}.{kind}": content for kind, content in drawn.items()}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            write_whole(folder / name, content)
    except OSError as error:
        raise unusable(folder, error) from None
