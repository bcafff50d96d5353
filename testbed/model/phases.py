"""The model's phases, in the form of the lab's."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import reduce

import numpy as np

from testbed.bgp.addresses import Address, PrefixTable
from testbed.bgp.sites import asn_of
from testbed.model.core import DELIVERED
from testbed.model.forwarding import OUTCOMES, Forwarding, by_as
from testbed.model.network import Settled
from testbed.results.measure import harm
from testbed.results.measure.assembly import assemble
from testbed.results.measure.no_effect import no_effect
from testbed.results.next_hops import Scene
from testbed.results.result import ByWeight, Ending, Phase, SessionDown, Tally, Traffic
from testbed.scenario.model import Scenario
from testbed.topology.arrays import Array, ArrayGraph, as_arrays


def forwarding(
    scenario: Scenario, settled: Settled, addresses: Iterable[Address] | None = None
) -> dict[str, Forwarding]:
    """By address, by default the watched ones. Those treated and attacked alike have the same."""
    now, ribs = settled.provenance, list(settled.ribs.values())
    places = PrefixTable((at, rib.prefix) for at, rib in enumerate(ribs))
    attacks, found, alike = defaultdict(list), {}, dict[object, Forwarding]()
    for attack, prefix in now.standing():
        attacks[prefix].append(attack)
    for address in addresses or scenario.watch or ():
        around = [ribs[at] for each in places.covering(address) for at in each]
        leaks = (leak.takes(rib.prefix) for rib in around for leak in now.situation.leaks)
        key: object = (
            *((id(rib.ases), *attacks[rib.prefix]) for rib in around),
            *(now.situation.holders(address), now.situation.attackers(address), *leaks),
        )
        known = alike
        if len(around) == 1 and around[0].derived is not None and not now.situation.attacking:
            known, key = around[0].derived, (now.situation.holders(address), id(scenario.weights))
        if key not in known:
            known[key] = Forwarding(now, around, address)
        found[str(address)] = known[key]
    return found


def routes_of(settled: Settled, places: Array) -> dict[int, dict[str, tuple[int, ...]]]:
    sessions = as_arrays(settled.provenance.scenario.router_sessions)
    tables: dict[int, dict[str, tuple[int, ...]]] = {a: {} for a in sessions.asns[places].tolist()}
    paths: dict[int, list[tuple[int, ...]]] = {}
    for prefix, routing, ases, *_ in settled.ribs.values() if tables else ():
        if id(ases) not in paths:
            paths[id(ases)] = routing.table.paths(routing.routes(ases, places))
        name = str(prefix)
        for (asn, table), path in zip(tables.items(), paths[id(ases)], strict=True):
            if path:
                table[name] = (asn_of(asn), *path) if asn_of(asn) in routing.table.servers else path
    return tables


def _unusual_routes(
    settled: Settled, places: Array
) -> tuple[dict[int, dict[str, int]], dict[int, list[str]]]:
    """Those whose sender is not in the path, and the blackholes."""
    heard_from: dict[int, dict[str, int]] = {}
    blackholes: dict[int, list[str]] = {}
    for rib in settled.ribs.values() if len(places) else ():
        graph, table, hops = rib.routing.graph, rib.routing.table, rib.senders[places]
        routes = rib.routing.routes(rib.ases, places)
        senders, named = graph.asns[hops], table.rows["asn"][table.rows["rest"][routes]]
        unnamed = (hops >= 0) & ((senders != named) | table.server_mask()[hops])
        for at, sender in zip(places[unnamed].tolist(), senders[unnamed].tolist(), strict=True):
            heard_from.setdefault(graph.ases[at], {})[str(rib.prefix)] = sender
        for asn in graph.asns[places[rib.blackholes[places]]].tolist():
            blackholes.setdefault(asn, []).append(str(rib.prefix))
    return heard_from, {asn: sorted(prefixes) for asn, prefixes in blackholes.items()}


def _traffic(graph: ArrayGraph, fates: Forwarding, places: Array) -> dict[int, Traffic]:
    return {
        graph.ases[at]: Traffic(
            outcome=OUTCOMES[outcome], path=fates.path(at), sent=0, received=0, delay_s=None
        )
        for at, outcome in zip(places.tolist(), fates.outcome[places].tolist(), strict=True)
    }


def _any(masks: Iterable[Array]) -> Array:
    return reduce(np.logical_or, masks)


def tally(scenario: Scenario, settled: Settled, fates: Mapping[str, Forwarding]) -> Tally | None:
    """As `harm.tally` has it, over arrays."""
    if not (addresses := harm.counted_addresses(scenario, settled.phases[-1])):
        return None
    graph, own = as_arrays(scenario.graph), {fates[str(each)] for each in addresses}
    fooled, size = by_as(scenario, _any(each.fooled for each in own)), graph.size_of
    counted = ~graph.mask(harm.uncounted(settled.situation, addresses)) | fooled
    delivered = counted & ~by_as(scenario, _any(each.outcome != DELIVERED for each in own))
    weights = scenario.weights and scenario.weights.of_masks(graph, counted, fooled, delivered)
    return Tally(
        ases=size(counted),
        fooled=size(fooled),
        delivered=size(delivered),
        stealthy=size(by_as(scenario, _any(each.fooled & ~each.has_bogus_route for each in own))),
        by_weight=weights and ByWeight.of(*weights),
    )


def _fooled_by_attack(settled: Settled, fates: Collection[Forwarding]) -> dict[int, int]:
    attacks = {attack for attack, _ in settled.provenance.standing() if fates}
    fooled = {n: _any(each.fooled_by == n for each in fates) for n in attacks}
    return {n: ArrayGraph.size_of(by_as(settled.provenance.scenario, fooled[n])) for n in fooled}


def as_phases(
    scenario: Scenario,
    settled: Settled,
    fates: Mapping[str, Forwarding],
    ases: Collection[int] | None = None,
    stopped: Iterable[harm.Stopped] = (),
    with_carriers: bool = True,
) -> Iterator[Phase]:
    """With the routes and traffic of these ASes, or of all. The counts are always of all."""
    graph, sessions = as_arrays(scenario.router_graph), as_arrays(scenario.router_sessions)
    routers, places = (
        g.places(g.ases if ases is None else filter(g.__contains__, scenario.sites.of_all(ases)))
        for g in (sessions, graph)
    )
    heard_from, blackholes = _unusual_routes(settled, routers)
    distinct = set(fates.values())
    counts = {
        each: each.counts.model_copy(update={"carriers": each.carriers()})
        if with_carriers
        else each.counts
        for each in distinct
    }
    idle = scenario.defences if any(each.fooled for each in counts.values()) else ()
    leaked = routes_of(
        settled, sessions.places(scenario.sites.of_all(e.by for e in settled.situation.leaks))
    )
    ending = Ending(
        routes=routes_of(settled, routers),
        heard_from=heard_from,
        blackholes=blackholes,
        sessions_down=_sessions_down(scenario, settled),
        traffic={to: _traffic(graph, each, places) for to, each in fates.items()},
        attackers={to: each.attackers for to, each in fates.items()},
        holders={to: each.holders for to, each in fates.items()},
        fooled={to: graph.asns[places[e.fooled[places]]].tolist() for to, e in fates.items()},
        stealthy={
            to: graph.asns[places[each.fooled[places] & ~each.has_bogus_route[places]]].tolist()
            for to, each in fates.items()
        },
        counts={to: counts[each] for to, each in fates.items()},
        tally=tally(scenario, settled, fates),
        unsent=settled.unsent,
        no_effect=no_effect(settled.provenance, leaked, idle),
        warnings=settled.warnings,
    )
    fooled = _fooled_by_attack(settled, distinct)
    return assemble(settled.provenance, settled.phases, ending, fooled, stopped)


def _sessions_down(scenario: Scenario, settled: Settled) -> list[SessionDown]:
    links: set[tuple[int, ...]] = set()
    for part in settled.situation.failed:
        ends = (
            [part]
            if isinstance(part, tuple)
            else ((part, n) for n in scenario.router_sessions.neighbours(part))
        )
        links |= {tuple(sorted(each)) for each in ends}
    return [SessionDown(between=link, refusals=()) for link in sorted(links)]


def scenes(settled: Settled, fates: Mapping[str, Forwarding]) -> Iterator[Scene]:
    for address, each in fates.items():
        yield Scene(
            phase=settled.phases[-1],
            address=address,
            next_hops=np.maximum(each.next_hop, -1).tolist(),
            outcomes=(each.outcome + ord("0")).astype(np.uint8).tobytes().decode(),
            fooled=(each.fooled + np.uint8(ord("0"))).tobytes().decode(),
        )
