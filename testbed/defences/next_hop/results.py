"""Next-hop verification in a report: the hops in dispute."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from testbed.defences import Finding, Map
from testbed.defences.base.results import MOST_SENTENCES, DefenceResult, listed


def disputes(result: DefenceResult) -> Iterator[Finding]:
    by_hop: defaultdict[tuple[int, int], list[Mapping[str, Any]]] = defaultdict(list)
    for alarm in (alarm for alarm in result.alarms if "hop" in alarm["evidence"]):
        a, b = alarm["evidence"]["hop"]
        by_hop[a, b].append(alarm)
    about_hops = [alarm for alarms in by_hop.values() for alarm in alarms]
    ases = {
        "accused": {alarm["about"] for alarm in about_hops},
        "accuser": {alarm["by"] for alarm in about_hops},
        "takes part": result.facts["ases"],
    }
    yield Finding(
        "disputes",
        "Disputed hops",
        ["hop", "accused", "accusers", "the first's reason"],
        [
            [
                f"{a} to {b}",
                listed(sorted({alarm["about"] for alarm in alarms})),
                listed(sorted({alarm["by"] for alarm in alarms})),
                alarms[0]["reason"],
            ]
            for (a, b), alarms in by_hop.items()
        ],
        "" if by_hop else "No hop was disputed.",
        Map(ases, {"disputed hop": list(by_hop)}) if by_hop else None,
    )


def in_short(result: DefenceResult) -> Iterator[str]:
    yield (
        "ASes sent test packets along their routes, and asked of each hop in a path whether the "
        "packets had taken it."
    )
    disputed = {
        tuple(a["evidence"]["hop"]): a for a in reversed(result.alarms) if "hop" in a["evidence"]
    }
    for (a, b), alarm in list(disputed.items())[:MOST_SENTENCES]:
        yield (
            f"AS {alarm['by']} disputed that AS {a} forwards to AS {b}, as a path claims, and "
            f"accused AS {alarm['about']}."
        )
    yield from () if disputed else ["No hop was disputed."]
