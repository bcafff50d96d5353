"""The next-hop paper's gadgets under each defence, and then in partial deployment."""

import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from statistics import median
from typing import Any

from testbed.bgp.relationships import Role
from testbed.defences.base.findings import Cell, Finding, Plot
from testbed.experiments.papers.trials import Progress, in_doubt, play
from testbed.inputs.errors import BadInput
from testbed.inputs.shipped import shipped
from testbed.results.result import Phase, Result
from testbed.scenario.load import from_data, load
from testbed.scenario.model import Scenario
from testbed.topology.graph import AsGraph

DEFENCES = {"none": None, "loop": "loop", "path": "sbgp", "next-hop": "next_hop"}

# Whether the paper has the lie detected or prevented, where it says.
PAPER = {
    "nonexistent-path": {"next-hop": True},
    "inconsistent-policy": {"loop": False, "path": False, "next-hop": True},
    "bowtie": {"next-hop": False},
    "bowtie-unlinked": {"path": True, "next-hop": False},
    "grandma": {"next-hop": True},
    "false-loop": {},
    "bad": {},
}

Play = Callable[[str, Scenario], Result]
Trial = tuple[int, int, int]
"""The percentage of ASes that verify, the TTL, and the seed."""


def _loaded(data: dict[str, Any]) -> Scenario:
    return from_data(data, "reproduce next-hop")


def verdict(phase: Phase) -> str:
    if not phase.converged:
        return "never settles"
    if not any(phase.fooled.values()):
        return "prevented"
    accusers = sorted({alarm.by for alarm in phase.alarms})
    return f"caught by {', '.join(map(str, accusers))}" if accusers else "missed"


def gadget_verdicts(play: Play) -> Finding:
    rows: list[list[Cell]] = []
    differing = []
    for gadget, says in PAPER.items():
        written = load(shipped("scenarios") / f"gadget-{gadget}.yaml").as_data()
        del written["expect"]
        row: list[Cell] = [written["name"]]
        for column, defence in DEFENCES.items():
            scenario = _loaded(
                written | {"defences": {defence: {"ases": "all"}} if defence else {}}
            )
            last = play(f"{gadget}-{column}", scenario).phases[-1]
            row.append(verdict(last))
            if says.get(column) == (row[-1] == "missed"):
                differing.append(f"{row[0]} under {column} verification")
        rows.append([*row, round(last.alarms[0].at_s, 2) if last.alarms else None])
    stated = sum(map(len, PAPER.values()))
    return Finding(
        "gadgets",
        "The gadgets on real routers, by kind of verification",
        ["gadget", *DEFENCES, "alarm at s"],
        rows,
        f"Of the paper's {stated} verdicts, {stated - len(differing)} are the same here"
        + (f"; these are not: {'; '.join(differing)}." if differing else "."),
    )


def shortcuts(graph: AsGraph, number: int, seed: int) -> list[tuple[int, int]]:
    """Liars, which have customers, each with an origin that it can reach but has no link to."""
    transit = [asn for asn in graph.ases if graph.having_role(asn, Role.CUSTOMER)]
    pairs = [
        (liar, origin)
        for origin in graph.ases
        for liar in sorted(graph.valley_free_paths(origin).keys() & transit)
        if liar != origin and origin not in graph.neighbours(liar)
    ]
    if not pairs:
        raise BadInput("--size: in so small a cut no AS has a link to make up; use a larger one")
    return random.Random(seed).sample(pairs, min(number, len(pairs)))


@dataclass(frozen=True)
class Parameters:
    caida: Path
    size: int
    lies: int
    shares: Sequence[int]
    ttls: Sequence[int]
    repeats: int = 1

    def scenarios(self) -> dict[Trial, Scenario]:
        """Each lie is about a prefix of its own, so they can all be told at once."""
        scenarios = {}
        for seed in range(1, self.repeats + 1):
            topology = {"file": str(self.caida.absolute()), "size": self.size}
            cut = _loaded({"topology": topology, "origins": {}, "seed": seed})
            written = {key: cut.as_data()[key] for key in ("topology", "seed")}
            written |= {"origins": {}, "events": []}
            for number, (liar, origin) in enumerate(shortcuts(cut.graph, self.lies, seed)):
                written["origins"].setdefault(origin, []).append(prefix := f"198.18.{number}.0/24")
                lie = {"by": liar, "prefix": prefix, "path": [liar, origin]}
                lie["to"] = cut.graph.having_role(liar, Role.CUSTOMER)
                written["events"].append({"lie": lie, "at": 0})
            for share, ttl in product(self.shares, self.ttls):
                options = {"ases": f"{share}%", "ttl": ttl, "interval": 0}
                scenarios[share, ttl, seed] = _loaded(written | {"defences": {"next_hop": options}})
        return scenarios


def partial_deployment(scenarios: dict[Trial, Scenario], play: Play) -> Finding:
    results: dict[tuple[int, int], list[Result]] = {}
    for (share, ttl, seed), scenario in scenarios.items():
        result = play(f"{share}-percent-ttl-{ttl}-{seed}", scenario)
        results.setdefault((share, ttl), []).append(result)
    rows: list[list[Any]] = []
    for (share, ttl), runs in results.items():
        believed, times, told, queries, messages = 0, [], 0, 0, 0
        for result in runs:
            phase = result.phases[-1]
            first = {alarm.evidence["prefix"]: alarm.at_s for alarm in reversed(phase.alarms)}
            for event, fooled in zip(result.scenario["events"], phase.fooled.values(), strict=True):
                told, believed = told + 1, believed + bool(fooled)
                if fooled and (prefix := event["lie"]["prefix"][0]) in first:
                    times.append(first[prefix])
            spent = result.defences["next_hop"]["per_phase"][1:]
            queries += sum(each["queries_sent"] + each["answers_sent"] for each in spent)
            messages += phase.gate_messages or 0
        caught = round(100 * len(times) / believed) if believed else None
        alarm_s = round(median(times), 2) if times else None
        costs = round(queries / told), round(messages / told)
        doubt = sum(in_doubt(r.phases[-1]) or not r.phases[-1].converged for r in runs)
        rows.append([share, ttl, believed, caught, alarm_s, *costs, doubt])
    columns = [
        "share %",
        "TTL",
        "believed",
        "caught %",
        "alarm at s",
        "entries",
        "messages",
        "in doubt",
    ]

    def plot(column: str, label: str) -> Plot:
        lines: dict[str, list[tuple[float, float]]] = {}
        for row in rows:
            if (value := row[columns.index(column)]) is not None:
                lines.setdefault(f"TTL {row[1]}", []).append((row[0], value))
        return Plot("ASes that verify (%)", label, lines)

    return Finding(
        "detection",
        "Detection of a made-up link, against deployment and TTL",
        columns,
        rows,
        "The paper has no figures for this. Caught is of the lies that drew some AS's traffic. "
        "Entries (queries and answers, on each link) and messages (their batches) are per lie.",
        plot("caught %", "lies caught (%)"),
        {
            "time-to-alarm": plot("alarm at s", "median time to alarm (s)"),
            "messages": plot("entries", "queries and answers per lie"),
        },
    )


def reproduce(
    scenarios: dict[Trial, Scenario], gadgets: bool, runs: Path, force: bool, progress: Progress
) -> Iterator[Finding]:
    def run(name: str, scenario: Scenario) -> Result:
        return play(scenario, runs / name, force, progress)

    if gadgets:
        yield gadget_verdicts(run)
    yield partial_deployment(scenarios, run)
