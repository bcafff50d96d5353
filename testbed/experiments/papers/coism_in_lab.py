"""CoISM's experiment (section 4.2) on real routers, with hijacks for its messages.

Each subject is a stub with a /20, and has an attacker whose customers, direct or not, are as near
to half of the ASes as can be. In each round two attackers tell their customers of a new /24 of
their subjects. Nobody drops those, so that the same ASes are infected each time.
"""

import random
from collections.abc import Callable, Sequence
from statistics import fmean
from typing import Any

from testbed.bgp.relationships import Role
from testbed.defences.base.findings import Cell, Finding, Plot
from testbed.experiments.papers.trials import topology
from testbed.results.result import Result
from testbed.scenario.load import from_data
from testbed.scenario.model import Scenario

ROUNDS, SUBJECTS, EACH_ROUND = 10, 4, 2
LEAST_MONITORS = 20

_SOURCE = "reproduce coism"


def workload(monitors: int) -> Scenario:
    written: dict[str, Any] = {"topology": topology(None, monitors), "origins": {}}
    graph, draw = from_data(written, _SOURCE).graph, random.Random(1)
    stubs = [asn for asn in graph.ases if not graph.having_role(asn, Role.CUSTOMER)]
    transit = (asn for asn in graph.ases if asn not in stubs)
    attackers = sorted(transit, key=lambda asn: abs(2 * len(graph.below([asn])) - monitors))
    events = []
    for number in range(ROUNDS):
        for place, subject in enumerate(draw.sample(range(SUBJECTS), EACH_ROUND)):
            by, prefix = attackers[subject], f"198.18.{16 * subject + number + 1}.0/24"
            hijack = {"by": by, "prefix": prefix, "to": graph.having_role(by, Role.CUSTOMER)}
            events.append({"hijack": hijack, "together": place > 0})
    subjects = draw.sample(stubs, SUBJECTS)
    options = {"ases": "all", "action": "report", "acknowledgements": "printed"}
    # One at a time, since every monitor asks about a new prefix.
    held = [{"by": asn, "prefix": f"198.18.{16 * at}.0/20"} for at, asn in enumerate(subjects)]
    written |= {
        "defences": {"coism": options},
        "events": [*({"announce": each} for each in held), *events],
        "watch": [],
        "settings": {"timeout": "10min"},
    }
    return from_data(written, _SOURCE)


def _rounds(monitors: int, result: Result) -> list[list[Cell]]:
    found, rows = result.defences["coism"], []
    for number, spent in enumerate(found["per_phase"][1 + SUBJECTS :], start=1):
        attacks = found["attacks"][EACH_ROUND * (number - 1) : EACH_ROUND * number]
        reached = fmean(len(each["infected"]) + len(each["immune"]) for each in attacks)
        infected, told = (sum(len(a[key]) for a in attacks) for key in ("infected", "informed_s"))
        warned = round(100 * told / infected, 1) if infected else None
        notices, every = (spent["measures"][kind] for kind in ("notices", "all"))
        figures = *notices.values(), every["effective_coverage"], warned, spent["messages"]
        rows.append([monitors, number, round(reached / monitors, 2), *figures])
    return rows


def figure_9(sizes: Sequence[int], play: Callable[[str, Scenario], Result]) -> Finding:
    series = {size: _rounds(size, play(f"{size}-monitors", workload(size))) for size in sizes}
    columns = ["monitors", "round", "theta", "coverage", "benefit", "overhead"]
    columns += ["coverage with requests", "warned %", "messages"]

    def plot(column: str, label: str) -> Plot:
        at = columns.index(column)
        lines: dict[str, Any] = {
            f"{size} monitors": [(row[1], row[at]) for row in rows if row[at] is not None]
            for size, rows in series.items()
        }
        return Plot("round", label, lines)

    return Finding(
        "figure-9-lab",
        "Figure 9, on real routers",
        columns,
        [row for rows in series.values() for row in rows],
        f"Each round has {EACH_ROUND} hijacks, of {SUBJECTS} subjects in all, where the paper has "
        "20 messages from each monitor. Theta is the share of ASes that a hijack reached. The "
        "three measures are of notices. The file has all rounds.",
        plot("coverage", "effective coverage of notices"),
        {"figure-9-lab-overhead": plot("overhead", "monitors covered per notice")},
        shown=[row for rows in series.values() for row in (rows[0], rows[-1])],
    )
