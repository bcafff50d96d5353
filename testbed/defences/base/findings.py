"""What an experiment or a defence has to show: tables, and figures of them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

Cell = str | int | float | None


class Confirmed(NamedTuple):
    """One trial of the model that real routers have replayed."""

    x: float
    computed: float
    measured: float
    low: float | None
    high: float | None


@dataclass(frozen=True)
class Plot:
    x_label: str
    y_label: str
    lines: Mapping[str, Sequence[tuple[float, float]]]
    intervals: Mapping[str, Sequence[tuple[float, float, float]]] = field(default_factory=dict)
    ticks: Sequence[str] = ()  # the names of x = 0, 1, ..., if it is no quantity
    rows: Sequence[str] = ()  # likewise of y
    join: Literal["lines", "steps", "none"] = "lines"
    moments: Mapping[str, float] = field(default_factory=dict)  # marked on x
    levels: Mapping[str, float] = field(default_factory=dict)  # marked on y
    confirmed: Mapping[str, Sequence[Confirmed]] = field(default_factory=dict)  # by line
    trials: Mapping[str, Sequence[tuple[float, float]]] = field(default_factory=dict)  # likewise
    title: str | None = None  # None: its finding's
    inches: tuple[float, float] | None = None


@dataclass(frozen=True)
class Map:
    """The scenario's graph, with kinds of AS and of link picked out. An AS has its first kind."""

    ases: Mapping[str, Collection[int]]
    links: Mapping[str, Collection[Sequence[int]]] = field(default_factory=dict)
    harmless: bool = False  # otherwise the first kinds get the colours of trouble


@dataclass(frozen=True)
class Matrix:
    x_label: str
    y_label: str
    columns: Sequence[str]
    rows: Sequence[str]
    values: Sequence[Sequence[float | None]]  # by row
    form: str = "g"  # of a value, for `format`
    top: float | None = None  # of the scale, if it is not the largest value


Picture = Plot | Map | Matrix


@dataclass(frozen=True)
class Finding:
    name: str  # of its files
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    remark: str = ""
    plot: Picture | None = None
    more_plots: Mapping[str, Plot] = field(default_factory=dict)  # by the name of their files
    shown: Sequence[Sequence[Cell]] = ()  # on the terminal, if the rows are too many
    links: Sequence[str] = ()  # for the first cell of each row: a file, or a part of the report

    @property
    def pictures(self) -> dict[str, Picture]:
        """By the name of their files."""
        return {**({self.name: self.plot} if self.plot else {}), **self.more_plots}
