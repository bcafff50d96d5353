"""What probes show: where traffic ended, and past whom."""

from collections.abc import Callable, Collection, Sequence
from itertools import pairwise
from statistics import median

from testbed.bgp.addresses import Address
from testbed.results.measure.tables import Tables
from testbed.results.records import Probe
from testbed.results.result import Traffic
from testbed.scenario.expect import Outcome


def outcome(probe: Probe, attackers: Collection[int]) -> Outcome:
    path = probe.path
    if probe.received:
        crossed = any(asn in attackers for asn in path[1:-1])
        return Outcome.INTERCEPTED if crossed else Outcome.DELIVERED
    if len(set(path)) < len(path):
        return Outcome.LOOP
    return Outcome.HIJACKED if path[-1] in attackers else Outcome.DROPPED


def traffic(probes: Sequence[Probe], attackers_at: Callable[[float], Collection[int]]) -> Traffic:
    """The probe that got furthest shows the route; the others were lost along it."""
    furthest = max(probes, key=lambda probe: (probe.received, len(probe.path)))
    delays = [probe.last_seen - probe.t for probe in probes if probe.received]
    return Traffic(
        outcome=outcome(furthest, attackers_at(furthest.last_seen)),
        path=furthest.path,
        sent=len(probes),
        received=len(delays),
        delay_s=round(median(delays), 6) if delays else None,
    )


def fooled_by(path: Sequence[int], address: Address, tables: Tables) -> int | None:
    """The attack on whose route traffic came to an attacker or was lost, or that it ended at.

    Traffic that crosses an attacker on an honest route, as a leaker's customers' does, has none.
    """
    situation, last = tables.provenance.situation, path[-1]
    attackers = situation.attackers(address)
    if path[0] in attackers or not attackers:
        return None
    senders = (sender for sender, receiver in pairwise(path) if receiver in attackers)
    attack = next(filter(None, (tables.attack_followed(asn, address) for asn in senders)), None)
    if attack or last in situation.holders(address):
        return attack
    return tables.provenance.hijack_by(last, address) or tables.attack_followed(last, address)
