"""The measured part of a result: what signing cost, and how failed hubs were replaced."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from testbed.record import Noted

COSTS = (
    "signatures",
    "verifications",
    "evidence_bytes",
    "certificates_given",
    "certificates_obtained",
)

Entry = dict[str, Any]


def summarise(notes: Sequence[Noted]) -> dict[str, Any]:
    by_as: dict[int, dict[str, int]] = {}
    by_phase: dict[int, Counter[str]] = {}
    for note in (note for note in notes if note.subject == "costs"):
        before, by_as[note.asn] = by_as.get(note.asn, {}), {key: note.facts[key] for key in COSTS}
        spent = by_phase.setdefault(note.facts["phase"], Counter())
        spent.update({key: note.facts[key] - before.get(key, 0) for key in COSTS})
    return {
        "total": {key: sum(costs[key] for costs in by_as.values()) for key in COSTS},
        "per_as": {str(asn): by_as[asn] for asn in sorted(by_as)},
        "per_phase": [{"phase": phase, **spent} for phase, spent in sorted(by_phase.items())],
        "recoveries": _recoveries(notes),
    }


def _recoveries(notes: Sequence[Noted]) -> list[Entry]:
    entries: list[Entry] = []
    latest: dict[tuple[int, int], Entry] = {}
    for note in notes:
        ends = note.asn, note.facts.get("hub", 0)
        if note.subject == "noticed":
            latest[ends] = {"hub": ends[1], "by": note.asn, "noticed_s": note.t}
            latest[ends] |= {"outcome": "asking", "backup": None, "role": None, "passed_over": []}
            latest[ends] |= {"took_s": None, "returned_s": None}
            entries.append(latest[ends])
        elif note.subject == "returned":
            latest[ends]["returned_s"] = note.t
        elif note.subject in ("switched", "declined", "stranded"):
            took_s = round(note.t - latest[ends]["noticed_s"], 6)
            latest[ends] |= {"backup": None, "role": None, **note.facts}
            latest[ends] |= {"outcome": note.subject, "took_s": took_s}
    return entries
