"""From trials' results to a tidy table, and to medians with their confidence intervals."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from statistics import median
from typing import Any, NamedTuple

from testbed.defences.base.findings import Cell, Confirmed, Finding, Plot
from testbed.results.intervals import CONFIDENCE as CONFIDENCE
from testbed.results.intervals import mean_interval
from testbed.results.result import Phase, Result
from testbed.results.sweep_folder import Trial
from testbed.scenario.expect import Outcome

_TRAFFIC = "updates", "update_bytes", "gate_messages", "gate_bytes"
MEASURES = "fooled_share", "delivered_share", "convergence_s", "first_alarm_s", *_TRAFFIC
_ABOUT = ("warm", "phase", "phase_name", "converged", "saturated", "warnings")
_PLOTTED = {
    "fooled_share": "share of ASes fooled",
    "mean_fooled_share": "mean share of ASes fooled",
    "convergence_s": "convergence (s)",
}
MEANS = "mean", "mean_low", "mean_high"

TRUSTED = "trusted_attacker"

Row = dict[str, Any]


class Estimate(NamedTuple):
    n: int
    median: float | None
    low: float | None
    high: float | None


def estimate(values: Iterable[float | None]) -> Estimate:
    """The interval is between order statistics: it assumes no distribution, and needs 6 values."""
    ordered = sorted(value for value in values if value is not None)
    n, left_out, tail = len(ordered), -1, 0.0
    for k in range(n // 2):
        tail += math.exp(
            math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1) - n * math.log(2)
        )
        if 2 * tail > 1 - CONFIDENCE:
            break
        left_out = k
    bounds = (ordered[left_out], ordered[n - 1 - left_out]) if left_out >= 0 else (None, None)
    return Estimate(n, round(median(ordered), 6) if ordered else None, *bounds)


def mean_of(rows: Iterable[Row], measure: str) -> tuple[float | None, float | None, float | None]:
    most = 1.0 if measure.endswith("_share") else math.inf
    least = -math.inf if measure.startswith("added") else 0.0
    return mean_interval((row.get(measure) for row in rows), most, least)


def is_computed(rows: Iterable[Row]) -> bool:
    return any(row.get("engine") == "model" for row in rows)


def _tally(phase: Phase) -> tuple[int, int, int]:
    """Of the pairs of a watched address and an AS that does not attack it: all, fooled, served."""
    if counts := phase.counts.values():
        delivered = sum(each.outcomes[Outcome.DELIVERED] for each in counts)
        return sum(each.ases for each in counts), sum(each.fooled for each in counts), delivered
    fates = [
        fate.outcome
        for address, by_as in phase.traffic.items()
        for asn, fate in by_as.items()
        if asn not in phase.attackers[address]
    ]
    return len(fates), sum(map(len, phase.fooled.values())), fates.count(Outcome.DELIVERED)


def measures(phase: Phase) -> Row:
    pairs, *counts = _tally(phase)
    fooled, delivered = (round(count / pairs, 6) if pairs else None for count in counts)
    known = ("converged", "saturated", *(() if phase.kept else MEASURES))
    return (
        dict.fromkeys(MEASURES)
        | {key: getattr(phase, key, None) for key in known}
        | {
            "fooled_share": fooled,
            "delivered_share": delivered,
            "first_alarm_s": min((alarm.at_s for alarm in phase.alarms), default=None),
            "phase_name": phase.name,
            "warnings": len(phase.warnings),
        }
    )


def labels(result: Result) -> Row:
    """What sets a trial apart from others at the same point."""
    parts = {each.part for phase in result.phases for each in phase.trusted_attackers}
    unsent = any(phase.unsent for phase in result.phases)
    return {
        TRUSTED: " and ".join(sorted(parts)) or "no",
        "attack_unsent": unsent,
        "engine": result.engine,
    }


def case_keys(rows: Sequence[Row], varied: Sequence[str]) -> list[str]:
    """Trials whose attacker a defence trusts are never pooled with the others."""
    return [*varied, TRUSTED] if any(row.get(TRUSTED, "no") != "no" for row in rows) else [*varied]


def telling(keys: Sequence[str], cases: Collection[tuple[str, ...]]) -> list[int]:
    """The places of the keys that a case's label needs."""
    return [at for at, key in enumerate(keys) if key == TRUSTED or len({c[at] for c in cases}) > 1]


def rows_of(number: int, trial: Trial, result: Result | str) -> Iterator[Row]:
    """One for each phase; or one alone for a trial that failed."""
    row: Row = {"trial": number, "repeat": trial.repeat, "trial_seed": trial.scenario["seed"]}
    row |= {**trial.point, **{f"{name} drawn": asn for name, asn in trial.drawn.items()}}
    if isinstance(result, str):
        yield row | {"error": result}
    else:
        row |= labels(result)
        for at, phase in enumerate(result.phases):
            last = at == len(result.phases) - 1
            yield (
                row
                | measures(phase)
                | {"phase": at, "last": last, "warm": result.warm, "passed": result.passed}
            )


def tidy(rows: Sequence[Row], varied: Sequence[str]) -> Finding:
    drawn = [f"{key} drawn" for key in varied if any(f"{key} drawn" in row for row in rows)]
    columns = [
        "trial",
        "repeat",
        "trial_seed",
        *varied,
        *drawn,
        *_ABOUT,
        *MEASURES,
        "passed",
        "error",
        TRUSTED,
        "attack_unsent",
        "engine",
    ]
    return Finding("trials", "Trials", columns, [[row.get(key) for key in columns] for row in rows])


def _number(written: str) -> float | None:
    try:
        value = float(written.removesuffix("%"))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _plot(
    varied: Sequence[str],
    last: dict[tuple[str, ...], list[Row]],
    name: str,
    replays: Mapping[int, Row],
) -> Plot:
    """The first key that has several values goes along the axis; the others make the lines."""
    values = [list(dict.fromkeys(column)) for column in zip(*last, strict=True)]
    along, *others = telling(varied, last) or [0]
    numbers = {value: _number(value) for value in values[along]}
    named, measure = None in numbers.values(), name.removeprefix("mean_")
    lines: dict[str, list[tuple[float, float]]] = {}
    intervals: dict[str, list[tuple[float, float, float]]] = {}
    confirmed: dict[str, list[Confirmed]] = {}
    for point, rows in last.items():
        x = values[along].index(point[along]) if named else numbers[point[along]] or 0
        label = ", ".join(f"{varied[at]} = {point[at]}" for at in others)
        label = label or ("median" if measure == name else "mean")
        middle, low, high = (
            estimate(row[measure] for row in rows)[1:]
            if measure == name
            else mean_of(rows, measure)
        )
        if middle is not None:
            lines[label] = sorted([*lines.get(label, ()), (x, middle)])
        if low is not None and high is not None:
            intervals.setdefault(label, []).append((x, low, high))
        for replay in (replays.get(row["trial"], {}) for row in rows):
            if replay.get("lab_share") is not None:
                shares = map(replay.__getitem__, ("model_share", "lab_share", "low", "high"))
                confirmed.setdefault(label, []).append(Confirmed(x, *shares))
    title = _PLOTTED[name] + " (model)" * any(map(is_computed, last.values()))
    ticks = values[along] if named else ()
    unit = " (%)" * all(value.endswith("%") for value in values[along])
    return Plot(varied[along] + unit, title, lines, intervals, ticks, confirmed=confirmed)


def interval(found: Estimate, form: str) -> str:
    if found.median is None:
        return ""
    bounds = f" ({found.low:{form}} to {found.high:{form}})" if found.low is not None else ""
    return f"{found.median:{form}}{bounds}"


def unsent_remark(rows: Sequence[Row]) -> str:
    trials = len({row["trial"] for row in rows if row.get("attack_unsent")})
    return f"In {trials:,} of the trials an attack never left the attacker." if trials else ""


def summary(
    rows: Sequence[Row], varied: Sequence[str], replays: Mapping[int, Row] | None = None
) -> tuple[Finding, Finding]:
    """For the file, with every phase and measure; and for the terminal, with the last phase."""
    varied, computed = case_keys(rows, varied), is_computed(rows)
    groups: dict[tuple[Cell, ...], list[Row]] = {}
    last: dict[tuple[str, ...], list[Row]] = {}
    for row in (row for row in rows if "error" not in row):
        point = tuple(row[key] for key in varied)
        groups.setdefault((*point, row["phase"]), []).append(row)
        if row["last"]:
            last.setdefault(point, []).append(row)
    every = [
        [*key, m, *estimate(row[m] for row in group), *mean_of(group, m), group[0]["engine"]]
        for key, group in groups.items()
        for m in MEASURES
    ]
    plotted = (
        name for name in _PLOTTED if varied and last and not (computed and name.endswith("_s"))
    )
    plots = {name: _plot(varied, last, name, replays or {}) for name in plotted}
    columns = [*varied, "phase", "measure", "n", "median", "low", "high", *MEANS, "engine"]
    several = telling(varied, last)
    form = ".1%" if computed else ".0%"

    def own_cells(group: Sequence[Row]) -> list[Cell]:
        if computed:
            mean = Estimate(len(group), *mean_of(group, "fooled_share"))
            return [interval(mean, form), sum(row["warnings"] > 0 for row in group)]
        doubted = sum(
            row["saturated"] or row["warnings"] > 0 or not row["converged"] for row in group
        )
        return [interval(estimate(row["convergence_s"] for row in group), ".3f"), doubted]

    shown: list[list[Cell]] = [
        [
            *(point[at] for at in several),
            len(group),
            interval(estimate(row["fooled_share"] for row in group), form),
            *own_cells(group),
        ]
        for point, group in last.items()
    ]
    title, own = (
        "The last phase" + ", by the model" * computed,
        "mean" if computed else "convergence s",
    )
    doubts = (
        "had a warning" if computed else "did not converge, saturated the CPUs or had a warning"
    )
    return Finding("summary", title, columns, every, more_plots=plots), Finding(
        "",
        f"{title}: medians, with {CONFIDENCE:.0%} confidence intervals from 6 repeats on",
        [*(varied[at] for at in several), "trials", "fooled", own, "in doubt"],
        shown,
        f"A trial is in doubt if it {doubts}. {unsent_remark(rows)}",
    )
