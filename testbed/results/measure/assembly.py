"""Making phases of what either engine has found."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from ipaddress import ip_network

from testbed.bgp.addresses import enclosing
from testbed.bgp.policy import Path
from testbed.bgp.sites import asn_of, is_site
from testbed.results.measure import harm
from testbed.results.measure.no_effect import never_left
from testbed.results.measure.provenance import Provenance
from testbed.results.result import (
    Activity,
    Agreement,
    DefenceActivity,
    Difference,
    Ending,
    Phase,
    Served,
)
from testbed.scenario.expect import Outcome
from testbed.scenario.real import Observed
from testbed.topology.graph import without_repeats

_ARRIVED = Outcome.DELIVERED, Outcome.INTERCEPTED


def agreement(
    observed: Observed, routes: Mapping[int, Mapping[str, tuple[int, ...]]], is_learnt: bool = False
) -> Agreement | None:
    """Each is on its most specific route to the address. Prepending is left out of both.

    If the phase itself `is_learnt`, only those held out count at all.
    """
    around = [str(prefix) for prefix in enclosing(ip_network(observed.address))]
    pairs, apart = (list[tuple[Path, Path]]() for _ in range(2))
    for asn, path in (*((p[0], p) for p in observed.paths), *((a, ()) for a in observed.no_route)):
        table = routes[asn]
        replayed = next((table[prefix] for prefix in around if prefix in table), ())
        pairs.append((without_repeats(path), without_repeats(replayed)))
        apart += pairs[-1:] if asn in (observed.held_out or ()) else ()
    if not (pairs := apart if is_learnt and observed.held_out is not None else pairs):
        return None
    differences = tuple(Difference(real=a, replayed=b) for a, b in pairs if a != b)
    return Agreement(
        vantage_points=len(pairs),
        same_origin=sum(real[-1:] == replayed[-1:] for real, replayed in pairs),
        commonest_origin=max(Counter(real[-1:] for real, _ in pairs).values()),
        same_path=len(pairs) - len(differences),
        differences=differences,
        held_out=None if observed.held_out is None else (sum(a == b for a, b in apart), len(apart)),
    )


def catchments(ending: Ending) -> dict[str, dict[int, tuple[int, ...]]]:
    """Of the addresses that a site holds."""
    found = {}
    for address, holders in ending.holders.items():
        if (fates := ending.traffic.get(address)) and any(map(is_site, holders)):
            own, reached = (
                {*map(asn_of, holders)},
                {holder: list[int]() for holder in sorted(holders, key=str)},
            )
            for router, fate in fates.items():
                if asn_of(router) not in own and fate.outcome in _ARRIVED:
                    reached.get(fate.path[-1], []).append(router)
            found[address] = {holder: tuple(routers) for holder, routers in reached.items()}
    return found


def assemble(
    now: Provenance,
    numbers: Sequence[int],
    ending: Ending,
    fooled_by_attack: Mapping[int, int],
    stopped: Iterable[harm.Stopped],
    *activities: Activity | DefenceActivity | Served,
) -> Iterator[Phase]:
    """One for each of the events that came together."""
    scenario = now.scenario
    attacks, honest_refused = harm.by_attack(now, fooled_by_attack, stopped)
    warnings = *ending.warnings, *(never_left(each, scenario) for each in ending.unsent)
    found = {key: value for part in (ending, *activities) for key, value in part}
    found |= {"warnings": warnings, "catchments": catchments(ending)}
    for number in numbers:
        observed = (each for each in scenario.observed if each.phase == number)
        whole = len(ending.routes) == len(scenario.sessions)
        is_learnt = not number or scenario.topology.learnt.is_fitted
        scores = {str(o.address): agreement(o, ending.routes, is_learnt) for o in observed if whole}
        yield Phase.model_construct(
            **found,
            name=scenario.phase_names[number],
            together_with=tuple(other for other in numbers if other != number),
            attacks=attacks,
            honest_refused=honest_refused,
            agreement={address: score for address, score in scores.items() if score},
        )
