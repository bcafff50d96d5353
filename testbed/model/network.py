"""A scenario's phases in the model, one after another."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from testbed.bgp.addresses import Network, covers
from testbed.bgp.communities import BLACKHOLE
from testbed.bgp.relationships import RESTRICTED, Role
from testbed.defences import Blackhole, SettledRoute, Source
from testbed.defences.registry import find
from testbed.model.evidence import ReplayedEvidence
from testbed.model.limits import NotComputable, require_timeless
from testbed.model.policy import (
    ANNOUNCED,
    KEPT,
    Blackholing,
    Origination,
    Policy,
    State,
)
from testbed.model.propagation import Oscillates, propagate
from testbed.model.rib import Rib
from testbed.model.route_table import RouteTable
from testbed.model.rules import Deployed
from testbed.results.measure.provenance import Provenance
from testbed.results.measure.unsent import UnsentAttacks
from testbed.results.result import Unsent
from testbed.scenario.events import Announce, Hijack, Lie
from testbed.scenario.model import Scenario
from testbed.scenario.situation import LinkState, Situation
from testbed.topology.arrays import Array, as_arrays

MOST_ROUTES = 5_000_000


@dataclass(frozen=True)
class Settled:
    phases: tuple[int, ...]  # of the events that came together
    provenance: Provenance
    ribs: Mapping[Network, Rib]
    unsent: tuple[Unsent, ...]
    warnings: tuple[str, ...]

    @property
    def situation(self) -> Situation:
        return self.provenance.situation


def _around(prefixes: Iterable[Network], prefix: Network) -> list[Network]:
    """Those that cover it, the most specific first."""
    return sorted((p for p in prefixes if covers(p, prefix)), key=lambda p: -p.prefixlen)


Solve = Callable[[Policy, State | None], tuple[State, Array]]


class Model:
    """Defences that are no rule about routes are passed over; `limits` is what refuses them."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._graph = scenario, as_arrays(scenario.sessions)
        require_timeless(scenario)
        unrouted = (p for now in scenario.situations for p, *_ in scenario.standing_blackholes(now))
        prefixes = dict.fromkeys((*scenario.prefixes(), *unrouted))
        if len(prefixes) * len(self._graph) > MOST_ROUTES:
            raise NotComputable(
                f"{len(prefixes):,} prefixes at {len(self._graph):,} ASes, which are over its "
                f"limit of {MOST_ROUTES:,} routes",
                "announce fewer",
            )
        self._servers = servers = scenario.topology.route_servers
        self._tables = {prefix: RouteTable(self._graph, prefix, servers) for prefix in prefixes}
        self._masks = {
            name: self._graph.mask(scenario.adopters(name)) for name in scenario.defences
        }
        self._blackholes = any(BLACKHOLE in how.communities for how in scenario.tagged) or any(
            (kind := find(name)) and kind.blackholes for name in scenario.defences
        )
        self._signed = any((kind := find(name)) and kind.signs for name in scenario.defences)
        self._ribs: dict[Network, Rib] = {}
        self._inputs: dict[Network, object] = {}
        self._records: object = None
        self._defences: list[Deployed] = []
        self._evidence = ReplayedEvidence(scenario.forgers())
        self._unsent = UnsentAttacks()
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
        tampering = situation.leaks, situation.strips, situation.suppressed
        common = records, situation.failed, situation.prepends, tampering
        ribs, standing = dict(self._ribs), [*self._scenario.standing_blackholes(situation)]
        for prefix in sorted(announced, key=lambda each: each.prefixlen * self._blackholes):
            own, lies = announced[prefix], [lie for lie in situation.lies if prefix in lie.prefix]
            around = _around(ribs, prefix)[prefix in ribs :] if self._blackholes else []
            inputs = own, lies, common, [self._inputs[each] for each in around]
            origins = [(how, ases) for its, how, ases in standing if its == prefix]
            if (solve or inputs != self._inputs.get(prefix)) and (
                own or lies or origins or prefix in ribs
            ):
                holes = self._blackholing(situation, prefix, [ribs[p] for p in around], origins)
                policy = self._policy(situation, prefix, own, lies, holes)
                before = ribs[prefix].state if prefix in ribs else None
                ribs[prefix] = Rib(policy, *(solve or self._propagate)(policy, before))
                self._inputs[prefix] = inputs
                if self._signed and not solve:
                    self._evidence.check(ribs[prefix], self._ribs.get(prefix), self._defences)
        self._ribs = ribs
        for prefix, rib in ribs.items():
            if len(rib.racing):
                self._warnings.append(
                    f"{self._race(prefix, rib.racing)}; the model gives one of them"
                )
        now = Provenance(self._scenario, phases[-1])
        unsent = self._unsent.after(now, partial(self._leaves, now))
        return Settled(phases, now, ribs, unsent, tuple(self._warnings))

    def _deployed(self, situation: Situation) -> Iterator[Deployed]:
        for name, each in self._scenario.defences.items():
            public, kind = self._scenario.public_facts(name, situation, {}), find(name)
            if kind and (rule := kind.rule(public, each.options)):
                usual = self._masks[name] & ~self._graph.mask(each.per_as)
                yield Deployed(name, rule, each.options, usual)
                for asn, options in each.per_as.items():
                    yield Deployed(name, rule, options, self._graph.mask([asn]) & self._masks[name])

    def _blackholing(
        self,
        situation: Situation,
        prefix: Network,
        around: Sequence[Rib],
        origins: Iterable[tuple[Blackhole, Collection[int]]],
    ) -> Blackholing | None:
        if not self._blackholes:
            return None
        graph = self._graph
        hop, standing = np.full(len(graph), -1), np.zeros(len(graph), np.int8)
        for _, state, _ in around:
            hop = np.where((hop < 0) & (state.blackhole == 0), state.next_hop, hop)
        hop[graph.mask(asn for asn, held in situation.holdings if covers(held, prefix))] = -1
        for how, ases in origins:
            standing[graph.mask(ases)] = ANNOUNCED if how.announced else KEPT
        standing[graph.mask(asn for asn, own in situation.announced if own == prefix)] = 0
        return Blackholing(hop, standing)

    def _frozen(self, situation: Situation, prefix: Network, asn: int) -> dict[int, int]:
        """What it had out when it began to suppress changes, on the sessions that have lasted."""
        rib = self._ribs.get(prefix)
        sent = rib.policy.sent_by(rib.state, asn) if rib else {}
        return {to: r for to, r in sent.items() if situation.link_state(asn, to) is LinkState.UP}

    def _policy(
        self,
        situation: Situation,
        prefix: Network,
        own: Mapping[int, Announce],
        lies: list[Lie],
        blackholing: Blackholing | None,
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
            lie: known.get(lie) or Source(lie.path, held=self._held(prefix, lie.by), sender=lie.by)
            for lie in lies
        }
        suppressing = (asn for asn, its in situation.suppressed if its == prefix)
        frozen = {asn: self._frozen(situation, prefix, asn) for asn in suppressing}
        rest = self._tables[prefix], originations, told, self._defences, frozen, blackholing
        return Policy(self._scenario, situation, *rest)

    def _held(self, prefix: Network, asn: int) -> tuple[SettledRoute, ...]:
        return self._ribs[prefix].offered(asn) if self._signed and prefix in self._ribs else ()

    def _origination(self, prefix: Network, how: Announce) -> Origination:
        path, to = how.path or (how.by,), frozenset(how.to) if how.to else None
        if not isinstance(how, Hijack):
            return Origination(Source(path, True, communities=how.communities, sender=how.by), to)
        held = self._held(prefix, how.by)
        source = Source(
            path, False, how.evidence == "strip", held, how.evidence, how.communities, how.by
        )
        sent_as = {role: source._replace(path=its) for role, its in how.sent_as.items()}
        if not how.intercept:
            return Origination(source, to, sent_as=sent_as)
        learned = (self._ribs[each].best_learned(how.by) for each in _around(self._ribs, prefix))
        if not (real := next(filter(None, learned), None)):
            self._warnings.append(
                f"AS {how.by} had no route to {prefix} to keep, so it only hijacks"
            )
            return Origination(source, to, sent_as=sent_as)
        (sender, path), spared = real, real[0] if how.path and not how.to else None
        keeps, across = (path[1], sender) if sender in self._servers else (sender, None)
        source = source._replace(path=how.path or path)
        return Origination(source, to, spared, keeps, sent_as, across)

    def _propagate(self, policy: Policy, before: State | None) -> tuple[State, Array]:
        prefer, prefix = self._scenario.prefer, policy.table.prefix
        causes = ["prefer"] * bool(prefer) + ["links"] * bool(self._graph.count(Role.PLAIN).any())
        preferring = [self._graph.place[asn] for asn in prefer]
        try:
            state, racing = propagate(policy, before, preferring, self._late(policy))
        except Oscillates as oscillation:
            doubt = f"routes to {prefix} go on changing at {self._some(oscillation.args[0])}"
        else:
            if not (causes and len(racing)):
                return state, racing
            doubt = self._race(prefix, racing)
        under = " and ".join(causes) or "its leaks and its defences' preferences"
        raise NotComputable(f"a policy that may not settle: under {under}, {doubt}")

    def _late(self, policy: Policy) -> list[int]:
        """The ends of restored links, and the providers and peers of ASes that already leak."""
        if not (rib := self._ribs.get(policy.table.prefix)):
            return []
        parts = set(rib.policy.situation.failed) - set(policy.situation.failed)
        ases = {asn for part in parts for asn in (part if isinstance(part, tuple) else (part,))}
        for leak in rib.policy.leaks:
            roles = self._scenario.sessions.neighbours(leak.by)
            ases.update(asn for asn, role in roles.items() if role in RESTRICTED)
        return [self._graph.place[asn] for asn in sorted(ases)]

    def _some(self, places: Array) -> str:
        more = f" and {len(places) - 5:,} more" if len(places) > 5 else ""
        return f"AS {', '.join(map(str, self._graph.asns[places[:5]]))}{more}"

    def _race(self, prefix: Network, places: Array) -> str:
        return f"the order of UPDATEs decides among routes to {prefix} at {self._some(places)}"

    def _leaves(self, now: Provenance, attack: int, about: Network | None) -> bool:
        by = getattr(now.action(attack), "by", 0)
        for prefix, rib in ({about: self._ribs[about]} if about else self._ribs).items():
            best, path = rib.best(by), cache(rib.policy.table.path)
            for to, route in rib.policy.sent_by(rib.state, by).items():
                if now.sent_by(by, to, prefix, path(route), best) == attack:
                    return True
        return False
