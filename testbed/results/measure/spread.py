"""Where the recorded forwarding tables led, at each moment of a phase.

This is for a replay. A phase's outcomes come from its probes alone.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from testbed.bgp.addresses import Address
from testbed.results.measure.forwarding import ForwardingTables
from testbed.results.records import Forwarding
from testbed.results.result import Phase
from testbed.scenario.expect import Outcome
from testbed.scenario.model import Scenario


class Step(NamedTuple):
    """From this time on an AS's table led through this neighbour to this end."""

    at_s: float
    asn: int
    next_hop: int | None
    outcome: Outcome


def _step(tables: ForwardingTables, at_s: float, asn: int) -> Step:
    *before, last = tables.path(asn)
    if last in before:
        outcome = Outcome.LOOP
    elif last in tables.holders:
        crossed = not tables.attackers.isdisjoint(before[1:])
        outcome = Outcome.INTERCEPTED if crossed else Outcome.DELIVERED
    else:
        outcome = Outcome.HIJACKED if last in tables.attackers else Outcome.DROPPED
    return Step(at_s, asn, tables.hops[asn], outcome)


def spread(
    scenario: Scenario, phases: Mapping[int, Phase], records: Iterable[Forwarding], address: Address
) -> dict[int, list[Step]]:
    """For each phase, a step for every AS at its event, and then the changes in order."""
    tables = ForwardingTables(scenario.graph.ases, address)
    began = [phase.began_s or 0.0 for phase in phases.values()]
    during: defaultdict[int, list[Forwarding]] = defaultdict(list)
    for record in sorted((r for r in records if r.prefix in tables.prefixes), key=lambda r: r.t):
        during[max(0, bisect_right(began, record.t) - 1)].append(record)
    steps: dict[int, list[Step]] = {}
    for index, (number, phase) in enumerate(phases.items()):
        tables.begin(scenario.situations[number], phase)
        steps[number] = [_step(tables, 0.0, asn) for asn in scenario.graph.ases]
        outcomes = {step.asn: step.outcome for step in steps[number]}
        # A lab that is held, or whose next phase broke, has later records that are not this one's.
        last_s = phase.last_forwarding_change_s or 0.0
        for record in during[index]:
            at_s = max(0.0, round(record.t - began[index], 6))
            for asn in (
                tables.upstream(record.asn) if at_s <= last_s and tables.change(record) else ()
            ):
                step = _step(tables, at_s, asn)
                if step.outcome != outcomes[asn] or asn == record.asn:
                    outcomes[asn] = step.outcome
                    steps[number].append(step)
    return steps
