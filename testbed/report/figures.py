"""Plots, maps and matrices as SVG, PDF and PNG."""

import io
import textwrap
import warnings
from collections.abc import Collection, Iterable, Sequence
from itertools import cycle
from typing import Any

import numpy
from matplotlib import colormaps, rcParams, style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from testbed.defences.base.findings import Map, Matrix, Picture, Plot
from testbed.report import palette
from testbed.report.layout import WIDTH, Layout

INCHES = 7.0
LETTERS_AN_INCH = 14.3  # at the usual size of text
POINTS, SMALL_POINTS, SMALL_INCHES = 9, 7, 2.9  # a figure under that height has the smaller
GOLDEN = 0.618034  # its multiples cover an interval evenly
MOST_LABELS = 150
MOST_MARKERS = 40

_SETTINGS: dict[str, Any] = {
    "text.parse_math": False,  # a label may have dollars
    "font.size": POINTS,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "testbed",  # so that the same figure is the same bytes
    "pdf.fonttype": 42,  # publishers refuse Type 3
}
_MARK: dict[str, Any] = {"linestyle": "none", "clip_on": False, "zorder": 3}
_MEASURED: dict[str, Any] = _MARK | {
    "marker": "*",
    "markersize": 11,
    "markeredgecolor": "white",
    "markeredgewidth": 0.4,
}
_COMPUTED: dict[str, Any] = _MARK | {"marker": "_", "markersize": 12, "color": "black"}
_UNDATED: dict[str, dict[str, Any]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def _label(text: str, most: int = 60) -> str:
    plain = "".join(letter if letter.isprintable() else " " for letter in text)
    return plain if len(plain) <= most else plain[: most - 3] + "..."


def _marker(look: palette.Look) -> MarkerStyle:
    return MarkerStyle(Path([*look.shape, look.shape[0]], closed=True))


def _letters(inches: float) -> int:
    """How many fit into that length, at the figure's size of text."""
    return int(inches * LETTERS_AN_INCH * POINTS / rcParams["font.size"])


def _without_keys(names: Sequence[str]) -> tuple[str, list[str]]:
    """Where several names are like "key: value; key: value", with the same keys: those, once."""
    parts = {name: [part.rpartition(": ") for part in name.split("; ")] for name in names}
    keyed = {name: tuple(key for key, *_ in its) for name, its in parts.items() if ": " in name}
    if len(keyed) < 3 or len(keys := set(keyed.values())) > 1:
        return "", list(names)
    values = (", ".join(value for *_, value in parts[n]) if n in keyed else n for n in names)
    return ", ".join(filter(None, keys.pop())), list(values)


def _legend(figure: Figure, named: dict[str, Artist]) -> int:
    """Gives its rows. Left to find the lines, matplotlib would skip a name that begins with _."""
    if not (labels := [_label(name, 100) for name in named]):
        return 0
    room, title = _letters(figure.get_figwidth()), ""
    if rcParams["font.size"] == SMALL_POINTS:
        title, labels = _without_keys(labels)
    columns = max(1, room // (max(map(len, labels)) + 4))
    labels = [textwrap.fill(label, room - 6) for label in labels]
    tight: dict[str, Any] = {"columnspacing": 1, "handletextpad": 0.4, "labelspacing": 0.3}
    tight |= {"title": textwrap.fill(title, room), "borderpad": 0} if title else {}
    figure.legend(named.values(), labels, loc="outside lower center", ncols=columns, **tight)
    return -(-len(labels) // columns) + bool(title)


def _spread(axes: Axes, plot: Plot, label: str, shift: float, colour: str) -> None:
    """A line's intervals, and a dot for each trial. The dots of one point fan out sideways."""
    if intervals := plot.intervals.get(label):
        xs, lows, highs = numpy.transpose(intervals)
        if plot.join == "lines" and len(intervals) == len(plot.lines[label]) > 1:
            faint = min(0.15, 0.35 / len(plot.lines))  # bands overlap
            axes.fill_between(xs, lows, highs, color=colour, alpha=faint, linewidth=0)
        else:
            axes.vlines(xs + shift, lows, highs, color=colour, linewidth=1.2, clip_on=False)
    if trials := plot.trials.get(label):
        xs, ys = numpy.transpose(trials)
        across = [x for points in plot.lines.values() for x, _ in points]
        width = 0.3 / len(plot.lines) if plot.ticks else 0.025 * (max(across) - min(across))
        fanned = xs + shift + width * (numpy.arange(len(xs)) * GOLDEN % 1 - 0.5)
        how: dict[str, Any] = {"markersize": 2.5, "markeredgewidth": 0, "clip_on": False}
        axes.plot(fanned, ys, "o", color=colour, alpha=0.5 if len(xs) < 100 else 0.25, **how)


def _plot(figure: Figure, axes: Axes, plot: Plot) -> None:
    named: dict[str, Artist] = {}
    for at, (label, points) in enumerate(plot.lines.items()):
        turn, place = divmod(at, len(palette.SERIES))
        look = palette.SERIES[place]
        side_by_side = plot.ticks and plot.join == "none"
        shift = 0.7 * ((at + 0.5) / len(plot.lines) - 0.5) if side_by_side else 0
        (named[label],) = axes.plot(
            [x + shift for x, _ in points],
            [y for _, y in points],
            color=look.colour,
            linestyle="none" if plot.join == "none" else look.dashes,
            drawstyle="steps-post" if plot.join == "steps" else "default",
            marker=_marker(palette.SERIES[(place + turn) % len(palette.SERIES)]),
            markevery=1 if plot.join == "none" else 1 + len(points) // MOST_MARKERS,
            markerfacecolor="none",
            markersize=6 * rcParams["font.size"] / POINTS,
            clip_on=False,
        )
        _spread(axes, plot, label, shift, look.colour)
        for x, computed, measured, low, high in plot.confirmed.get(label, ()):
            if low is not None and high is not None:
                axes.vlines(x + shift, low, high, color=look.colour, linewidth=0.8, clip_on=False)
            axes.plot(x + shift, measured, color=look.colour, **_MEASURED)
            axes.plot(x + shift, computed, **_COMPUTED)
    if any(plot.trials.values()):
        named["one trial"] = Line2D([], [], color="#555555", marker="o", markersize=2, **_MARK)
    if plot.confirmed:
        named["one trial on FRR"] = Line2D([], [], color="#555555", **_MEASURED)
        named["that trial in the model"] = Line2D([], [], **_COMPUTED)
    for label, y in plot.levels.items():
        named[label] = axes.axhline(y, color="#555555", linewidth=0.8, linestyle=(0, (8, 4)))
    for x in plot.moments.values():
        axes.axvline(x, color="#999999", linewidth=0.6)
    if plot.moments:
        top = axes.secondary_xaxis("top")
        top.set_xticks(list(plot.moments.values()), list(plot.moments))
        top.set_xlabel("phase")
    width = _letters(figure.get_figwidth())
    axes.set_xlabel(textwrap.fill(_label(plot.x_label, 200), int(width * 0.85)))
    if plot.rows:
        axes.set_yticks(range(len(plot.rows)), list(map(_label, plot.rows)))
        axes.set_ylim(len(plot.rows) - 0.5, -0.5)
    else:
        axes.set_ylim(bottom=0)
    if plot.ticks:
        ticks = [_label(tick, 30) for tick in plot.ticks]
        crowded: dict[str, Any] = {"rotation": 30, "ha": "right"}
        axes.set_xticks(
            range(len(ticks)), ticks, **crowded if len("".join(ticks)) > 0.7 * width else {}
        )
        if plot.join == "none":
            axes.set_xlim(-0.5, len(ticks) - 0.5)
    elif all(x == int(x) for points in plot.lines.values() for x, _ in points):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.grid(alpha=0.3, axis="y" if plot.moments or plot.ticks else "both")
    lines = 2.7 + 1.4 * _legend(figure, named) + 2 * bool(figure.get_suptitle())
    # The label is centred on the height that these lines of text leave.
    room = max(12, _letters(figure.get_figheight() - lines * rcParams["font.size"] / 72))
    axes.set_ylabel(textwrap.fill(_label(plot.y_label, 200), room))


def _links(axes: Axes, layout: Layout, links: Iterable[Sequence[int]], **how: Any) -> Artist:
    points = numpy.array([point for a, b in links for point in layout.curve(a, b)]).reshape(-1, 2)
    codes = [Path.MOVETO, Path.CURVE3, Path.CURVE3] * (len(points) // 3)
    axes.add_artist(PathPatch(Path(points, codes or None), fill=False, **how))
    return axes.plot([], [], **how)[0]  # a line, for the legend


def _map(figure: Figure, axes: Axes, picked: Map, layout: Layout) -> None:
    points = INCHES * 72 / WIDTH  # in one of the layout's units
    named: dict[str, Artist] = {}
    everything = (edge[:2] for edge in layout.graph.edges())
    _links(axes, layout, everything, color="#CCCCCC", linewidth=layout.radius / 20)
    looks = cycle((palette.BLACK._replace(dashes="-"), palette.BLUE._replace(dashes=":")))
    for (label, links), look in zip(picked.links.items(), looks, strict=False):
        if links:
            how = {"color": look.colour, "linestyle": look.dashes, "linewidth": layout.radius / 9}
            named[label] = _links(axes, layout, links, **how)
    left = set(layout.places)

    def scatter(ases: Collection[int], look: palette.Look) -> Artist:
        xs, ys = zip(*(layout.places[asn] for asn in sorted(ases)), strict=True)
        size = 2 * layout.radius * points * max(abs(v) for corner in look.shape for v in corner)
        how: dict[str, Any] = {"marker": _marker(look), "color": look.colour, "linestyle": "none"}
        axes.plot(
            xs, ys, markersize=size, markeredgecolor="#333333", markeredgewidth=size / 25, **how
        )
        return axes.plot(
            [], [], markersize=8, markeredgecolor="#333333", markeredgewidth=0.5, **how
        )[0]

    first = (
        (palette.GREEN, palette.ORANGE) if picked.harmless else (palette.VERMILION, palette.YELLOW)
    )
    spare = cycle((*first, palette.BLUE, palette.WHITE, palette.PURPLE))
    for label, ases in picked.ases.items():
        look = palette.OF_KIND.get(label) or next(spare)
        if own := left.intersection(ases):
            named[label] = scatter(own, look)
            left -= own
    if left:
        scatter(left, palette.FAINT)
    for asn, (x, y) in layout.places.items() if len(layout.places) <= MOST_LABELS else ():
        below = y + layout.radius * 1.4
        text = f"{asn}\n{_label(layout.names.get(asn, ''))}".strip()
        axes.text(x, below, text, size=layout.font * points, ha="center", va="top", in_layout=False)
    axes.set(xlim=(0, WIDTH), ylim=(layout.height, 0))
    axes.set_axis_off()
    _legend(figure, named)


def _matrix(axes: Axes, matrix: Matrix) -> None:
    values = numpy.array(matrix.values, dtype=float)
    top = matrix.top or max((v for row in matrix.values for v in row if v and v > 0), default=1.0)
    size = 4.5 if (crowded := len(matrix.columns) > 8) else None
    shades = colormaps["Blues"].with_extremes(bad="white")
    axes.pcolormesh(values, cmap=shades, vmin=0, vmax=top, edgecolors="white", linewidth=1)
    for y, row in enumerate(matrix.values):
        for x, value in enumerate(row):
            colour = "white" if value and value > top * 0.6 else "black"
            text = "-" if value is None else format(value, matrix.form)
            axes.text(x + 0.5, y + 0.5, text, ha="center", va="center", color=colour, size=size)
    columns = [textwrap.fill(_label(column), 30 if crowded else 12) for column in matrix.columns]
    axes.set_xticks(numpy.arange(len(columns)) + 0.5, columns, rotation=90 * crowded)
    axes.set_yticks(numpy.arange(len(matrix.rows)) + 0.5, list(map(_label, matrix.rows)))
    axes.set(xlabel=matrix.x_label, ylabel=matrix.y_label)
    axes.invert_yaxis()
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)


def _height(picture: Picture, layout: Layout | None) -> float:
    if isinstance(picture, Map):
        assert layout
        return INCHES * layout.height / WIDTH + 0.7
    if isinstance(picture, Matrix):
        return 1.4 + 0.3 * len(picture.rows) + 0.9 * (len(picture.columns) > 8)
    legend = 0.16 * len(picture.lines) + 1.0 * bool(picture.confirmed)
    return (1.7 + 0.22 * len(picture.rows) if picture.rows else 3.2) + legend


def draw(
    title: str, picture: Picture, formats: Iterable[str], layout: Layout | None = None
) -> dict[str, bytes]:
    """The figure in each format. Only a map needs the layout."""
    files = {}
    with style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # an SVG's reader has its own fonts
        inches = INCHES, _height(picture, layout)
        is_small = False
        if isinstance(picture, Plot):
            inches = picture.inches or inches
            is_small = bool(picture.inches) and inches[1] < SMALL_INCHES
            title = title if picture.title is None else picture.title
        rcParams["font.size"] = SMALL_POINTS if is_small else POINTS
        figure = Figure(figsize=inches, layout="constrained")
        axes = figure.add_subplot()
        if title:
            lines = textwrap.fill(_label(title, 200), _letters(inches[0] * 0.85))
            figure.suptitle(lines, size="medium", weight="bold")
        if isinstance(picture, Plot):
            _plot(figure, axes, picture)
        elif isinstance(picture, Matrix):
            _matrix(axes, picture)
        else:
            assert layout
            _map(figure, axes, picture, layout)
        for name in formats:
            figure.savefig(file := io.BytesIO(), format=name, dpi=300, metadata=_UNDATED.get(name))
            figure.set_layout_engine("none")  # once is enough
            files[name] = file.getvalue()
    return files
