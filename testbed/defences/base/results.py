"""What a defence's part of the result and of the report is made from."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from testbed.defences.base.actions import Note
from testbed.defences.base.findings import Finding
from testbed.defences.base.records import Noted
from testbed.topology.graph import without_poison

MOST_LINES = 6
MOST_SENTENCES = 3  # of one kind


@dataclass(frozen=True)
class DefenceResult:
    facts: Mapping[str, Any]  # its part of result.json
    options: Mapping[str, Any]  # as the resolved scenario has them
    alarms: Sequence[Mapping[str, Any]]  # its own, each with its `phase`
    moments: Mapping[str, float]  # when each phase began, on the run's clock


def listed(ases: Iterable[object]) -> str:
    return " ".join(map(str, ases))


def costs(result: DefenceResult) -> Finding:
    """The table of what `tally` has counted."""
    total = {key: count for key, count in result.facts.get("total", {}).items() if count}
    rows = [[each["phase"], *map(each.get, total)] for each in result.facts.get("per_phase", ())]
    columns = ["phase", *(key.replace("_", " ") for key in total)]
    never = [key.replace("_", " ") for key in result.facts.get("total", {}) if key not in total]
    remark = f"These stayed at zero: {', '.join(never)}." if never else ""
    return Finding("counts", "Counts in each phase", columns, rows if total else [], remark)


DYING_S, DYING_HOPS = 5, 5


@dataclass
class Attack:
    """One prefix of a hijack or a lie."""

    phase: int
    began_s: float
    by: int
    prefix: str
    path: tuple[int, ...] | None  # None: the real one, which an interception keeps
    ended_s: float | None = None
    reached: dict[int, tuple[int, ...]] = field(default_factory=dict)  # by this path at first
    hold_s: float = 0.0  # the longest that MRAI holds an UPDATE back at one AS
    paths: set[tuple[int, ...]] = field(default_factory=set)  # of all its routes, without poison

    def is_alive(self, t: float) -> bool:
        """A forged path takes a while to die out. A real one is honest as soon as it has ended."""
        after_s = DYING_S + DYING_HOPS * self.hold_s if self.path else 0
        return self.began_s <= t and (self.ended_s is None or t <= self.ended_s + after_s)

    def is_in(self, path: Sequence[int]) -> bool:
        """Whether a route to the prefix with this path comes of the attack."""
        return without_poison(path) in self.paths


@dataclass(frozen=True)
class GroundTruth:
    """What really happened in a run. No running defence sees it."""

    ases: tuple[int, ...]
    attacks: tuple[Attack, ...]


def note_costs(phase: int, so_far: Counter[str], keys: Sequence[str]) -> Note:
    return Note("costs", {"phase": phase} | {key: so_far[key] for key in keys})


def tally(notes: Sequence[Noted], keys: Sequence[str]) -> dict[str, Any]:
    by_as: dict[int, dict[str, int]] = {}
    by_phase: dict[int, Counter[str]] = {}
    for note in (note for note in notes if note.subject == "costs"):
        before, by_as[note.asn] = by_as.get(note.asn, {}), {key: note.facts[key] for key in keys}
        spent = by_phase.setdefault(note.facts["phase"], Counter())
        spent.update({key: note.facts[key] - before.get(key, 0) for key in keys})
    return {
        "total": {key: sum(costs[key] for costs in by_as.values()) for key in keys},
        "per_as": {str(asn): by_as[asn] for asn in sorted(by_as)},
        "per_phase": [{"phase": phase, **spent} for phase, spent in sorted(by_phase.items())],
    }
