"""The AIRS paper's experiment (section 4) on real routers, and its costs (section 2.5)."""

import random
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from ipaddress import ip_network
from itertools import islice, product
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import networkx

from testbed.bgp.relationships import Role
from testbed.defences import Noted
from testbed.defences.airs.formulas import (
    MESSAGES_PER_QUERY,
    cost_alone,
    cost_as_member,
    storage_bytes,
)
from testbed.defences.base.findings import Finding, Plot
from testbed.defences.dttm.hubs.alliances import richest_first
from testbed.experiments.papers.trials import Claim, Labs, Mean, Output, curves, listed, topology
from testbed.results.records import parse_record
from testbed.results.result import Result
from testbed.results.run_folder import EVENTS
from testbed.scenario.load import from_data
from testbed.scenario.model import Scenario

A, B, C, D, E, F, G = range(1, 8)
PREFIXES_A_ROUND, GOOD_ROUTES = 50, 1000

PAPER_ASES, PAPER_DEGREE = 29_167, 3
PAPERS, REALISTIC = "paper", "realistic"
MOST_RATING_ALL = 60  # ASes in the paper's setting, where the messages grow with their square

SCREENINGS = {"off": "none", "printed": "printed", "full": "full"}

_IN_WORDS = {
    "off": "without screening",
    "printed": "with the paper's",
    "full": "with our fuller one",
}
_SOURCE = "reproduce airs"


Key = tuple[str, int, str, int]
"""The setting, the size, whether there are alliances, and the seed."""


@dataclass(frozen=True)
class Parameters:
    caida: Path | None
    sizes: Sequence[int]
    rounds: int
    slander: float
    prefixes: int  # on the realistic graphs
    repeats: int

    def experiment(self, screening: str) -> Scenario:
        """The links that the text names for Figure 4, and two to join them."""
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
            "settings": {"ases_per_process": 7},
            "defences": {"airs": airs | {"alliances": False, "per_as": slanders}},
        }
        return from_data(written, _SOURCE)

    def costing(self, shape: str, size: int, role: str, seed: int) -> Scenario:
        """The paper's setting has a mean degree of 3.2, one alliance, and all rating all."""
        graph = topology(self.caida, size)
        if shape == PAPERS:
            grown = networkx.dual_barabasi_albert_graph(size, 1, 2, 0.4, seed)
            graph = listed((min(e) + 1, max(e) + 1, Role.CUSTOMER) for e in grown.edges)
        written: dict[str, Any] = {"topology": graph, "origins": {}, "seed": seed}
        ases = richest_first(whole := from_data(written, _SOURCE).graph, whole.ases)
        origins = random.Random(seed).sample(
            ases, len(ases) if shape == PAPERS else min(self.prefixes, len(ases))
        )
        blocks = map(str, ip_network("100.64.0.0/10").subnets(new_prefix=24))
        options = {"ases": "all", "alliances": role == "allied", "cache": "1h"}
        options |= (
            {"leaders": ases[:1], "radius": 20} if (shape, role) == (PAPERS, "allied") else {}
        )
        written |= {
            "origins": dict(zip(sorted(origins), blocks, strict=False)),
            "watch": [],
            "settings": {"timeout": "20min", "ases_per_process": 50},
            "defences": {"airs": options},
        }
        return from_data(written, _SOURCE)

    def costings(self) -> dict[Key, Scenario]:
        small = dict.fromkeys(min(size, MOST_RATING_ALL) for size in self.sizes)
        graphs = [*product([PAPERS], small), *product([REALISTIC], self.sizes)]
        rest = [*product(("alone", "allied"), range(1, self.repeats + 1))]
        return {
            key: self.costing(*key)
            for key in ((s, n, r, seed) for s, n in graphs for r, seed in rest)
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


def reputations(asked: Parameters, labs: Labs) -> Iterator[Output]:
    slander = asked.slander
    runs = labs.play(
        {("screening", name): asked.experiment(how) for name, how in SCREENINGS.items()}
    )
    columns = ["screening", "round", "A on B", "D on B", "B's reputation", "E's reputation"]
    series = {key[1]: _rounds(key[1], run, labs.folder_of(key)) for key, run in runs.items()}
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
    *first, last = (f"{when} {_IN_WORDS.get(name, 'with it')}" for name, when in turned.items())
    yield Finding(
        "reputation",
        "Figure 5, on real routers: what A makes of B and E",
        [*columns, "A's traffic"],
        [row for rows in series.values() for row in rows],
        f"A's packets reach E {', '.join(first)}, and {last}. "
        "The paper has B's reputation fall below E's, and sooner with screening. It does not say "
        f"how low G rates E; here it is {slander:g}.",
        Plot("round", "evaluation or reputation", lines),
    )
    lost = {name: sum(row[-1] != "delivered" for row in rows) for name, rows in series.items()}
    yield Claim(
        "Screening defeats slander, so the hijack fails sooner.",
        "Figure 5",
        f"its seven ASes, {asked.rounds} rounds, a false rating of {slander:g}; exact",
        f"the hijack works in {lost['printed']} rounds, against {lost['off']} without",
        lost["printed"] < lost["off"],
    )


class _Spent(NamedTuple):
    messages: int  # all that were sent
    as_printed: int  # at the rates of formulas (6) and (9)
    stored: float  # by the mean member, or without alliances the mean AS, at the paper's sizes

    @classmethod
    def of(cls, result: Result) -> "_Spent":
        airs = result.defences["airs"]
        members = {str(asn) for each in airs["alliances"].values() for asn in each}
        used, rated = (
            Counter(airs["evaluations_used"]),
            Counter({a: len(its) for a, its in airs["reputations"].items()}),
        )
        return cls(
            airs["total"]["messages"],
            MESSAGES_PER_QUERY * used.total() + sum(rated[asn] for asn in members),
            fmean(storage_bytes(used[a], used[a], rated[a]) for a in members or airs["per_as"]),
        )


def costs(scenarios: dict[Key, Scenario], labs: Labs) -> Iterator[Output]:
    spent = {key: _Spent.of(run) for key, run in labs.play(scenarios).items()}
    pairs: dict[tuple[str, int], list[tuple[_Spent, _Spent]]] = {}
    for (shape, size, role, seed), allied in spent.items():
        if role == "allied":
            pairs.setdefault((shape, size), []).append((spent[shape, size, "alone", seed], allied))
    saved = {
        graph: [
            Mean.of((1 - allied[at] / alone[at] for alone, allied in each), most=1)
            for at in range(3)
        ]
        for graph, each in pairs.items()
    }

    def formula(size: int) -> list[float]:
        alone, member = cost_alone(size, PAPER_DEGREE), cost_as_member(size, PAPER_DEGREE)
        return [1 - ours / theirs for ours, theirs in zip(member, alone, strict=True)]

    lines = {(f"{shape} setting", size): each[0] for (shape, size), each in saved.items()}
    yield Finding(
        "costs",
        "Section 2.5: the share that alliances save",
        [
            "setting",
            "ASes",
            "messages",
            "low",
            "high",
            "at the paper's rates",
            "formula",
            "storage",
        ],
        [
            [
                *graph,
                *sent.cells(3),
                round(printed.value, 3),
                round(formula(graph[1])[1], 3),
                round(stored.value, 3),
            ]
            for graph, (sent, printed, stored) in saved.items()
        ],
        "Messages are all that were sent, the leaders' included. The paper counts four for an "
        "evaluation, and one for a member's question. Storage is that of a member.",
        Plot("ASes", "share of messages saved", **curves(lines)),
    )
    own, real = (max(g for g in saved if g[0] == shape) for shape in (PAPERS, REALISTIC))
    (sent, printed, stored), theirs = saved[own], formula(PAPER_ASES)
    setting = f"one alliance, all rate all, {own[1]} routers, {len(pairs[own])} graphs"
    yield Claim(
        "Alliances save a member storage.",
        f"{theirs[0]:.0%}",
        setting,
        f"{stored:.0%}",
        stored.exceeds(0),
    )
    yield Claim(
        "Alliances save messages.",
        f"{theirs[1]:.0%}",
        setting,
        f"{printed:.0%} by the paper's way of counting, and {sent:.0%} of all that are sent; "
        f"{saved[real][0]:.0%} with many alliances on {real[1]} routers",
        sent.exceeds(0),
    )


def reproduce(asked: Parameters, costings: dict[Key, Scenario], labs: Labs) -> Iterator[Output]:
    yield from reputations(asked, labs)
    yield from costs(costings, labs)
