"""BNTE-BG's part of a result: transcripts, trust, and the ledger."""

from collections.abc import Sequence
from typing import Any

from testbed.record import Noted

Entry = dict[str, Any]


def summarise(notes: Sequence[Noted], end: float) -> dict[str, Any]:
    return {
        "negotiations": _negotiations(notes),
        "trust": _trust(notes),
        "ledger": _ledger(notes, end),
    }


def _negotiations(notes: Sequence[Noted]) -> list[Entry]:
    entries: list[Entry] = []
    latest: dict[tuple[int, int], Entry] = {}
    for note in notes:
        if note.subject not in ("requested", "judged", "agreed", "failed"):
            continue
        facts = dict(note.facts)
        ends = facts.pop("requester"), facts.pop("provider")
        if note.subject == "requested" or ends not in latest:
            latest[ends] = {"requester": ends[0], "provider": ends[1], "began_s": note.t}
            latest[ends] |= {"transcript": [], "agreement": None, "reason": "broken off"}
            entries.append(latest[ends])
        if note.subject == "judged":
            latest[ends]["transcript"].append({"t": note.t, **facts})
        elif note.subject != "requested":
            latest[ends] |= {"agreement": facts.get("terms"), "reason": facts.get("reason")}
    return sorted(entries, key=lambda entry: (entry["requester"], entry["provider"]))


def _trust(notes: Sequence[Noted]) -> list[Entry]:
    entries: dict[tuple[int, int], Entry] = {}
    for note in notes:
        if note.subject not in ("sampled", "warned", "cleared", "dismissed"):
            continue
        facts = dict(note.facts)
        ends = note.asn, facts.pop("provider")
        entry = entries.setdefault(
            ends, {"requester": ends[0], "provider": ends[1], "samples": [], "verdicts": []}
        )
        if note.subject == "sampled":
            entry["samples"].append({"t": note.t, **facts})
        else:
            entry["verdicts"].append({"t": note.t, "verdict": note.subject})
    return [entries[ends] for ends in sorted(entries)]


def _ledger(notes: Sequence[Noted], end: float) -> list[Entry]:
    entries: list[Entry] = []
    paying: dict[tuple[int, int], Entry] = {}
    for note in notes:
        ends = note.asn, note.facts.get("provider", 0)
        if note.subject == "paying":
            paying[ends] = {"payer": ends[0], "payee": ends[1], "price": note.facts["price"]}
            paying[ends] |= {"from_s": note.t, "until_s": end, "stopped": None}
            entries.append(paying[ends])
        elif note.subject in ("dismissed", "disconnected") and ends in paying:
            paying.pop(ends).update(until_s=note.t, stopped=note.subject)
    for entry in entries:
        entry["paid"] = round(entry["price"] * (entry["until_s"] - entry["from_s"]) / 60, 2)
    return sorted(entries, key=lambda entry: (entry["payer"], entry["payee"]))
