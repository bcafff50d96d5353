"""Results that were stored under the first definitions of the figures.

Those counted the holder among the ASes, pooled all watched addresses, and took any alarm for a
detection. The files are never changed. A sweep of such trials alone keeps its figures; anything
else is counted anew from what the trials have recorded.
"""

from ipaddress import ip_address

from testbed.defences.registry import find
from testbed.inputs.errors import BadInput
from testbed.results.measure import harm
from testbed.results.measure.alarms import judged
from testbed.results.result import DEFINITIONS, Phase, Result, Tally
from testbed.scenario.expect import Outcome
from testbed.scenario.model import Scenario
from testbed.scenario.released import with_added_options, with_first_defaults


def first_tally(phase: Phase) -> Tally:
    """Of the pairs of a watched address and an AS that does not attack it."""
    if counts := phase.counts.values():
        return Tally(
            ases=sum(each.ases for each in counts),
            fooled=sum(each.fooled for each in counts),
            delivered=sum(each.outcomes.get(Outcome.DELIVERED, 0) for each in counts),
        )
    fates = [
        fate.outcome
        for address, by_as in phase.traffic.items()
        for asn, fate in by_as.items()
        if asn not in phase.attackers[address]
    ]
    fooled = sum(map(len, phase.fooled.values()))
    return Tally(ases=len(fates), fooled=fooled, delivered=fates.count(Outcome.DELIVERED))


def _scenario(result: Result) -> Scenario:
    """Without the defences that are not installed, and without reading its graph."""
    try:
        known = {n: its for n, its in result.scenario.get("defences", {}).items() if find(n)}
        return Scenario.model_validate(with_added_options(result.scenario | {"defences": known}))
    except (ValueError, TypeError, AttributeError):
        raise BadInput("a stored result: the scenario in it is damaged") from None


def _tally(result: Result, scenario: Scenario, number: int, phase: Phase) -> Tally | None:
    """Where only counts were stored, that of the address for which most were fooled."""
    addresses = [str(each) for each in harm.counted_addresses(scenario, number)]
    counts = {address: phase.counts[address] for address in addresses if address in phase.counts}
    worst = max(counts, key=lambda address: counts[address].fooled, default=None)
    if phase.traffic:
        senders = set(result.sample) or {asn for by in phase.traffic.values() for asn in by}
        tally = harm.tally(scenario, number, phase, senders)
        estimate = phase.estimate.get(worst or "") if len(counts) == 1 else None
        return tally and tally.model_copy(update={"estimate": estimate})
    if not worst:
        return None
    holders, its = len({*phase.holders[worst]} - {*phase.attackers[worst]}), counts[worst]
    delivered = its.outcomes.get(Outcome.DELIVERED, 0) - holders
    return Tally(ases=its.ases - holders, fooled=its.fooled, delivered=delivered)


def recounted(result: Result) -> Result:
    """With each phase's `holders`, `tally` and false alarms, by today's definitions."""
    if result.definitions == DEFINITIONS:
        return result
    scenario, phases = _scenario(result), list[Phase]()
    for number, stored in enumerate(result.phases[: len(scenario.phase_names)]):
        numbers = (number, *stored.together_with)
        now = scenario.situations[max(numbers)]
        holders = {to: tuple(sorted(now.holders(ip_address(to)))) for to in stored.attackers}
        alarms = judged(scenario, numbers, stored.alarms, lambda *_: False)
        phase = stored.model_copy(update={"holders": holders, "alarms": alarms})
        tally = _tally(result, scenario, max(numbers), phase)
        phases.append(phase.model_copy(update={"tally": tally}))
    return result.model_copy(update={"phases": tuple(phases)})


def can_be_recounted(result: Result) -> bool:
    """Whether `recounted` gives just what the trial would give if it ran again."""
    if result.definitions == DEFINITIONS:
        return True
    scenario = _scenario(result)
    # These had a part in who was fooled, and were misjudged.
    misjudged = scenario.topology.ixps or any(
        event.suppress or (event.hijack and event.hijack.communities) for event in scenario.events
    )
    only_counts = any(len(phase.counts) > 1 and not phase.traffic for phase in result.phases)
    same_defaults = with_first_defaults(result.scenario) == result.scenario
    return same_defaults and not (misjudged or only_counts)
