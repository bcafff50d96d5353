"""The CoISM paper's figures: 1 and 2 on real routers, and 9 in memory and on routers."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from typing import Any

from testbed.defences.base.findings import Cell, Finding, Plot
from testbed.defences.coism.options import CoismOptions
from testbed.defences.coism.results import benefit, effective_coverage, overhead
from testbed.experiments.papers import coism_in_lab
from testbed.experiments.papers.coism_in_memory import Workload, share
from testbed.experiments.papers.trials import Claim, Labs, Mean, Output
from testbed.inputs.shipped import shipped
from testbed.lab.system.processes import cpu_count
from testbed.results.result import Result
from testbed.scenario.load import from_data, load

TARGET = 0.9  # the paper's T

_LETTERS = dict(enumerate("ABCDEF", start=1))


def _named(ases: Sequence[int]) -> str:
    return " ".join(_LETTERS[asn] for asn in ases) or "none"


def _play(name: str, labs: Labs, option: str, *values: str) -> dict[str, Result]:
    written = load(shipped("scenarios") / f"{name}.yaml").as_data()
    del written["expect"]
    defences = ({"coism": written["defences"]["coism"] | {option: value}} for value in values)
    scenarios = (from_data(written | {"defences": each}, "reproduce coism") for each in defences)
    runs = labs.play({(name, value): each for value, each in zip(values, scenarios, strict=True)})
    return dict(zip(values, runs.values(), strict=True))


def _fooled(result: Result, phase: int) -> str:
    return _named(next(iter(result.phases[phase].fooled.values())))


def figure_1(labs: Labs) -> Finding:
    rows: list[list[Cell]] = []
    for action, result in _play("coism", labs, "action", "report", "drop").items():
        for attack in result.defences["coism"]["attacks"]:
            phase, informed = attack["phase"], max(attack["informed_s"].values(), default=None)
            classes = (_named(attack[kind]) for kind in ("infected", "immune", "isolated"))
            row = [result.phases[phase].name, action, *classes, _fooled(result, phase)]
            rows.append([*row, informed and round(informed, 3)])
    return Finding(
        "figure-1",
        "Figure 1, on real routers",
        ["attack", "action", "infected", "immune", "isolated", "fooled", "informed by s"],
        rows,
        "The paper has A and B infected, C immune and D isolated. Here a notice can outrun the "
        "route and make B immune; and where A drops the route at once, it reaches nobody else.",
    )


def figure_2(labs: Labs) -> Iterator[Output]:
    rows: list[list[Cell]] = []
    for scheme, result in _play(
        "coism-blind-spot", labs, "scheme", "irv", "coism", "flooding"
    ).items():
        for spent in result.defences["coism"]["per_phase"][1:]:
            phase = spent["phase"]
            counts = (spent[key] for key in ("requests_received", "notices_received", "messages"))
            rows.append([scheme, result.phases[phase].name, _fooled(result, phase), *counts])
    yield Finding(
        "figure-2",
        "Figure 2, on real routers",
        ["scheme", "route", "fooled", "requests", "notices", "all messages"],
        rows,
        "In the paper, IRV leaves all three routes unresolved, and CoISM resolves them.",
    )
    irv, coism = (sum(r[0] == s and r[2] == "none" for r in rows) for s in ("irv", "coism"))
    ours = f"{coism} of 3; IRV resolves {irv}"
    yield Claim(
        "It resolves routes that IRV cannot.", "3 of 3", "its Figure 2; exact", ours, coism > irv
    )


def _percent(part: int, whole: int) -> float | None:
    return round(100 * int(part) / int(whole), 1) if whole else None


def curves(workload: Workload, scheme: str) -> list[list[Any]]:
    tally = share(
        workload, CoismOptions(scheme=scheme, search="printed", acknowledgements="printed")
    )
    return [
        [
            scheme,
            workload.subjects_each or "any",
            workload.monitors,
            number + 1,
            *(
                measure(tally.sharing(number))
                for measure in (effective_coverage, benefit, overhead)
            ),
            _percent(tally.warned[number], tally.infected[number]),
            _percent(tally.validated[number], tally.requests[number]),
            round(int(tally.letters[number]) / workload.monitors / workload.messages, 1),
        ]
        for number in range(workload.rounds)
    ]


_COLUMNS = ["scheme", "subjects", "monitors", "round", "coverage", "benefit", "overhead"]
_COLUMNS += ["warned %", "validated %", "letters"]


def figure_9(sizes: Sequence[int], subjects: int, repeats: int, labs: Labs) -> Iterator[Output]:
    labs.progress("the experiment in memory")
    variants = (("coism", subjects), ("coism", None), ("flooding", subjects), ("irv", subjects))
    trials = [(Workload(size, each), scheme) for size in sizes[::-1] for scheme, each in variants]
    again = [
        (replace(each, seed=seed), scheme)
        for each, scheme in trials
        if each.monitors == sizes[0]
        or (each.monitors, scheme, each.subjects_each) == (sizes[-1], "coism", subjects)
        for seed in range(2, repeats + 1)
    ]
    with ProcessPoolExecutor(cpu_count(), get_context("spawn")) as pool:
        every_seed = list(pool.map(curves, *zip(*trials, *again, strict=True)))
    series = sorted(every_seed[: len(trials)], key=lambda rows: rows[0][2])

    def plot(column: str, label: str, beside: bool) -> Plot:
        lines, at = {}, _COLUMNS.index(column)
        for rows in series:
            scheme, each, size = rows[0][:3]
            if size == sizes[-1] if beside else (scheme, each) == variants[0]:
                name = f"{scheme}, {each} subjects" if beside else f"{size} monitors"
                lines[name] = [(row[3], row[at]) for row in rows if row[at] is not None]
        return Plot("round", label, lines)

    labels = {
        "coverage": "effective coverage",
        "benefit": "mean benefit",
        "overhead": "monitors covered per message",
    }
    plots = {
        f"figure-9-{column}{'-baselines' * beside}": plot(column, label, beside)
        for column, label in labels.items()
        for beside in (False, True)
    }
    related, scattered = (
        next((f"in round {row[3]}" for row in rows if row[4] >= TARGET), "in no round")
        for rows in series[-len(variants) :][:2]
    )
    every = [row for rows in series for row in rows]
    yield Finding(
        "figure-9",
        "Figure 9, in memory: the defence's code without routers",
        _COLUMNS,
        every,
        f"In the paper, effective coverage tends to 1. With {sizes[-1]} monitors it reaches "
        f"{TARGET} {related} if each reports on {subjects} ASes, and {scattered} if on any. "
        "Letters are per message made, with answers and acknowledgements. The file has all rounds.",
        more_plots=plots,
        shown=[row for rows in series for row in (rows[0], rows[-1])],
    )
    yield from _claims(every_seed, sizes, subjects)


def _claims(
    series: Sequence[list[list[Any]]], sizes: Sequence[int], subjects: int
) -> Iterator[Claim]:
    def values(
        column: str,
        number: int,
        scheme: str = "coism",
        each: object = subjects,
        size: int = sizes[0],
    ) -> list[float]:
        own = (rows for rows in series if rows[0][:3] == [scheme, each, size])
        return [rows[number - 1][_COLUMNS.index(column)] for rows in own]

    def less(one: Sequence[float], other: Sequence[float]) -> Mean:
        return Mean.of(a - b for a, b in zip(one, other, strict=True))

    def ratio(column: str) -> Mean:
        pairs = zip(values(column, last), values(column, last, "flooding"), strict=True)
        return Mean.of(a / b for a, b in pairs)

    last, coverage = Workload.rounds, Mean.of(values("coverage", Workload.rounds), 0, 1)
    setting = f"its workload in memory, {sizes[0]} monitors, {len(values('coverage', 1))} seeds"
    scattered = Mean.of(values("coverage", last, each="any"), 0, 1)
    ours = f"{coverage:.3f} in round {last}; {scattered:.3f} if each reports on any AS"
    yield Claim(
        "Effective coverage tends to 1.", "Figure 9a", setting, ours, coverage.exceeds(TARGET)
    )
    behind = less(values("coverage", 3), values("coverage", 3, size=sizes[-1]))
    ours = f"coverage in round 3 is {behind:.3f} lower with {sizes[-1]:,} monitors"
    yield Claim("More monitors slow that down.", "Figure 9a", setting, ours, behind.exceeds(0))
    growth = less(values("benefit", last), values("benefit", 1))
    ours = f"{Mean.of(values('benefit', 1)):.3f} in round 1; {growth:+.3f} by round {last}"
    yield Claim("Benefit grows with the rounds.", "Figure 9b", setting, ours, growth.exceeds(0))
    ours = f"{ratio('overhead'):.0%} of it by the paper's measure; "
    ours += f"{ratio('letters'):.0%} if acknowledgements count too"
    saving = less(values("overhead", last, "flooding"), values("overhead", last))
    yield Claim("Overhead is below flooding's.", "Figure 9c", setting, ours, saving.exceeds(0))


def reproduce(
    sizes: Sequence[int], subjects: int, repeats: int, on_routers: bool, labs: Labs
) -> Iterator[Output]:
    if on_routers:
        yield figure_1(labs)
        yield from figure_2(labs)
    yield from figure_9(sizes, subjects, repeats, labs)
    if on_routers and (large := [size for size in sizes if size >= coism_in_lab.LEAST_MONITORS]):
        yield from coism_in_lab.figure_9(large[0], repeats, labs)
