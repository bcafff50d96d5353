"""Where every AS's traffic to one address goes, by the model's routes."""

from collections.abc import Callable, Collection, Sequence
from functools import cache, cached_property

import numpy as np

from testbed.bgp.addresses import Address
from testbed.bgp.sites import asn_of
from testbed.model import core
from testbed.model.prefix_routes import PrefixRoutes
from testbed.model.routing import network_of
from testbed.results.measure.provenance import Provenance
from testbed.results.result import ByWeight, Counts
from testbed.scenario.expect import Outcome
from testbed.scenario.model import Scenario
from testbed.scenario.situation import LinkState
from testbed.topology.arrays import Array, ArrayGraph, as_arrays
from testbed.topology.choice import TIERS, in_tiers

OUTCOMES = tuple(Outcome)
MOST_CARRIERS = 20


def by_as(scenario: Scenario, mask: Array) -> Array:
    """From a mask by router: whether it holds at any site of each AS."""
    if not scenario.topology.sites:
        return mask
    ases = as_arrays(scenario.router_graph).asns[mask].astype(np.uint32)
    return np.isin(as_arrays(scenario.graph).asns, ases)


def _forward(graph: ArrayGraph, hops: Array, parts: Array, ask: Callable[..., int] | None) -> Array:
    net, fates = network_of(graph), np.full(len(graph), -1, np.int16)
    way = np.empty(len(graph), np.int32)
    core.forward(hops, parts, net.transit, id(ask) if ask else 0, fates, way)
    return fates


class Forwarding:
    """By router: `next_hop` (below 0 for none), `outcome` (a place in OUTCOMES), and `fooled_by`.

    That is the attack, or 0, as `results.measure.tables.fooled_by` has it for one path.
    """

    def __init__(self, now: Provenance, ribs: Sequence[PrefixRoutes], address: Address) -> None:
        """`ribs`: of the prefixes that have the address, the most specific first."""
        self._graph = graph = as_arrays(now.scenario.router_graph)
        self._now, self.ribs, self._address = now, ribs, address
        self._best = [cache(rib.best) for rib in ribs]
        self.attackers = sorted(now.situation.attackers(address))
        self.holders = sorted(now.situation.holders(address))
        attacking, holding = ([*map(graph.place.get, a)] for a in (self.attackers, self.holders))
        self._parts = np.zeros(len(graph), np.uint8)
        self.next_hop = self._next_hops()
        for at in holding:
            self._parts[at], self.next_hop[at] = core.HOLDS, core.ENDS_HERE
        for at in attacking:
            self._parts[at] |= core.ATTACKS | core.ALONE * now.has_one_attack
        fates = _forward(graph, self.next_hop, self._parts, self._attack if attacking else None)
        self.outcome, self.fooled_by = fates.astype(np.uint8) & 7, fates >> 3
        for router in (*self.attackers, *now.situation.sites_of_holders(address)):
            self.fooled_by[graph.place[router]] = 0
        self.fooled: Array = self.fooled_by > 0

    def by(self, ribs: Sequence[PrefixRoutes]) -> "Forwarding":
        """Other routes to the same prefixes."""
        return Forwarding(self._now, ribs, self._address)

    def _next_hops(self) -> Array:
        hop, state, place = None, self._now.situation.link_state, self._graph.place
        for rib in self.ribs:
            its = rib.next_hops()
            for asn, own in rib.routing.given.originations.items():
                if kept := own.origination.kept:  # a static route, which goes with its link
                    served = asn_of(kept.sender) in rib.routing.table.servers
                    onward, link = kept.path[1] if served else kept.sender, state(asn, kept.sender)
                    works = link is state(kept.sender if served else asn, onward) is LinkState.UP
                    lost = core.NO_ROUTE if link is LinkState.DOWN else core.ENDS_HERE
                    its[place[asn]] = place[onward] if works else lost
            hop = its if hop is None else hop + (hop == core.NO_ROUTE) * (its - hop)
        return np.full(len(self._graph), core.NO_ROUTE, np.int32) if hop is None else hop

    def _of_route(self, at: int, asn: int) -> int:
        best = self._best[at]
        return self._now.of_route(asn, self.ribs[at].prefix, best(asn), best) or 0

    def _attack(self, question: int, place: int, *_: int) -> int:
        asn, ended = self._graph.ases[place], question == core.ENDED_AT
        if ended and (own := self._now.hijack_by(asn, self._address)):
            return own
        for at, rib in enumerate(self.ribs) if not (ended and asn in self.holders) else ():
            if (end := rib.end_at(asn)) != core.NO_ROUTE:
                return 0 if end == core.DISCARDED else self._of_route(at, asn)
        return 0

    @cached_property
    def has_bogus_route(self) -> Array:
        """By AS: whether its best route to one of the prefixes came of an attack."""
        if len(self.ribs) <= 1 or not self.attackers:  # traffic then follows the AS's own route
            return self.fooled
        sessions, found = self.ribs[0].routing.graph, np.zeros(len(self._graph), bool)
        parts = sessions.mask(self.attackers) * np.uint8(core.ATTACKS)
        for at, rib in enumerate(self.ribs):

            def attack(question: int, place: int, *_: int, at: int = at) -> int:
                return self._of_route(at, sessions.ases[place]) if question == core.FOLLOWED else 0

            bogus = _forward(sessions, rib.senders.astype(np.int32), parts, attack) >> 3 > 0
            table = rib.routing.table
            found |= bogus[~table.server_mask()] if table.servers else bogus
        return found

    @cached_property
    def _hops(self) -> list[int]:
        return self.next_hop.tolist()  # type: ignore[no-any-return]

    def path(self, at: int) -> tuple[int, ...]:
        """One that loops ends at the first AS that it reaches twice."""
        path = [at]
        while (at := self._hops[at]) >= 0 and path[-1] not in path[:-1]:
            path.append(at)
        return tuple(map(self._graph.ases.__getitem__, path))

    def first_to_answer(self, router: int, hijackers: Collection[int]) -> int | None:
        """On the way from that router: one of those, or else a holder."""
        at, seen = self._graph.place[router], set[int]()
        while at >= 0 and at not in seen:
            if (router := self._graph.ases[at]) in hijackers or router in self.holders:
                return router
            seen.add(at)
            at = self.next_hop.item(at)
        return None

    @property
    def exposed(self) -> Array:
        """The ASes that neither attack nor hold the address."""
        return ~by_as(self._now.scenario, self._parts > 0)

    @cached_property
    def worst_off(self) -> Array | slice:
        """By AS: the place of the router that speaks for it, as `harm.worst_off` has it."""
        if not self._now.scenario.topology.sites:
            return slice(None)
        stealthy = self.fooled & ~self.has_bogus_route
        ases = self._graph.asns.astype(np.uint32)
        order = np.lexsort((self.outcome != core.DELIVERED, self.fooled, stealthy, ases))
        return order[np.flatnonzero(np.diff(ases[order], append=0))]

    @cached_property
    def counts(self) -> Counts:
        """But for the carriers."""
        graph, exposed, size = (
            as_arrays(self._now.scenario.graph),
            self.exposed,
            self._graph.size_of,
        )
        fooled, outcome = self.fooled[self.worst_off], self.outcome[self.worst_off]
        outcomes = {each: size((outcome == at) & exposed) for at, each in enumerate(OUTCOMES)}
        tiers = ((size(fooled & each), size(exposed & each)) for each in in_tiers(graph))
        weights = self._now.scenario.weights
        return Counts(
            ases=size(exposed),
            fooled=size(fooled),
            outcomes=outcomes,
            tiers={name: each for name, each in zip(TIERS, tiers, strict=True) if each[1]},
            stealthy=size(fooled & ~self.has_bogus_route[self.worst_off]),
            by_weight=weights
            and ByWeight.of(
                *weights.of_masks(graph, exposed, fooled, exposed & (outcome == core.DELIVERED))
            ),
        )

    def behind(self) -> Array:
        """By AS: how many other fooled ASes' traffic reaches an attacker through it."""
        behind = np.zeros(len(self._graph), np.int32)
        core.count_behind(self.next_hop, self.fooled & (self.outcome != core.LOOP), behind)
        return behind

    def carriers(self, most: int = MOST_CARRIERS) -> dict[int, int]:
        some = np.flatnonzero((behind := self.behind()) > 0)
        first = some[np.argsort(-behind[some], kind="stable")[:most]].tolist()
        return {self._graph.ases[each]: int(behind[each]) for each in first}
