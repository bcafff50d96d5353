"""BNTE-BG in a report: bargaining and trust."""

from collections.abc import Iterator, Mapping
from typing import Any

from testbed.defences.account import MOST_LINES, Account
from testbed.defences.bnte.terms import Terms, spoken
from testbed.findings import Cell, Finding, Plot


def _ends(entry: Mapping[str, Any]) -> str:
    return f"AS {entry['requester']} buys from AS {entry['provider']}"


def _terms(terms: Mapping[str, float] | None) -> list[Cell]:
    return [spoken(name, terms[name]) if terms else None for name in Terms._fields]


def bargaining(account: Account) -> Finding:
    deals = sorted(
        account.facts["negotiations"],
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


def trust(account: Account) -> Finding:
    def lowest(entry: Mapping[str, Any]) -> float:
        return min((float(sample["trust"]) for sample in entry["samples"]), default=1.0)

    entries = sorted(account.facts["trust"], key=lowest)
    lines = {
        _ends(entry): [(sample["t"], sample["trust"]) for sample in entry["samples"]]
        for entry in entries[:MOST_LINES]
    }
    levels = {"threshold": account.options["threshold"]}
    plot = Plot(
        "time since the run began (s)", "trust", lines, moments=account.moments, levels=levels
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


def pictures(account: Account) -> Iterator[Finding]:
    yield bargaining(account)
    yield trust(account)
    columns = ("payer", "payee", "price", "paid", "stopped")
    rows = [[entry[key] for key in columns] for entry in account.facts["ledger"]]
    yield Finding("ledger", "Payments", columns, rows)
