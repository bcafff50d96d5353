"""The trials in a sweep's report: a list of all, one for each point, and each by itself."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from testbed.defences.base.findings import Cell, Finding
from testbed.report import sweep_labels as labels
from testbed.report.page import MOST_ROWS, Detail, Link
from testbed.report.words import counted, percent
from testbed.results.sweep_folder import Trial, files_of
from testbed.results.sweep_tables import Row

MOST_DETAILS = 2000
_MEASURES = "convergence_s", "updates", "first_alarm_s"
_BACK = Link("Back to the summary", "#chapter-1")


def _share(row: Row) -> Cell:
    return None if row.get("fooled_share") is None else percent(row["fooled_share"])


def _remarks(row: Row) -> Iterator[str]:
    yield from filter(None, [row.get("error"), *row.get("warned", ())[:1]])
    words = {
        "timed_out": "did not converge",
        "attack_unsent": "an attack never left the attacker",
        "saturated": "CPUs saturated",
    }
    yield from (text for key, text in words.items() if row.get(key))
    yield from ["an expectation failed"] * (row.get("passed") is False)


def point_of(trial: Trial) -> str:
    """With the ASes that were drawn."""
    values = {**trial.point, **{key: f"AS {asn}" for key, asn in trial.drawn.items()}}
    return labels.case_in_words(list(values), list(values.values()))


def table(rows: Sequence[Row], varied: Sequence[str]) -> Finding:
    """Each in its last phase. A key whose AS is drawn shows that AS."""
    last = [row for row in rows if row.get("last", True)]
    drawn = {key: [row.get(f"{key} drawn", row[key]) for row in last] for key in varied}
    drawn |= {key: [row[key] for row in last] for key in ("attacker", "victim") if key in last[0]}
    keys = [key for key, values in drawn.items() if len(set(values)) > 1]
    cells: list[list[Cell]] = [
        [
            row["trial"],
            _share(row),
            *(labels.value_in_words(str(drawn[key][at])) for key in keys),
            *map(row.get, _MEASURES),
            "; ".join(_remarks(row)) or None,
        ]
        for at, row in enumerate(last)
    ]
    columns = ["trial", "ASes fooled", *map(labels.key_in_words, keys)]
    columns += [*(labels.MEASURES[name].label for name in _MEASURES), "remarks"]
    remark = (
        "A trial's number leads to its phases. `testbed report DIR --trials` writes a full report "
        "for each, and trials.csv has every measure."
    )
    links = [f"#trial-{row['trial']}" * (row["trial"] <= MOST_DETAILS) for row in last]
    return Finding("trials", "Trials", columns, cells, remark, links=links)


def details(
    folder: Path,
    rows: Sequence[Row],
    trials: Sequence[Trial],
    verdicts: Mapping[int, str],
    points: Sequence[tuple[str, Sequence[Row]]],
) -> Iterator[Detail]:
    """`points`: each row of the summary in words, with its trials. The nth is at #point-n."""
    point_links: dict[int, Link] = {}
    for at, (point, own) in enumerate(points[:MOST_ROWS], start=1):
        listed = replace(table(own, list(trials[0].point)), title=point)
        about = f"{counted(len(own), 'trial')}, each after its last event."
        yield Detail(f"point-{at}", f"The trials at {point}", about, listed, [_BACK])
        link = Link("All the trials of this point", f"#point-{at}")
        point_links |= dict.fromkeys((row["trial"] for row in own), link)
    by_trial: dict[int, list[Row]] = {}
    for row in (row for row in rows if row["trial"] <= MOST_DETAILS):
        by_trial.setdefault(row["trial"], []).append(row)
    columns = ["phase", "ASes fooled", *(labels.MEASURES[name].label for name in _MEASURES)]
    for number, own in by_trial.items():
        trial, title = trials[number - 1], f"Trial {number}"
        phases: list[list[Cell]] = [
            [f"[{row['phase']}] {row['phase_name']}", _share(row), *map(row.get, _MEASURES)]
            for row in own
            if "phase" in row
        ]
        about = f"Repeat {trial.repeat} at {point_of(trial) or 'the only point'}. "
        about += verdicts.get(number) or f"It failed: {own[0].get('error')}"
        links = [*filter(None, [point_links.get(number)]), _BACK]
        links += [Link(Path(file).name, file) for file in files_of(folder, number)]
        yield Detail(f"trial-{number}", title, about, Finding("", title, columns, phases), links)
