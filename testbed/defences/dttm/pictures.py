"""DTTM and TTM in a report: alliances, hubs and their recovery."""

from collections.abc import Iterator

from testbed.defences.account import Account, listed
from testbed.findings import Finding, Map


def alliances(account: Account) -> Finding:
    found = account.facts["alliances"]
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
                "member": account.facts["ases"],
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


def pictures(account: Account) -> Iterator[Finding]:
    yield alliances(account)
    yield Finding(
        "recoveries",
        "Hubs that were missed",
        ["hub", "missed by", "outcome", "backup", "passed over", "took (s)"],
        [
            [r["hub"], r["by"], r["outcome"], r["backup"], listed(r["passed_over"]), r["took_s"]]
            for r in account.facts["recoveries"]
        ],
    )
