"""Every AS's settled route to one prefix, and what follows from it."""

from typing import NamedTuple

import numpy as np

from testbed.bgp.relationships import OPPOSITE, Role
from testbed.defences import SettledRoute
from testbed.model.policy import (
    REFUSED,
    SENDER,
    Policy,
    State,
    blackholes_in,
    is_asked_blackhole,
)
from testbed.results.measure.provenance import Best
from testbed.topology.arrays import Array, Links


class Rib(NamedTuple):
    policy: Policy
    state: State
    racing: Array  # the ASes whose routes depend on the order of UPDATEs

    def sent_to(self, asn: int, role: Role) -> tuple[Links, Array]:
        """By its neighbours in this role: the links that carry a route, and those routes."""
        graph = self.policy.graph
        outward = graph.links(OPPOSITE[role], np.array([graph.place[asn]]))
        return self.policy.exported(self.state, Links(*outward[::-1]), role)

    def offered(self, asn: int) -> tuple[SettledRoute, ...]:
        """What its neighbours send to an AS, but for loops."""
        routes = [self.sent_to(asn, role)[1] for role in Role]
        settled = self.policy.table.settled(np.concatenate(routes), self.policy.situation.strips)
        return tuple(route for route in settled if asn not in route.path)

    def best(self, asn: int) -> Best | None:
        graph, table = self.policy.graph, self.policy.table
        if not (route := self.state.best.item(at := graph.place[asn])):
            return None
        hop, path = self.state.next_hop.item(at), table.path(route)
        return Best(
            graph.ases[hop] if hop >= 0 else None, path if table.is_server[at] else path[1:]
        )

    def defended_blackholes(self) -> Array:
        """By AS, with the route servers left out: whether a defence of its own discards traffic."""
        own = self.state.blackhole > 0
        if own.any():
            own &= ~is_asked_blackhole(self.state.ranks.min(axis=0))
        return own[~self.policy.table.is_server]

    def forwarding(self) -> tuple[Array, Array]:
        """By AS, with the route servers left out: its route, and its next hop or -1."""
        state, servers = self.state, self.policy.table.is_server
        hops = np.where(state.blackhole, -1, state.next_hop)
        if not servers.any():
            return state.best, hops
        hops = np.where((hops >= 0) & servers[hops], state.next_hop[hops], hops)
        places = np.cumsum(~servers) - 1
        return state.best[~servers], np.where(hops >= 0, places[hops], -1)[~servers]

    def best_learned(self, asn: int) -> tuple[int, tuple[int, ...]] | None:
        """The neighbour, and the AS's path through it."""
        graph = self.policy.graph
        ranks, offers = (a[:, graph.place[asn]] for a in (self.state.ranks, self.state.offers))
        if (rank := ranks.min()) == REFUSED or blackholes_in(rank):
            return None
        return graph.ases[rank & SENDER], (asn, *self.policy.table.path(offers[ranks.argmin()]))
