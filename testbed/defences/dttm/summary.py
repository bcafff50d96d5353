"""The measured part of a result: what signing cost, and how failed hubs were replaced."""

from collections.abc import Sequence
from typing import Any

from testbed.defences.costs import tally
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
    return tally(notes, COSTS) | {"recoveries": _recoveries(notes)}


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
