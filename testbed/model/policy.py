"""What each AS sends for one prefix in one situation, and how it ranks what it is sent.

This is the policy of frr-templates/bgpd.conf.j2, over arrays.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from testbed.bgp import communities
from testbed.bgp.preferences import ASKED_BLACKHOLE, BLACKHOLE, DEMOTED, OF_ROLE, RANKED, SECOND
from testbed.bgp.relationships import OPPOSITE, RESTRICTED, Role
from testbed.defences import Source
from testbed.model.route_table import NO_ROUTE, RouteTable
from testbed.model.rules import Answer, Deployed, Rules
from testbed.scenario.events import Lie
from testbed.scenario.model import Scenario
from testbed.scenario.situation import LinkState, Situation
from testbed.topology.arrays import Array, Links, as_arrays

KEPT, ANNOUNCED = 2, 3
"""The preferences of a blackhole that goes to nobody, and of one that goes to customers."""

REFUSED = 1 << 62
"""A rank is lower for a better offer: by local preference, path length, MED, then sender."""
_MED = 1 << 23
SENDER = _MED - 1


def blackholes_in(ranks: Array) -> Array:
    """KEPT, ANNOUNCED or 0 for each."""
    preference = ASKED_BLACKHOLE - (ranks >> 48)
    asked_for = KEPT * (preference == ASKED_BLACKHOLE)
    return np.where((preference == KEPT) | (preference == ANNOUNCED), preference, asked_for)


def is_asked_blackhole(ranks: Array) -> Array:
    return ranks >> 48 == 0  # type: ignore[no-any-return]


def attributes_of(rank: int) -> tuple[int, int, int]:
    """The local preference, weight and MED that a router gives a route of this rank."""
    preference, med = ASKED_BLACKHOLE - (rank >> 48), int(bool(rank & _MED))
    if RANKED < preference < ASKED_BLACKHOLE:
        return preference - RANKED, 1, med
    return BLACKHOLE if preference == ANNOUNCED else preference, 0, med


class Origination(NamedTuple):
    source: Source
    to: frozenset[int] | None = None  # None: every neighbour
    not_to: int | None = None
    keeps: int | None = None  # the neighbour to which an interceptor forwards
    sent_as: Mapping[Role, Source] = {}  # to neighbours in these roles, in place of `source`
    keeps_across: int | None = None  # the exchange at which it meets that neighbour


class Blackholing(NamedTuple):
    """By AS."""

    covering_hop: Array  # the next hop of its route to a covering prefix; -1 for none
    standing: Array  # KEPT or ANNOUNCED where it originates one


@dataclass
class State:
    """By AS. Its best offers are by the sender's role, in the order of ROLES."""

    best: Array
    next_hop: Array  # -1 for none
    exports_to_all: Array
    blackhole: Array  # KEPT or ANNOUNCED if its route is one
    ranks: Array
    offers: Array

    @classmethod
    def empty(cls, size: int) -> "State":
        by_role = (len(Role), size)
        own = np.zeros(size, np.int64), np.full(size, -1), np.zeros(size, bool)
        return cls(
            *own, np.zeros(size, np.int8), np.full(by_role, REFUSED), np.zeros(by_role, np.int64)
        )

    def copy(self) -> "State":
        return State(*(array.copy() for array in vars(self).values()))


class Policy:
    def __init__(
        self,
        scenario: Scenario,
        situation: Situation,
        table: RouteTable,
        originations: Mapping[int, Origination],
        lies: Mapping[Lie, Source],
        defences: Sequence[Deployed],
        frozen: Mapping[int, Mapping[int, int]],
        blackholing: Blackholing | None,
    ) -> None:
        """`frozen` has the routes that an AS which suppresses changes has out, by neighbour."""
        self.graph = graph = as_arrays(scenario.sessions)
        self.table, self.originations, self.lies = table, originations, lies
        self.own = {graph.place[asn]: table.originate(o.source) for asn, o in originations.items()}
        self.frozen, self.blackholing = frozen, blackholing
        if blackholing:
            places = np.flatnonzero(blackholing.standing)
            self.own |= zip(places.tolist(), table.originate_at(places).tolist(), strict=True)
        self._sent_as = {
            (asn, role): table.originate(source)
            for asn, each in originations.items()
            for role, source in each.sent_as.items()
        }
        self.told = {lie: table.originate(source) for lie, source in lies.items()}
        self.leaks = [leak for leak in situation.leaks if leak.takes(table.prefix)]
        # Those that have so far put something else before the relationship or the path's length.
        self.reranking = np.zeros(len(graph), bool)
        self._contested = len(originations) + len(lies) + len(frozen) + len(self._sent_as) > 1
        self._scenario, self.situation = scenario, situation
        self._rules = Rules(defences, graph, table, situation.strips)
        self._ranking = graph.mask(scenario.prefer)
        self._failed = graph.mask(part for part in situation.failed if isinstance(part, int))
        ends = (asn for part in situation.failed if isinstance(part, tuple) for asn in part)
        choosy = (
            asn for asn, each in originations.items() if each.to or each.not_to or each.sent_as
        )
        attackers = (each.by for kind in (self.leaks, lies) for each in kind)
        self._tagged = [how for how in scenario.tagged if table.prefix in how.prefix]
        prepending = (how.by for how in situation.prepends)
        # Those whose exports are worked out link by link.
        self.unusual = self._failed | graph.mask(
            (*ends, *choosy, *attackers, *frozen, *scenario.withhold, *prepending, *self._asked())
        )

    def _asked(self) -> Iterator[int]:
        """The ASes that some community has a bearing on."""
        for how in self._tagged:
            yield from (a for a, *_ in communities.requests(how.communities) if a in self.graph)
            if communities.stays_with_neighbours(how.communities):
                yield from (told := self.graph.neighbours(how.by))
                for server in self._scenario.topology.route_servers.intersection(told):
                    yield from self.graph.neighbours(server)

    def exported(self, state: State, links: Links, role: Role) -> tuple[Links, Array]:
        """The links that carry a route, and those routes. `role` is the senders'."""
        sender, receiver = links
        routes = state.best[sender]
        if self.blackholing:
            blackhole = state.blackhole[sender]
            routes *= blackhole != KEPT if role is Role.PROVIDER else blackhole == 0
        own = routes
        if OPPOSITE[role] in RESTRICTED:
            routes = routes * state.exports_to_all[sender]
        for at in self.unusual[sender].nonzero()[0].tolist():
            routes[at] = self._sent(state, int(own[at]), sender[at], receiver[at], OPPOSITE[role])
        if self.situation.failed:
            routes *= ~self._failed[receiver]
        self._rules.withhold(routes, sender, OPPOSITE[role])
        live = routes.nonzero()[0]
        return (links, routes) if len(live) == len(routes) else (links.where(live), routes[live])

    def _sent(self, state: State, route: int, sender: int, receiver: int, role: Role) -> int:
        """`role` is the receiver's."""
        by, to = self.graph.ases[sender], self.graph.ases[receiver]
        if self.situation.link_state(by, to) is not LinkState.UP:
            return NO_ROUTE
        if by in self.frozen:
            return self.frozen[by].get(to, NO_ROUTE)
        if lie := self.situation.lie_told(by, to, self.table.prefix):
            return self.told[lie]
        if (own := self.originations.get(by)) and (to == own.not_to or to not in (own.to or (to,))):
            return NO_ROUTE
        for rule in self._scenario.withhold.get(by, ()):
            if to in rule.to and (not rule.via or self._next_in_path(route) in rule.via):
                return NO_ROUTE
        leaked = any(leak.by == by and to in (leak.to or (to,)) for leak in self.leaks)
        if not (route and (state.exports_to_all[sender] or leaked or role not in RESTRICTED)):
            return NO_ROUTE
        tags = self.table.communities(route) if self._tagged else ()
        passes_on = own or self.table.is_server[sender]
        stays = communities.stays_with_neighbours(tags) and not passes_on
        if stays or (by, communities.DO_NOT_TELL, to) in tags:
            return NO_ROUTE
        times = sum(n for function, n in communities.PREPEND.items() if (by, function, to) in tags)
        times += self.situation.prepended(by, to, self.table.prefix)
        role = Role.PEER if self.table.is_server[receiver] else role
        return self.table.prepended(self._sent_as.get((by, role), route), times)

    def _next_in_path(self, route: int) -> int | None:
        return next(iter(self.table.path(self.table.rest[route])), None)

    def sent_by(self, state: State, asn: int) -> dict[int, int]:
        """By neighbour."""
        graph, sent = self.graph, dict[int, int]()
        for role in Role:
            links, routes = self.exported(
                state, graph.links(role, np.array([graph.place[asn]])), role
            )
            sent |= zip(graph.asns[links.receiver].tolist(), routes.tolist(), strict=True)
        return sent

    def ranks(
        self,
        links: Links,
        routes: Array,
        role: Role,
        defended: bool = True,
        every_loop: bool = True,
    ) -> Array:
        """Of routes that have come over these links."""
        if role is not Role.PROVIDER or not self._scenario.topology.ixps:
            return self._ranks(links, routes, role, defended, every_loop)
        ranks, served = np.empty(len(routes), np.int64), self.table.is_server[links.sender]
        for its, part in ((Role.PEER, served), (role, ~served)):
            ranks[part] = self._ranks(links.where(part), routes[part], its, defended, every_loop)
        return ranks

    def _ranks(
        self, links: Links, routes: Array, role: Role, defended: bool, every_loop: bool
    ) -> Array:
        sender, receiver = links
        preference = np.full(len(routes), OF_ROLE[role])
        if self._scenario.prefer:
            own = np.flatnonzero(self._ranking[receiver])
            for at, path in zip(own, self.table.paths(routes[own]), strict=True):
                ends = self.graph.ases[receiver[at]], self.graph.ases[sender[at]]
                preference[at] = self._preference(*ends, path, role)
        preference[self.table.loops(routes, receiver, every_loop)] = 0
        med: Array | int = _MED
        if defended and self._rules.defences:
            said = self._rules.judge(links, routes, role, preference > 0)
            if (said > Answer.PASSES).any():
                med = self._obey(said, links, preference, role)
        if role is Role.CUSTOMER and self._tagged:
            asked = self._blackholes_asked_for(routes, receiver) & (preference > DEMOTED)
            preference[asked], self.reranking[receiver[asked]] = ASKED_BLACKHOLE, True
            med = np.where(asked, 0, med)
        length = self.table.length[routes]
        ranks: Array = (ASKED_BLACKHOLE - preference) << 48 | length << 24 | med | sender
        ranks[preference == 0] = REFUSED
        return ranks

    def _blackholes_asked_for(self, routes: Array, receivers: Array) -> Array:
        roots = np.unique(self.table.root[routes]).tolist()
        asking = [root for root in roots if communities.BLACKHOLE in self.table.communities(root)]
        return np.isin(self.table.root[routes], asking) & ~self.table.is_server[receivers]

    def _obey(self, said: Array, links: Links, preference: Array, role: Role) -> Array:
        """Changes the preferences. Gives the MEDs, which a demoted route does not get."""
        preference[said == Answer.REJECTS] = 0
        preference[said == Answer.FIRST] += RANKED
        preference[(said == Answer.SECOND) & (preference == OF_ROLE[role])] += SECOND
        preference[said == Answer.DEMOTES] = DEMOTED
        reranked = (said >= Answer.SECOND) & (said <= Answer.DEMOTES)
        if self.blackholing:
            is_hole = self.blackholing.covering_hop[links.receiver] == links.sender
            for answer, own in ((Answer.KEEPS, KEPT), (Answer.ANNOUNCES, ANNOUNCED)):
                preference[said == answer] = own * is_hole[said == answer]
            reranked |= (preference == ANNOUNCED) & self._contested
        self.reranking[links.receiver[reranked]] = True
        return np.where((said == Answer.THIRD) | (said == Answer.DEMOTES), 0, _MED)

    def _preference(self, asn: int, sender: int, path: tuple[int, ...], role: Role) -> int:
        ranking = self._scenario.ranking(asn)
        if (asn, *path) in ranking.paths:
            return RANKED - 1 - ranking.paths.index((asn, *path))
        if sender in ranking.next_hops:
            return RANKED - 1 - len(ranking.paths) - ranking.next_hops.index(sender)
        return 0 if ranking.only else OF_ROLE[role]
