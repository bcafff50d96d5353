"""The AIRS paper's experiment (section 4) on real routers, and its costs (section 2.5)."""

from collections.abc import Iterator
from dataclasses import dataclass
from ipaddress import ip_network
from itertools import islice
from pathlib import Path
from statistics import fmean
from typing import Any

from testbed.defences import Noted
from testbed.defences.airs.formulas import cost_alone, cost_as_member, storage_bytes
from testbed.defences.base.findings import Cell, Finding, Plot
from testbed.experiments.papers.trials import Progress, play_to_rest
from testbed.results.records import parse_record
from testbed.results.result import Result
from testbed.results.run_folder import EVENTS
from testbed.scenario.load import from_data
from testbed.scenario.model import Scenario

A, B, C, D, E, F, G = range(1, 8)
PREFIXES_A_ROUND, GOOD_ROUTES = 50, 1000

PAPER_ASES, PAPER_DEGREE = 29_167, 3
PAPER_COSTS = {"alone": (1_166_640, 349_992), "member": (116_664, 29_178)}

_SOURCE = "reproduce airs"


@dataclass(frozen=True)
class Parameters:
    caida: Path
    size: int
    rounds: int
    slander: float

    def experiment(self, screening: str) -> Scenario:
        """Figure 4 is lost. This has the links that the text names, and two to join them."""
        blocks = map(str, ip_network("100.64.0.0/12").subnets(new_prefix=24))
        events: list[dict[str, Any]] = []
        watch = []
        for _ in range(self.rounds):
            prefixes = list(islice(blocks, PREFIXES_A_ROUND))
            events.append({"announce": {"by": E, "prefix": prefixes}})
            events.append({"hijack": {"by": B, "prefix": prefixes, "to": [A]}})
            watch.append(prefixes[0].replace(".0/24", ".1"))
        airs = {"ases": "all", "prior": GOOD_ROUTES, "window": "24h", "screening": screening}
        slanders = {G: {"slander": [E], "slander_value": self.slander}}
        written = {
            "topology": {
                "provider_customer": [[A, B], [D, B], [A, C], [C, E], [E, F], [G, F]],
                "peers": [[A, D], [E, G]],
            },
            "origins": {},
            "events": events,
            "watch": watch,
            "defences": {"airs": airs | {"alliances": False, "per_as": slanders}},
        }
        return from_data(written, _SOURCE)

    def costing(self, alliances: bool) -> Scenario:
        written = {
            "topology": {"file": str(self.caida.absolute()), "size": self.size},
            "origins": {},
            "watch": [],
            "settings": {"prefix_per_as": True},
            "defences": {"airs": {"ases": "all", "alliances": alliances}},
        }
        return from_data(written, _SOURCE)

    def scenarios(self) -> dict[str, Scenario]:
        return {
            "screening-off": self.experiment("none"),
            "screening-on": self.experiment("full"),
            "alone": self.costing(False),
            "alliances": self.costing(True),
        }


def _rounds(screening: str, result: Result, folder: Path) -> list[list[Any]]:
    with (folder / EVENTS).open("rb") as file:
        notes = [each for each in map(parse_record, file) if isinstance(each, Noted)]
    history = [{"t": n.t, **n.facts} for n in notes if (n.asn, n.subject) == (A, "computed")]
    rows = []
    for number, hijack in enumerate(result.phases[2::2], start=1):
        ended = (hijack.began_s or 0) + (hijack.read_s or 0)
        last = {entry["about"]: entry for entry in history if entry["t"] <= ended}
        direct = (last[B]["evaluations"].get(str(asn)) for asn in (A, D))
        values = (*direct, last[B]["reputation"], last[E]["reputation"])
        fate = list(hijack.traffic.values())[number - 1][A]
        rows.append([screening, number, *(v and round(v, 3) for v in values), str(fate.outcome)])
    return rows


def experiment(off: Result, on: Result, runs: Path, slander: float) -> Finding:
    columns = ["screening", "round", "A on B", "D on B", "B's reputation", "E's reputation"]
    series = {n: _rounds(n, r, runs / f"screening-{n}") for n, r in (("off", off), ("on", on))}
    lines = {
        f"{columns[at]}, screening {name}" if at > 3 else columns[at]: [(r[1], r[at]) for r in rows]
        for name, rows in series.items()
        for at in range(2, 6)
    }
    turned = {
        name: next(
            (f"from round {row[1]}" for row in rows if row[-1] == "delivered"), "in no round"
        )
        for name, rows in series.items()
    }
    return Finding(
        "reputation",
        "Figure 5, on real routers: what A makes of B and E",
        [*columns, "A's traffic"],
        [*series["off"], *series["on"]],
        f"A's packets reach E {turned['off']} without screening, and {turned['on']} with it. "
        "The paper has B's reputation fall below E's, and sooner with screening. It does not say "
        f"how low G rates E; here it is {slander:g}.",
        Plot("round", "evaluation or reputation", lines),
    )


def _measured(result: Result, ases: list[int]) -> tuple[int | None, ...]:
    """Means: the bytes that the paper would count for what is held, and what is sent."""
    airs = result.defences["airs"]

    def costs(asn: str) -> tuple[float, int, int]:
        used, known = airs["evaluations_used"].get(asn, 0), len(airs["reputations"].get(asn, ()))
        sent = airs["per_as"][asn]
        return storage_bytes(used, used, known), sent["messages"], sent["bytes"]

    columns = zip(*(costs(str(asn)) for asn in ases), strict=True)
    return tuple(round(fmean(column)) for column in columns) or (None, None, None)


def costs(scenario: Scenario, alone: Result, allied: Result) -> Finding:
    graph, alliances = scenario.graph, allied.defences["airs"]["alliances"]
    degree = fmean(len(graph.neighbours(asn)) for asn in graph.ases)
    members = sorted({asn for each in alliances.values() for asn in each})
    rows: list[list[Cell]] = []
    for role, formula, result, ases in (
        ("alone", cost_alone, alone, list(graph.ases)),
        ("member", cost_as_member, allied, members),
    ):
        rows.append([role, "the paper", PAPER_ASES, *PAPER_COSTS[role], None])
        rows.append([role, "formula", PAPER_ASES, *formula(PAPER_ASES, PAPER_DEGREE), None])
        rows.append([role, "formula", len(graph), *map(round, formula(len(graph), degree)), None])
        rows.append([role, "measured", len(graph), *_measured(result, ases)])
    rows.append(["leader", "measured", len(graph), *_measured(allied, list(map(int, alliances)))])
    totals = [each.defences["airs"]["total"]["messages"] for each in (alone, allied)]
    return Finding(
        "costs",
        "Section 2.5: what one AS spends to rate all the others",
        ["role", "source", "ASes", "stored bytes", "messages", "bytes sent"],
        rows,
        f"The paper's figures need degree {PAPER_DEGREE}, not its 3.2; the lab's is {degree:.1f}. "
        "Measured messages are those that an AS sends, its answers to others included. In all, "
        f"{totals[0]:,} were sent without alliances and {totals[1]:,} with them.",
    )


def reproduce(
    scenarios: dict[str, Scenario], slander: float, runs: Path, force: bool, progress: Progress
) -> Iterator[Finding]:
    def play(name: str) -> Result:
        return play_to_rest(scenarios[name], runs / name, force, progress)

    yield experiment(play("screening-off"), play("screening-on"), runs, slander)
    yield costs(scenarios["alone"], play("alone"), play("alliances"))
