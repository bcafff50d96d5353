"""The measured part of a result: what signing cost, and how failed hubs were replaced."""

from collections.abc import Iterator, Sequence
from typing import Any

from testbed.defences import Finding, Map, Noted
from testbed.defences.base.keys import SIGNING_COSTS
from testbed.defences.base.results import MOST_SENTENCES, DefenceResult, listed, tally

Entry = dict[str, Any]


def summarise(notes: Sequence[Noted], end: float) -> dict[str, Any]:
    return tally(notes, SIGNING_COSTS) | {"recoveries": _recoveries(notes)}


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


def alliances(result: DefenceResult) -> Finding:
    found = result.facts["alliances"]
    groups = [(alliance, group) for alliance in found for group in alliance["groups"]]
    hubs = {group["hub"] for _, group in groups}
    return Finding(
        "alliances",
        "Alliances and hubs",
        ["alliance's leader", "hub", "its ID", "its group", "its backups"],
        [
            [
                alliance["leader"],
                group["hub"],
                group["id"],
                listed(group["members"]),
                listed(backup["asn"] for backup in group["nll_bnt"]),
            ]
            for alliance, group in groups
        ],
        plot=Map(
            {
                "leader": [alliance["leader"] for alliance in found],
                "other hub": hubs,
                "member": result.facts["ases"],
            },
            {
                "hub ring": [link for alliance in found for link in alliance["hub_ring"]],
                "hub to member": [
                    (group["hub"], asn)
                    for _, group in groups
                    for asn in group["members"]
                    if asn not in hubs
                ],
            },
            harmless=True,
        ),
    )


def illustrate(result: DefenceResult) -> Iterator[Finding]:
    yield alliances(result)
    yield Finding(
        "recoveries",
        "Hubs that were missed",
        ["hub", "missed by", "outcome", "backup", "passed over", "took (s)"],
        [
            [r["hub"], r["by"], r["outcome"], r["backup"], listed(r["passed_over"]), r["took_s"]]
            for r in result.facts["recoveries"]
        ],
    )


def in_short(result: DefenceResult) -> Iterator[str]:
    found, total = result.facts["alliances"], result.facts["total"]
    hubs = sum(len(alliance["groups"]) for alliance in found)
    yield (
        f"Routes were signed {total['signatures']:,} times, and signatures verified "
        f"{total['verifications']:,} times. Alliances of ASes: {len(found):,}; hubs, which vouch "
        f"for signatures between them: {hubs:,}."
    )
    switched = {
        (r["hub"], r["backup"]) for r in result.facts["recoveries"] if r["outcome"] == "switched"
    }
    for hub, backup in sorted(switched)[:MOST_SENTENCES]:
        yield f"AS {backup} stood in for the hub AS {hub}, which had failed."
