"""What really happened in a run, for those who test a detector on its collector's files."""

import csv
import io
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from typing import Any

from testbed.bgp.addresses import Network
from testbed.bgp.relationships import Role
from testbed.collectors.feeds import Heard, message_id
from testbed.results.result import Result
from testbed.scenario.events import Attack
from testbed.scenario.model import Scenario
from testbed.topology.graph import AsGraph

_COLUMNS = "id", "timestamp", "peer_asn", "prefix", "path", "phase", "attack", "attacker"


def truth(scenario: Scenario, result: Result) -> dict[str, Any]:
    events = [
        {
            "phase": number,
            "kind": event.kind,
            "attack": isinstance(event.action, Attack),
            **event.action.model_dump(mode="json", by_alias=True, exclude_defaults=True),
            "prefix": [str(scenario.shown(prefix)) for prefix in event.prefixes],
        }
        for number, event in enumerate(scenario.events, start=1)
    ]
    origins = {asn: [str(scenario.shown(p)) for p in own] for asn, own in scenario.origins.items()}
    phases = [
        {
            "phase": number,
            "name": phase.name,
            "began_unix": round(result.started_unix + (phase.began_s or 0), 6),
            "fooled": sorted({asn for ases in phase.fooled.values() for asn in ases}),
        }
        for number, phase in enumerate(result.phases)
    ]
    return {"from_scenario": {"origins": origins, "events": events}, "measured": {"phases": phases}}


def labels(
    scenario: Scenario,
    result: Result,
    updates: Sequence[Heard],
    attacks: Mapping[tuple[float, Network, tuple[int, ...]], int],
) -> str:
    """A row for each route that was announced to the collector. `attacks` is `Phases.labels`."""
    numbers = list(result.measured)
    began = [result.started_unix + (phase.began_s or 0) for phase in result.measured.values()]
    in_lab = {str(scenario.shown(prefix)): prefix for prefix in scenario.prefixes()}
    events = {
        (result.started_unix + t, *route): scenario.events[attack - 1]
        for (t, *route), attack in attacks.items()
    }
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(_COLUMNS)
    for number, update in enumerate(updates):
        phase = numbers[max(1, bisect_right(began, update.unix)) - 1]
        for route in update.routes:
            prefix = in_lab.get(str(route.prefix), route.prefix)
            event = events.get((update.unix, prefix, route.path))
            seen = message_id(number), f"{update.unix:.6f}", update.peer.asn, route.prefix
            label = (event.kind, getattr(event.action, "by", "")) if event else ("none", "")
            writer.writerow([*seen, " ".join(map(str, route.path)), phase, *label])
    return text.getvalue()


def as_rel(graph: AsGraph) -> str:
    """In CAIDA's format, which has no way to write a link without a relationship."""
    codes = {Role.CUSTOMER: -1, Role.PEER: 0}
    return "".join(f"{a}|{b}|{codes[role]}\n" for a, b, role in graph.edges() if role in codes)
