"""An experiment's findings: on the terminal, as CSV, and as plots."""

import csv
import io
import re
from pathlib import Path

from rich import box
from rich.table import Table

from testbed.defences.base.findings import Cell, Finding, Matrix
from testbed.inputs.errors import printable
from testbed.report.console import SafeConsole
from testbed.results.run_folder import unusable, write_whole

MATRIX_COLUMNS = 5  # at a time, so that a terminal has room for their names


def show(finding: Finding) -> None:
    console, others = SafeConsole(), range(1, len(finding.columns))
    if not console.is_terminal:
        console.width = max(100, 20 * len(finding.columns))
    console.print(f"\n{finding.title}", style="bold")
    step = MATRIX_COLUMNS if isinstance(finding.plot, Matrix) else len(finding.columns)
    for start in range(0, len(others) or 1, step):
        part = 0, *others[start : start + step]
        names = (printable(finding.columns[at]) for at in part)
        table = Table(*names, box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
        for row in finding.shown or finding.rows:
            cells = (cell for at, cell in enumerate(row) if at in part)
            table.add_row(*("" if cell is None else printable(str(cell)) for cell in cells))
        console.print(table, finding.remark if start + step >= len(others) else "")


def _as_text(cell: Cell) -> Cell:
    """A spreadsheet would run text that begins like a formula, and a terminal obey escapes."""
    if not isinstance(cell, str):
        return cell
    return "'" * bool(re.match(r"[\t\r]|\s*[=+@-]", cell)) + printable(cell)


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


def save_markdown(finding: Finding, folder: Path) -> None:
    """For a table whose text is the testbed's own."""
    rows = finding.columns, ["---"] * len(finding.columns), *finding.rows
    text = "".join(f"| {' | '.join(map(str, row))} |\n" for row in rows)
    try:
        write_whole(folder / f"{finding.name}.md", text.encode())
    except OSError as error:
        raise unusable(folder, error) from None
