"""`testbed plot`."""

import re
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from testbed.cli.files import Force, refuse_existing
from testbed.inputs.errors import BadInput, did_you_mean, quoted

_FORMATS = "pdf", "svg", "png"
_PER_INCH = {"": 1.0, "in": 1.0, "cm": 2.54, "mm": 25.4}


class Statistic(StrEnum):
    mean = "mean"
    median = "median"


def _inches(written: str) -> tuple[float, float]:
    if found := re.fullmatch(r"(\d+\.?\d*) ?x ?(\d+\.?\d*) ?(in|cm|mm|)", written.strip().lower()):
        width, height = (float(found[at]) / _PER_INCH[found[3]] for at in (1, 2))
        if 1.5 <= min(width, height) <= max(width, height) <= 30:
            return width, height
    raise BadInput(f"--size: {quoted(written)} is not like 3.5x2.5in or 9x6cm, from 1.5 to 30 in")


def _renaming(written: str) -> tuple[str, str]:
    old, equals, new = written.partition("=")
    if not equals:
        raise BadInput(f"--label: {quoted(written)} is not like 'ASPA=ASPA with ROV'")
    return old.strip(), new.strip()


def _chosen(rows: list[dict[str, Any]], varied: list[str], written: str) -> list[dict[str, Any]]:
    key, _, listed = (part.strip() for part in written.partition("="))
    if (key := key if key in varied else f"${key}") not in varied:
        raise BadInput(f"--only: {quoted(written)} names no varied key; use {', '.join(varied)}")
    known = dict.fromkeys(row[key] for row in rows)
    wanted = [listed] if listed in known else [value.strip() for value in listed.split(",")]
    for value in (value for value in wanted if value not in known):
        raise BadInput(f"--only: {key} is never {quoted(value)}; it has {' | '.join(known)}")
    return [row for row in rows if row[key] in wanted]


def plot(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a sweep.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .pdf, .svg or .png file.")],
    measure: Annotated[str, typer.Option(help="A measure of summary.csv.")] = "fooled_share",
    statistic: Annotated[
        Statistic | None, typer.Option(help="Default: the mean of a share, else the median.")
    ] = None,
    phase: Annotated[int | None, typer.Option(min=0, help="Default: the last.")] = None,
    along: Annotated[
        str | None, typer.Option(metavar="KEY", help="The varied key for the x axis.")
    ] = None,
    title: str = "",
    x_label: str | None = None,
    y_label: str | None = None,
    label: Annotated[
        list[str] | None,
        typer.Option(metavar="OLD=NEW", help="Rename a line or a category. May be repeated."),
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B", help="Keep these values of a varied key. May be repeated."),
    ] = None,
    size: Annotated[str | None, typer.Option(help="Like 3.5x2.5in or 9x6cm.")] = None,
    no_trials: Annotated[
        bool, typer.Option("--no-trials", help="Leave out the trials' dots.")
    ] = False,
    force: Force = False,
) -> None:
    """Draw one figure from a sweep's stored trials, with labels and a size of your choice."""
    from testbed.report import sweep_summary
    from testbed.report.figures import draw
    from testbed.report.sweep_labels import MEASURES
    from testbed.results import confirmation, sweep_folder, sweep_tables
    from testbed.results.run_folder import SWEEP, stored_data, unusable, write_whole

    if (kind := out.suffix[1:].lower()) not in _FORMATS:
        raise BadInput(f"--out: end the name in .{', .'.join(_FORMATS)}")
    if measure not in MEASURES:
        begun = [name for name in MEASURES if name.startswith(measure)]  # the usual one is first
        hint = did_you_mean(measure, begun[:1] or MEASURES) or f"; use {', '.join(MEASURES)}"
        raise BadInput(f"--measure: {quoted(measure)} is not known{hint}")
    if not (folder / SWEEP).exists():
        raise BadInput(f"{folder} has no {SWEEP}; name the folder of a sweep")
    refuse_existing(out, force)
    inches, names = _inches(size) if size else None, dict(map(_renaming, label or ()))
    with stored_data(folder):
        rows = [row for each in sweep_folder.stored(folder) for row in sweep_tables.rows_of(*each)]
        replays = confirmation.replays(rows, sweep_folder.confirmations(folder))
    varied = list(sweep_folder.planned(folder)[0].point)
    for written in only or ():
        rows = _chosen(rows, varied, written)
    of_mean = statistic == "mean" if statistic else measure.endswith("_share")
    picture = sweep_summary.plot(
        rows,
        varied,
        measure,
        "mean" if of_mean else "median",
        replays,
        along,
        phase,
    )
    if not picture.lines:
        raise BadInput(f"--measure: no trial has a value of {measure} in that phase")
    own = picture.y_label if y_label is None else y_label
    if sweep_tables.is_computed(rows) and "model" not in f"{title} {own}".lower():
        own += " (model)"
    picture = replace(
        sweep_summary.relabelled(picture, names),
        title=title,
        x_label=picture.x_label if x_label is None else x_label,
        y_label=own,
        inches=inches,
    )
    try:
        drawn = draw(title, replace(picture, trials={}) if no_trials else picture, [kind])
        write_whole(out, drawn[kind])
    except OSError as error:
        raise unusable(out, error) from None
    print(f"figure: {out}")
