"""What an experiment gives: tables, and plots of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

Cell = str | int | float | None


@dataclass(frozen=True)
class Plot:
    x_label: str
    y_label: str
    lines: Mapping[str, Sequence[tuple[float, float]]]
    intervals: Mapping[str, Sequence[tuple[float, float, float]]] = field(default_factory=dict)
    ticks: Sequence[str] = ()  # the names of x = 0, 1, ..., if it is no quantity


@dataclass(frozen=True)
class Finding:
    name: str  # of its files
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    remark: str = ""
    plot: Plot | None = None
    more_plots: Mapping[str, Plot] = field(default_factory=dict)  # by the name of their files
    shown: Sequence[Sequence[Cell]] = ()  # on the terminal, if the rows are too many
