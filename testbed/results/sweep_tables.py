"""From trials' results to a tidy table, and to medians with their confidence intervals."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from statistics import median
from typing import Any, NamedTuple

from testbed.defences.base.findings import Cell, Finding, Plot
from testbed.results.result import Phase, Result
from testbed.results.sweep_folder import Trial
from testbed.scenario.expect import Outcome

CONFIDENCE = 0.95

_TRAFFIC = "updates", "update_bytes", "gate_messages", "gate_bytes"
MEASURES = "fooled_share", "delivered_share", "convergence_s", "first_alarm_s", *_TRAFFIC
_ABOUT = ("warm", "phase", "phase_name", "converged", "saturated", "warnings")
_PLOTTED = {"fooled_share": "share of ASes fooled", "convergence_s": "convergence (s)"}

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


def measures(phase: Phase) -> Row:
    """Shares are of the pairs of a watched address and an AS that does not attack it."""
    fates = [
        fate.outcome
        for address, by_as in phase.traffic.items()
        for asn, fate in by_as.items()
        if asn not in phase.attackers[address]
    ]
    counts = sum(map(len, phase.fooled.values())), fates.count(Outcome.DELIVERED)
    fooled, delivered = (round(count / len(fates), 6) if fates else None for count in counts)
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
    return {TRUSTED: " and ".join(sorted(parts)) or "no", "attack_unsent": unsent}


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
    ]
    return Finding("trials", "Trials", columns, [[row.get(key) for key in columns] for row in rows])


def _number(written: str) -> float | None:
    try:
        value = float(written.removesuffix("%"))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _plot(varied: Sequence[str], last: dict[tuple[str, ...], list[Row]], measure: str) -> Plot:
    """The first key that has several values goes along the axis; the others make the lines."""
    values = [list(dict.fromkeys(column)) for column in zip(*last, strict=True)]
    along, *others = telling(varied, last) or [0]
    numbers = {value: _number(value) for value in values[along]}
    named = None in numbers.values()
    lines: dict[str, list[tuple[float, float]]] = {}
    intervals: dict[str, list[tuple[float, float, float]]] = {}
    for point, rows in last.items():
        x = values[along].index(point[along]) if named else numbers[point[along]] or 0
        label = ", ".join(f"{varied[at]} = {point[at]}" for at in others) or "median"
        _, middle, low, high = estimate(row[measure] for row in rows)
        if middle is not None:
            lines[label] = sorted([*lines.get(label, ()), (x, middle)])
        if low is not None and high is not None:
            intervals.setdefault(label, []).append((x, low, high))
    return Plot(varied[along], _PLOTTED[measure], lines, intervals, values[along] if named else ())


def interval(found: Estimate, form: str) -> str:
    if found.median is None:
        return ""
    bounds = f" ({found.low:{form}} to {found.high:{form}})" if found.low is not None else ""
    return f"{found.median:{form}}{bounds}"


def unsent_remark(rows: Sequence[Row]) -> str:
    trials = len({row["trial"] for row in rows if row.get("attack_unsent")})
    return f"In {trials:,} of the trials an attack never left the attacker." if trials else ""


def summary(rows: Sequence[Row], varied: Sequence[str]) -> tuple[Finding, Finding]:
    """For the file, with every phase and measure; and for the terminal, with the last phase."""
    varied = case_keys(rows, varied)
    groups: dict[tuple[Cell, ...], list[Row]] = {}
    last: dict[tuple[str, ...], list[Row]] = {}
    for row in (row for row in rows if "error" not in row):
        point = tuple(row[key] for key in varied)
        groups.setdefault((*point, row["phase"]), []).append(row)
        if row["last"]:
            last.setdefault(point, []).append(row)
    every = [
        [*key, m, *estimate(row[m] for row in group)]
        for key, group in groups.items()
        for m in MEASURES
    ]
    plots = {m: _plot(varied, last, m) for m in _PLOTTED} if varied and last else {}
    columns = [*varied, "phase", "measure", "n", "median", "low", "high"]
    several = telling(varied, last)
    shown: list[list[Cell]] = [
        [
            *(point[at] for at in several),
            len(group),
            interval(estimate(row["fooled_share"] for row in group), ".0%"),
            interval(estimate(row["convergence_s"] for row in group), ".3f"),
            sum(row["saturated"] or row["warnings"] > 0 or not row["converged"] for row in group),
        ]
        for point, group in last.items()
    ]
    return Finding("summary", "The last phase", columns, every, more_plots=plots), Finding(
        "",
        f"The last phase: medians, with {CONFIDENCE:.0%} confidence intervals from 6 repeats on",
        [*(varied[at] for at in several), "trials", "fooled", "convergence s", "in doubt"],
        shown,
        "A trial is in doubt if it did not converge, saturated the CPUs or had a warning. "
        + unsent_remark(rows),
    )
