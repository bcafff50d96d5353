"""Counters that a defence notes after each phase, and their part of the result."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from testbed.defences.actions import Note
from testbed.record import Noted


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
