"""A scenario's phases in the model, one after another."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from testbed.bgp.addresses import Network, covers
from testbed.bgp.relationships import OPPOSITE, Role
from testbed.defences import SettledRoute, Source
from testbed.defences.registry import find
from testbed.inputs.errors import BadInput
from testbed.model.policy import REFUSED, Deployed, Origination, Policy, State
from testbed.model.propagation import Oscillates, propagate
from testbed.model.route_table import RouteTable
from testbed.results.measure.unsent import Attack, is_of, standing_attacks, unsent_of
from testbed.results.result import Unsent
from testbed.scenario.events import Announce, Hijack, Leak, Lie
from testbed.scenario.model import Scenario
from testbed.scenario.situation import Situation
from testbed.topology.arrays import Array, Links, as_arrays

MOST_ROUTES = 5_000_000


class Rib(NamedTuple):
    """Every AS's route to one prefix."""

    policy: Policy
    state: State
    racing: Array  # the ASes whose routes depend on the order of UPDATEs

    def offered(self, asn: int) -> tuple[SettledRoute, ...]:
        """What its neighbours send to an AS, but for loops."""
        graph, routes = self.policy.graph, []
        for role in Role:
            outward = graph.links(OPPOSITE[role], np.array([graph.place[asn]]))
            routes.append(self.policy.exported(self.state, Links(*outward[::-1]), role)[1])
        settled = self.policy.table.settled(np.concatenate(routes))
        return tuple(route for route in settled if asn not in route.path)

    def best_learned(self, asn: int) -> tuple[int, ...]:
        ranks, offers = (
            a[:, self.policy.graph.place[asn]] for a in (self.state.ranks, self.state.offers)
        )
        return (
            (asn, *self.policy.table.path(offers[ranks.argmin()])) if ranks.min() < REFUSED else ()
        )


@dataclass(frozen=True)
class Settled:
    phases: tuple[int, ...]  # of the events that came together
    situation: Situation
    ribs: Mapping[Network, Rib]
    unsent: tuple[Unsent, ...]
    warnings: tuple[str, ...]


Solve = Callable[[Policy, State | None], tuple[State, Array]]


class Model:
    """Defences that are no rule about routes are passed over; `limits` is what refuses them."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._graph = scenario, as_arrays(scenario.graph)
        prefixes = dict.fromkeys(scenario.prefixes())
        if len(prefixes) * len(self._graph) > MOST_ROUTES:
            raise BadInput(
                f"{len(prefixes):,} prefixes at {len(self._graph):,} ASes are over the model's "
                f"limit of {MOST_ROUTES:,} routes; announce fewer"
            )
        self._tables = {prefix: RouteTable(self._graph, prefix) for prefix in prefixes}
        self._masks = {
            name: self._graph.mask(each.ases) for name, each in scenario.defences.items()
        }
        self._signed = any((kind := find(name)) and kind.signs for name in scenario.defences)
        self._ribs: dict[Network, Rib] = {}
        self._inputs: dict[Network, object] = {}
        self._records: object = None
        self._defences: list[Deployed] = []
        self._left: set[Attack] = set()
        self._warnings: list[str] = []

    def phases(self) -> Iterator[Settled]:
        return map(self.step, self._scenario.steps)

    def step(self, phases: tuple[int, ...], solve: Solve | None = None) -> Settled:
        """To be called for each of the scenario's steps in turn."""
        situation, self._warnings = self._scenario.situations[phases[-1]], []
        if (records := (situation.holdings, situation.roas)) != self._records:
            self._records, self._defences = records, list(self._deployed(situation))
        announced: dict[Network, dict[int, Announce]] = {prefix: {} for prefix in self._tables}
        for (asn, prefix), how in situation.announced.items():
            announced[prefix][asn] = how
        ribs = dict(self._ribs)
        for prefix, own in announced.items():
            lies = [lie for lie in situation.lies if prefix in lie.prefix]
            inputs = own, lies, situation.leaks, situation.failed, records
            if (solve or inputs != self._inputs.get(prefix)) and (own or lies or prefix in ribs):
                policy = self._policy(situation, prefix, own, lies)
                before = ribs[prefix].state if prefix in ribs else None
                ribs[prefix] = Rib(policy, *(solve or self._propagate)(policy, before))
                self._inputs[prefix] = inputs
                if not solve:
                    self._check_evidence(ribs[prefix])
        self._ribs = ribs
        for prefix, rib in ribs.items():
            if len(rib.racing):
                self._warnings.append(
                    f"{self._race(prefix, rib.racing)}; the model gives one of them"
                )
        return Settled(phases, situation, ribs, self._unsent(situation), tuple(self._warnings))

    def _deployed(self, situation: Situation) -> Iterator[Deployed]:
        for name, each in self._scenario.defences.items():
            public, kind = self._scenario.public_facts(name, situation, {}), find(name)
            if kind and (rule := kind.rule(public, each.options)):
                usual = self._masks[name] & ~self._graph.mask(each.per_as)
                yield Deployed(name, rule, each.options, usual)
                for asn, options in each.per_as.items():
                    yield Deployed(name, rule, options, self._graph.mask([asn]))

    def _policy(
        self, situation: Situation, prefix: Network, own: Mapping[int, Announce], lies: list[Lie]
    ) -> Policy:
        """An attack is made from what its AS had when it began."""
        before = self._ribs[prefix].policy if prefix in self._ribs else None
        originations = {
            asn: before.originations[asn]
            if before and before.situation.announced.get((asn, prefix)) == how
            else self._origination(prefix, how)
            for asn, how in own.items()
        }
        known = before.lies if before else {}
        told = {
            lie: known.get(lie) or Source(lie.path, held=self._held(prefix, lie.by)) for lie in lies
        }
        rest = self._tables[prefix], originations, told, self._defences
        return Policy(self._scenario, situation, *rest)

    def _held(self, prefix: Network, asn: int) -> tuple[SettledRoute, ...]:
        return self._ribs[prefix].offered(asn) if self._signed and prefix in self._ribs else ()

    def _origination(self, prefix: Network, how: Announce) -> Origination:
        path, to = how.path or (how.by,), frozenset(how.to) if how.to else None
        if not isinstance(how, Hijack):
            return Origination(Source(path, rightful=True), to)
        source = Source(path, unsigned=how.evidence == "strip", held=self._held(prefix, how.by))
        if not how.intercept:
            return Origination(source, to)
        around = sorted((p for p in self._ribs if covers(p, prefix)), key=lambda p: -p.prefixlen)
        if not (
            real := next(filter(None, (self._ribs[p].best_learned(how.by) for p in around)), ())
        ):
            self._warnings.append(
                f"AS {how.by} had no route to {prefix} to keep, so it only hijacks"
            )
            return Origination(source, to)
        spared = real[1] if how.path and not how.to else None
        return Origination(source._replace(path=how.path or real), to, spared, keeps=real[1])

    def _propagate(self, policy: Policy, before: State | None) -> tuple[State, Array]:
        prefer, prefix = self._scenario.prefer, policy.table.prefix
        causes = ["prefer"] * bool(prefer) + ["links"] * bool(self._graph.count(Role.PLAIN).any())
        try:
            state, racing = propagate(policy, before, [self._graph.place[asn] for asn in prefer])
        except Oscillates as oscillation:
            doubt = f"routes to {prefix} go on changing at {self._some(oscillation.args[0])}"
        else:
            if not (causes and len(racing)):
                return state, racing
            doubt = self._race(prefix, racing)
        raise BadInput(
            "the model cannot compute a policy that may not settle: under "
            f"{' and '.join(causes) or 'its leaks and demoted routes'}, {doubt}; run it in the lab"
        )

    def _some(self, places: Array) -> str:
        more = f" and {len(places) - 5:,} more" if len(places) > 5 else ""
        return f"AS {', '.join(map(str, self._graph.asns[places[:5]]))}{more}"

    def _race(self, prefix: Network, places: Array) -> str:
        return f"the order of UPDATEs decides among routes to {prefix} at {self._some(places)}"

    def _check_evidence(self, rib: Rib) -> None:
        own = (each.source for each in rib.policy.originations.values())
        forged = [each for each in (*own, *rib.policy.lies.values()) if not each.rightful]
        for source, defence in product(forged, self._defences) if self._signed else ():
            now = source._replace(held=rib.offered(source.path[0]))
            if defence.rule.depends_on_time(source, now):
                raise BadInput(
                    f"the model cannot compute {defence.name} here: AS {source.path[0]} gains or "
                    f"loses the route whose evidence it replays for {rib.policy.table.prefix}, and "
                    "times decide what follows; run it in the lab"
                )

    def _unsent(self, situation: Situation) -> tuple[Unsent, ...]:
        standing = dict.fromkeys(standing_attacks(situation))
        self._left.intersection_update(standing)
        for how, about in standing.keys() - self._left:
            ribs = [self._ribs[about]] if about else self._ribs.values()
            if any(self._leaves(how, rib) for rib in ribs):
                self._left.add((how, about))
        return unsent_of(each for each in standing if each not in self._left)

    def _leaves(self, how: Hijack | Lie | Leak, rib: Rib) -> bool:
        graph, table = self._graph, rib.policy.table
        attacker = np.array([graph.place[how.by]])
        for role in Role:
            links, routes = rib.policy.exported(rib.state, graph.links(role, attacker), role)
            sent = zip(graph.asns[links.receiver].tolist(), table.paths(routes), strict=True)
            if any(is_of(graph, how, str(table.prefix), *each) for each in sent):
                return True
        return False
