"""An experiment's findings: on the terminal, as CSV, and as plots."""

import csv
from itertools import cycle
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

from testbed.study.findings import Cell, Finding, Plot

# Okabe and Ito's colours, with markers and dashes, so that no reader depends on colour.
_STYLES = (
    ("#0072B2", "o-"),
    ("#D55E00", "s--"),
    ("#009E73", "^:"),
    ("#CC79A7", "D-."),
    ("#E69F00", "v-"),
    ("#000000", "x--"),
)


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
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@")) else cell


def save(finding: Finding, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / f"{finding.name}.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(map(_as_text, row) for row in (finding.columns, *finding.rows))
    if finding.plot:
        _draw(finding.title, finding.plot, folder / finding.name)
    for name, plot in finding.more_plots.items():
        _draw(finding.title, plot, folder / name)


def _draw(title: str, plot: Plot, stem: Path) -> None:
    from matplotlib import rc_context

    with rc_context({"text.parse_math": False}):  # a label may have dollars
        _draw_plainly(title, plot, stem)


def _draw_plainly(title: str, plot: Plot, stem: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.add_subplot(title=title, xlabel=plot.x_label, ylabel=plot.y_label)
    for (label, points), (colour, style) in zip(plot.lines.items(), cycle(_STYLES), strict=False):
        axes.plot(*zip(*points, strict=True), style, color=colour, label=label, fillstyle="none")
        if intervals := plot.intervals.get(label):
            axes.vlines(*zip(*intervals, strict=True), color=colour, alpha=0.4, linewidth=4)
    axes.set_ylim(bottom=0)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if plot.ticks:
        axes.set_xticks(range(len(plot.ticks)), plot.ticks)
    axes.grid(alpha=0.3)
    if plot.lines:
        axes.legend()
    for suffix in (".svg", ".png"):
        figure.savefig(stem.with_suffix(suffix), dpi=150)
