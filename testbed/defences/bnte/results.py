"""BNTE-BG's part of a result: transcripts, trust, and the ledger."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from testbed.defences import Noted
from testbed.defences.base.findings import Cell, Finding, Plot
from testbed.defences.base.results import MOST_LINES, MOST_SENTENCES, DefenceResult
from testbed.defences.bnte.terms import Terms, spoken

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


def _ends(entry: Mapping[str, Any]) -> str:
    return f"AS {entry['requester']} buys from AS {entry['provider']}"


def _terms(terms: Mapping[str, float] | None) -> list[Cell]:
    return [spoken(name, terms[name]) if terms else None for name in Terms._fields]


def bargaining(result: DefenceResult) -> Finding:
    deals = sorted(
        result.facts["negotiations"],
        key=lambda deal: (bool(deal["agreement"]), -len(deal["transcript"])),
    )
    lines = {
        _ends(deal): [(at, quote["terms"]["price"]) for at, quote in enumerate(quotes, start=1)]
        for deal in deals[:MOST_LINES]
        if (quotes := deal["transcript"])
    }
    return Finding(
        "bargaining",
        "Bargaining",
        ["requester", "provider", "quotes", *Terms._fields, "why not"],
        [
            [
                d["requester"],
                d["provider"],
                len(d["transcript"]),
                *_terms(d["agreement"]),
                d["reason"],
            ]
            for d in deals
        ],
        f"The two sides quote in turn. Up to {MOST_LINES} bargains are drawn: those that failed, "
        "then the longest.",
        Plot("quote", "price per minute", lines) if lines else None,
    )


def trust(result: DefenceResult) -> Finding:
    def lowest(entry: Mapping[str, Any]) -> float:
        return min((float(sample["trust"]) for sample in entry["samples"]), default=1.0)

    entries = sorted(result.facts["trust"], key=lowest)
    lines = {
        _ends(entry): [(sample["t"], sample["trust"]) for sample in entry["samples"]]
        for entry in entries[:MOST_LINES]
    }
    levels = {"threshold": result.options["threshold"]}
    plot = Plot(
        "time since the run began (s)", "trust", lines, moments=result.moments, levels=levels
    )
    return Finding(
        "trust",
        "Trust",
        ["requester", "provider", "samples", "lowest trust", "verdicts"],
        [
            [
                entry["requester"],
                entry["provider"],
                len(entry["samples"]),
                lowest(entry),
                ", ".join(f"{each['verdict']} at {each['t']:.1f} s" for each in entry["verdicts"]),
            ]
            for entry in entries
        ],
        f"Up to {MOST_LINES} are drawn: those that fell lowest.",
        plot if lines else None,
    )


def illustrate(result: DefenceResult) -> Iterator[Finding]:
    yield bargaining(result)
    yield trust(result)
    columns = ("payer", "payee", "price", "paid", "stopped")
    rows = [[entry[key] for key in columns] for entry in result.facts["ledger"]]
    yield Finding("ledger", "Payments", columns, rows)


def in_short(result: DefenceResult) -> Iterator[str]:
    deals, judged = result.facts["negotiations"], result.facts["trust"]
    agreed = [deal for deal in deals if deal["agreement"]]
    yield f"Neighbours bargained over {len(deals):,} services, and agreed on {len(agreed):,}."
    accused = [entry for entry in judged if entry["verdicts"]]
    for entry in accused[:MOST_SENTENCES]:
        ends = entry["requester"], entry["provider"]
        for terms in [d["agreement"] for d in agreed if (d["requester"], d["provider"]) == ends][
            :1
        ]:
            service = ", ".join(f"{name} {spoken(name, terms[name])}" for name in Terms._fields)
            yield f"{_ends(entry)} on these terms: {service}."
        verdicts = ", then ".join(each["verdict"] for each in entry["verdicts"])
        yield f"By its measurements of that service, AS {ends[0]} {verdicts} AS {ends[1]}."
    if judged and not accused:
        yield "Every provider that was measured kept to its terms."
