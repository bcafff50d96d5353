"""CoISM's experiment (section 4.2) on real routers, with hijacks for its messages.

Two transit ASes hijack new /24s of the victims in each round, and nobody drops those. Each victim
gives notice of its own, so all the notices about one attacker are related, and have many origins.
"""

import math
import random
from collections.abc import Iterator
from itertools import product
from statistics import fmean
from typing import Any

from testbed.bgp.relationships import Role
from testbed.defences.base.findings import Cell, Finding, Plot
from testbed.experiments.papers.trials import Claim, Labs, Mean, Output, curves, topology
from testbed.results.result import Result
from testbed.scenario.load import from_data
from testbed.scenario.model import Scenario

ROUNDS, VICTIMS, EACH_ROUND, ATTACKERS = 10, 8, 4, 2
LEAST_MONITORS = 20
# Whether each hijack goes to all the attacker's customers, or to a random half of them; and whether
# half of the victims give no notice.
SAME, CHANGING, SELFISH = WORKLOADS = "same audience", "changing audience", "half are selfish"

_SHARES = 3  # of the values of a round, the first are shares
_SOURCE = "reproduce coism"


def workload(monitors: int, kind: str, seed: int) -> Scenario:
    written: dict[str, Any] = {"topology": topology(None, monitors), "origins": {}, "seed": seed}
    graph, draw = from_data(written, _SOURCE).graph, random.Random(seed)
    stubs = [asn for asn in graph.ases if not graph.having_role(asn, Role.CUSTOMER)]
    transit = (asn for asn in graph.ases if asn not in stubs)
    attackers = sorted(transit, key=lambda asn: abs(len(graph.below([asn])) - monitors * 0.6))
    victims, events = draw.sample(stubs, min(VICTIMS, len(stubs))), []
    for number in range(ROUNDS):
        for place, victim in enumerate(draw.sample(range(len(victims)), EACH_ROUND)):
            by, prefix = attackers[victim % ATTACKERS], f"198.18.{16 * victim + number + 1}.0/24"
            customers = graph.having_role(by, Role.CUSTOMER)
            some = draw.sample(customers, -(-len(customers) // 2))
            hijack = {"by": by, "prefix": prefix, "to": customers if kind == SAME else some}
            events.append({"hijack": hijack, "together": place > 0})
    options: dict[str, Any] = {"ases": "all", "action": "report", "acknowledgements": "printed"}
    if kind == SELFISH:
        options["per_as"] = {asn: {"notifies": False} for asn in victims[: len(victims) // 2]}
    written |= {
        "origins": {asn: f"198.18.{16 * at}.0/20" for at, asn in enumerate(victims)},
        "defences": {"coism": options},
        "events": events,
        "watch": [],
        "settings": {"timeout": "10min", "ases_per_process": 50},
    }
    return from_data(written, _SOURCE)


def _rounds(result: Result) -> Iterator[list[Any]]:
    found = result.defences["coism"]
    for number, spent in enumerate(found["per_phase"][1:]):
        attacks = found["attacks"][EACH_ROUND * number : EACH_ROUND * (number + 1)]
        reached = fmean(len(each["infected"]) + len(each["immune"]) for each in attacks)
        infected, told = (sum(len(a[key]) for a in attacks) for key in ("infected", "informed_s"))
        notices, ases = spent["measures"]["notices"].values(), len(found["per_as"])
        yield [
            reached / ases,
            *notices,
            spent["reflections"],
            told / infected if infected else None,
        ]


def _gain(sharing: Result, selfish: Result, scenario: Scenario) -> float:
    """How many more useful notices one of those monitors gets if it shares."""
    ases = scenario.defences["coism"].per_as
    got = [
        [r.defences["coism"]["per_as"][str(asn)]["notices_valid"] for asn in ases]
        for r in (sharing, selfish)
    ]
    return fmean(got[0]) - fmean(got[1])


def figure_9(monitors: int, repeats: int, labs: Labs) -> Iterator[Output]:
    seeds = range(1, repeats + 1)
    scenarios = {key: workload(*key) for key in product([monitors], WORKLOADS, seeds)}
    runs = labs.play(scenarios)
    means = {
        (kind, number): [
            Mean.of(each, 0, 1 if at < _SHARES else math.inf)
            for at, each in enumerate(zip(*rows, strict=True))
        ]
        for kind in WORKLOADS
        for number, rows in enumerate(
            zip(*(_rounds(runs[monitors, kind, s]) for s in seeds), strict=True), 1
        )
    }
    columns = [
        "workload",
        "round",
        "theta",
        "coverage",
        "benefit",
        "overhead",
        "reflections",
        "warned",
    ]
    rows: list[list[Cell]] = [[*key, *(e.cells(3)[0] for e in each)] for key, each in means.items()]

    def plot(column: str, label: str) -> Plot:
        return Plot(
            "round", label, **curves({k: e[columns.index(column) - 2] for k, e in means.items()})
        )

    yield Finding(
        "figure-9-lab",
        f"Figure 9, on {monitors} real routers",
        columns,
        rows,
        f"Each round has {EACH_ROUND} hijacks. Theta is the share of ASes that one reached. The "
        "three measures are of notices. The file has all rounds.",
        plot("coverage", "effective coverage of notices"),
        {"figure-9-lab-overhead": plot("overhead", "monitors covered per notice")},
        shown=[row for row in rows if row[1] in (1, ROUNDS)],
    )
    setting = f"{monitors} routers, {ROUNDS * EACH_ROUND} hijacks, {repeats} graphs"
    same, changing = (means[kind, ROUNDS][1] for kind in (SAME, CHANGING))
    ours = f"{same:.2f} in round {ROUNDS}; "
    ours += f"{changing:.2f} if each hijack reaches a different set of ASes"
    yield Claim("Effective coverage tends to 1 on routers too.", "no figure", setting, ours, None)
    gain = Mean.of(
        _gain(
            runs[monitors, CHANGING, s], runs[monitors, SELFISH, s], scenarios[monitors, SELFISH, s]
        )
        for s in seeds
    )
    reflected = Mean.of(
        (runs[monitors, CHANGING, s].defences["coism"]["total"]["reflections"] for s in seeds), 0
    )
    ours = f"{gain:+.1f} useful notices for each, in runs with {reflected:,.0f} reflections"
    yield Claim(
        "Reflection rewards a monitor for sharing.", "an argument", setting, ours, gain.exceeds(0)
    )
