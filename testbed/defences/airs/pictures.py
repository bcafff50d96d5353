"""AIRS in a report: reputations, and what screening and holding did."""

from collections import defaultdict
from collections.abc import Iterator
from statistics import median

from testbed.defences.account import MOST_LINES, Account, listed
from testbed.findings import Finding, Plot


def reputations(account: Account) -> Finding:
    held: defaultdict[int, list[float]] = defaultdict(list)
    for by_evaluator in account.facts["reputations"].values():
        for about, value in by_evaluator.items():
            held[int(about)].append(value)
    points: defaultdict[int, list[tuple[float, float]]] = defaultdict(list)
    for entry in account.facts["history"]:
        points[entry["about"]].append((entry["t"], entry["reputation"]))
    lowest = sorted(points, key=lambda asn: (min(value for _, value in points[asn]), asn))
    lines = {f"of AS {asn}": points[asn] for asn in lowest[:MOST_LINES]}
    plot = Plot(
        "time since the run began (s)", "reputation", lines, join="none", moments=account.moments
    )
    return Finding(
        "reputations",
        "Reputations",
        ["AS", "evaluators", "lowest", "median", "highest"],
        [
            [asn, len(values), min(values), median(values), max(values)]
            for asn, values in sorted(held.items(), key=lambda item: (median(item[1]), item[0]))
        ],
        "The table has the last reputation that each evaluator had. "
        + (
            f"A mark is one evaluator's computation, for up to {MOST_LINES} of the ASes whose "
            "reputation changed or was screened."
            if lines
            else "No evaluator's changed."
        ),
        plot if lines else None,
    )


def pictures(account: Account) -> Iterator[Finding]:
    yield reputations(account)
    counters = account.facts["counters"]
    yield Finding(
        "screening",
        "Evaluations screened out as malicious",
        ["evaluator", "recommender", "evaluations"],
        [[by, about, count] for by, each in counters.items() for about, count in each.items()],
    )
    yield Finding(
        "collateral",
        "Honest routes that were held",
        ["by", "prefix", "path", "from (s)", "until (s)"],
        [
            [held["by"], held["prefix"], listed(held["path"]), held["t"], held["until"]]
            for held in account.facts["collateral"]
        ],
    )
