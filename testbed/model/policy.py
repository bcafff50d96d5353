"""What each AS sends for one prefix in one situation, and how it ranks what it is sent.

This is the policy of frr-templates/bgpd.conf.j2, over arrays.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from testbed.bgp.addresses import covers
from testbed.bgp.relationships import OPPOSITE, RESTRICTED, Role
from testbed.defences import Demote, Options, Reject, Rule, SettledRoute, Source
from testbed.inputs.errors import Failure
from testbed.model.route_table import NO_ROUTE, RouteTable
from testbed.scenario.events import Lie
from testbed.scenario.model import Scenario
from testbed.scenario.situation import LinkState, Situation
from testbed.topology.arrays import Array, Links, as_arrays

_PREFERENCE = {Role.CUSTOMER: 300, Role.PEER: 200, Role.PLAIN: 200, Role.PROVIDER: 100}
_RANKED, _DEMOTED = 1000, 10
_UNASKED, _ASKED, _PASSES, _DEMOTES, _REJECTS = range(5)

REFUSED = 1 << 62
"""A rank is lower for a better offer: by local preference, then path length, then sender."""
SENDER = (1 << 24) - 1


class Deployed(NamedTuple):
    """A defence at the ASes that run it with the same options."""

    name: str
    rule: Rule
    options: Options
    ases: Array  # a mask


class Origination(NamedTuple):
    source: Source
    to: frozenset[int] | None = None  # None: every neighbour
    not_to: int | None = None
    keeps: int | None = None  # the neighbour to which an interceptor forwards


@dataclass
class State:
    """By AS. Its best offers are by the sender's role, in the order of ROLES."""

    best: Array
    next_hop: Array  # -1 for none
    exports_to_all: Array
    ranks: Array
    offers: Array

    @classmethod
    def empty(cls, size: int) -> "State":
        by_role = (len(Role), size)
        own = np.zeros(size, np.int64), np.full(size, -1), np.zeros(size, bool)
        return cls(*own, np.full(by_role, REFUSED), np.zeros(by_role, np.int64))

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
    ) -> None:
        self.graph = graph = as_arrays(scenario.graph)
        self.table, self.originations, self.lies = table, originations, lies
        self.own = {graph.place[asn]: table.originate(o.source) for asn, o in originations.items()}
        self.told = {lie: table.originate(source) for lie, source in lies.items()}
        self.leaks = [
            leak
            for leak in situation.leaks
            if not leak.prefix or any(covers(each, table.prefix) for each in leak.prefix)
        ]
        self.demoters = np.zeros(len(graph), bool)  # those that have demoted a route so far
        self._scenario, self.situation, self._defences = scenario, situation, defences
        self._answers: dict[object, Array] = {}
        self._ranking = graph.mask(scenario.prefer)
        self._failed = graph.mask(part for part in situation.failed if isinstance(part, int))
        ends = (asn for part in situation.failed if isinstance(part, tuple) for asn in part)
        choosy = (asn for asn, each in originations.items() if each.to or each.not_to)
        attackers = (each.by for kind in (self.leaks, lies) for each in kind)
        # Those whose exports are worked out link by link.
        self.unusual = self._failed | graph.mask((*ends, *choosy, *attackers, *scenario.withhold))

    def exported(self, state: State, links: Links, role: Role) -> tuple[Links, Array]:
        """The links that carry a route, and those routes. `role` is the senders'."""
        sender, receiver = links
        routes = state.best[sender]
        if restricted := OPPOSITE[role] in RESTRICTED:
            routes *= state.exports_to_all[sender]
        for at in self.unusual[sender].nonzero()[0].tolist():
            routes[at] = self._sent(state, sender[at], receiver[at], restricted)
        if self.situation.failed:
            routes *= ~self._failed[receiver]
        for defence in self._defences:
            if type(defence.rule).withholds is not Rule.withholds:
                asked = np.flatnonzero((routes != NO_ROUTE) & defence.ases[sender])
                ask = partial(_withholds, defence.rule, OPPOSITE[role])
                routes[asked] *= self._ask(defence, (role, "out"), routes[asked], ask) == _PASSES
        live = routes.nonzero()[0]
        return (links, routes) if len(live) == len(routes) else (links.where(live), routes[live])

    def _sent(self, state: State, sender: int, receiver: int, restricted: bool) -> int:
        by, to, route = self.graph.ases[sender], self.graph.ases[receiver], int(state.best[sender])
        if self.situation.link_state(by, to) is not LinkState.UP:
            return NO_ROUTE
        if lie := self.situation.lie_told(by, to, self.table.prefix):
            return self.told[lie]
        if (own := self.originations.get(by)) and (to == own.not_to or to not in (own.to or (to,))):
            return NO_ROUTE
        for rule in self._scenario.withhold.get(by, ()):
            if to in rule.to and (
                not rule.via or self.table.asn[self.table.rest[route]] in rule.via
            ):
                return NO_ROUTE
        leaked = any(leak.by == by and to in (leak.to or (to,)) for leak in self.leaks)
        return route if state.exports_to_all[sender] or leaked or not restricted else NO_ROUTE

    def ranks(
        self,
        links: Links,
        routes: Array,
        role: Role,
        defended: bool = True,
        every_loop: bool = True,
    ) -> Array:
        """Of routes that have come over these links."""
        sender, receiver = links
        preference = np.full(len(routes), _PREFERENCE[role])
        if self._scenario.prefer:
            own = np.flatnonzero(self._ranking[receiver])
            for at, path in zip(own, self.table.paths(routes[own]), strict=True):
                preference[at] = self._preference(self.graph.ases[receiver[at]], path, role)
        preference[self.table.loops(routes, receiver, every_loop)] = 0
        for defence in self._defences if defended else ():
            asked = (defence.ases[receiver] & (preference > 0)).nonzero()[0]
            judged = self.table.root[routes[asked]] if defence.rule.only_origin else routes[asked]
            verdicts = self._ask(defence, role, judged, partial(_verdict, defence, role))
            preference[asked[verdicts == _REJECTS]] = 0
            if len(demoted := asked[verdicts == _DEMOTES]):
                preference[demoted], self.demoters[receiver[demoted]] = _DEMOTED, True
        ranks: Array = (_RANKED - preference) << 48 | self.table.length[routes] << 24 | sender
        ranks[preference == 0] = REFUSED
        return ranks

    def _preference(self, asn: int, path: tuple[int, ...], role: Role) -> int:
        ranking = self._scenario.ranking(asn)
        if (asn, *path) in ranking.paths:
            return _RANKED - 1 - ranking.paths.index((asn, *path))
        if path[0] in ranking.next_hops:
            return _RANKED - 1 - len(ranking.paths) - ranking.next_hops.index(path[0])
        return 0 if ranking.only else _PREFERENCE[role]

    def _ask(
        self, defence: Deployed, case: object, routes: Array, ask: Callable[[SettledRoute], int]
    ) -> Array:
        """Once for each route and case."""
        known = self._answers.get(key := (id(defence), case))
        if known is None or len(known) < self.table.size:
            longer = np.zeros(len(self.table.asn), np.int8)
            if known is not None:
                longer[: len(known)] = known
            known = self._answers[key] = longer
        if len(new := routes[known[routes] == _UNASKED]):
            known[new] = _ASKED
            new = np.flatnonzero(known == _ASKED)
            try:
                known[new] = list(map(ask, self.table.settled(new)))
            except Exception as error:
                raise Failure(f"{defence.name} crashed: {error!r}") from error
        answers: Array = known[routes]
        return answers


def _withholds(rule: Rule, receiver: Role, route: SettledRoute) -> int:
    return _REJECTS if rule.withholds(route, receiver) else _PASSES


def _verdict(defence: Deployed, sender: Role, route: SettledRoute) -> int:
    kinds = set(map(type, defence.rule.judge(route, sender, defence.options)))
    return _REJECTS if Reject in kinds else _DEMOTES if Demote in kinds else _PASSES
