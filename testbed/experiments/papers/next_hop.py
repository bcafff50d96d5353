"""The next-hop paper's gadgets under each defence, and then in partial deployment."""

from collections.abc import Iterator

from testbed.defences.base.findings import Cell, Finding
from testbed.experiments.papers.next_hop_detection import Trial, detection
from testbed.experiments.papers.next_hop_theorems import search
from testbed.experiments.papers.trials import Claim, Labs, Output
from testbed.inputs.shipped import shipped
from testbed.results.result import Phase
from testbed.scenario.load import from_data, load
from testbed.scenario.model import Scenario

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


def verdict(phase: Phase) -> str:
    if not phase.converged:
        return "never settles"
    if not any(phase.fooled.values()):
        return "prevented"
    accusers = sorted({alarm.by for alarm in phase.alarms})
    return f"caught by {', '.join(map(str, accusers))}" if accusers else "missed"


def _gadget(gadget: str, defence: str | None) -> Scenario:
    written = load(shipped("scenarios") / f"gadget-{gadget}.yaml").as_data()
    defences = {defence: {"ases": "all"}} if defence else {}
    return from_data(written | {"defences": defences, "expect": []}, "reproduce next-hop")


def gadget_verdicts(labs: Labs) -> Iterator[Output]:
    scenarios = {(g, column): _gadget(g, name) for g in PAPER for column, name in DEFENCES.items()}
    last = {key: run.phases[-1] for key, run in labs.play(scenarios, to_rest=False).items()}
    rows: list[list[Cell]] = [
        [
            scenarios[gadget, "none"].name,
            *(verdict(last[gadget, column]) for column in DEFENCES),
            next((round(alarm.at_s, 2) for alarm in last[gadget, "next-hop"].alarms), None),
        ]
        for gadget in PAPER
    ]
    same = [
        stopped == (verdict(last[gadget, column]) != "missed")
        for gadget, says in PAPER.items()
        for column, stopped in says.items()
    ]
    title = "The gadgets on real routers, by kind of verification"
    yield Finding("gadgets", title, ["gadget", *DEFENCES, "alarm at s"], rows)
    claim, ours = "Which verification stops the lie in each gadget.", f"{sum(same)} are the same"
    yield Claim(
        claim, f"it states {len(same)} verdicts", "its gadgets on routers; exact", ours, all(same)
    )


def reproduce(scenarios: dict[Trial, Scenario], own_settings: bool, labs: Labs) -> Iterator[Output]:
    if own_settings:
        yield from gadget_verdicts(labs)
        labs.progress("the search for a lie that is not caught")
        yield from search()
    yield from detection(scenarios, labs)
