"""What probes show: where traffic ended, and past whom."""

from collections.abc import Callable, Collection, Sequence
from statistics import median

from testbed.measure.result import Traffic
from testbed.record import Probe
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


def is_fooled(fate: Traffic, attackers: Collection[int], usual_path: Collection[int]) -> bool:
    """Whether an attack took this traffic, or drew it through an attacker.

    An attacker's customers cross it on any day; they are intercepted, but not fooled.
    """
    if fate.path[0] in attackers:
        return False
    if fate.outcome is Outcome.INTERCEPTED:
        return any(asn in attackers and asn not in usual_path for asn in fate.path[1:-1])
    return fate.outcome is Outcome.HIJACKED
