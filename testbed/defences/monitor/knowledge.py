"""What a monitor is given before any route comes: the registry, and its own and delegated facts."""

import random
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from testbed.bgp.addresses import Network, PrefixTable
from testbed.defences import PublicFacts, Role, Setup
from testbed.defences.monitor.options import MonitorOptions, RegistryOptions, patience_s, transit_s
from testbed.inputs.invalid import Invalid

Holders = Mapping[Network, frozenset[int]]


@dataclass(frozen=True, eq=False)
class Registry:
    """The public list of who holds which prefix."""

    listed: Holders
    complete: bool

    @cached_property
    def _table(self) -> PrefixTable:
        return PrefixTable((asn, prefix) for prefix, ases in self.listed.items() for asn in ases)

    def holders(self, prefix: Network) -> set[int] | None:
        """None if it does not say. A partial one may lack the entry that lies inside another."""
        if not self.complete:
            return set(self.listed[prefix]) if prefix in self.listed else None
        return next(self._table.covering(prefix), set())


@dataclass(frozen=True)
class Knowledge:
    registry: Registry
    links: Mapping[int, frozenset[int]]  # of the AS itself, and of those that delegate to it
    holders: Holders  # of their prefixes, and of any that they have handed on from those
    patience_s: float
    transit_s: float


def _registry(holders: Holders, public: PublicFacts, options: RegistryOptions) -> Registry:
    """Under one seed, a better registry has all the right entries of a worse one."""
    listed = {}
    for prefix, ases in holders.items():
        draw = random.Random(f"{public.seed} registry {prefix}")
        if draw.random() < options.coverage:
            listed[prefix] = ases
            if draw.random() >= options.accuracy:
                others = [asn for asn in public.graph.ases if asn not in ases]
                listed[prefix] = frozenset(draw.sample(others, min(1, len(others))))
    return Registry(listed, options.coverage == 1)


def _delegations(public: PublicFacts, delegates: tuple[int, ...] | None) -> dict[int, list[int]]:
    """The monitors to which each AS delegates."""
    graph, monitors = public.graph, set(public.ases)
    found = {}
    for at, asn in enumerate(graph.ases if delegates is None else delegates):
        providers = [each for each in graph.having_role(asn, Role.PROVIDER) if each in monitors]
        if delegates is not None and not providers:
            raise Invalid(f"no provider of AS {asn} runs this defence", "delegates", at)
        if providers and asn not in monitors:
            found[asn] = providers
    return found


class MonitorSetup(Setup):
    def __init__(self, public: PublicFacts, options: MonitorOptions) -> None:
        self.public, self._options, self._holdings = public, options, public.holdings
        self._holders: dict[Network, frozenset[int]] = {}
        for asn, prefixes in public.holdings.items():
            for prefix in prefixes:
                self._holders[prefix] = self._holders.get(prefix, frozenset()) | {asn}
        self._registry = _registry(self._holders, public, options.registry)
        self._delegations = _delegations(public, options.delegates)

    def facts(self) -> dict[str, Any]:
        listed = self._registry.listed
        wrong = [str(prefix) for prefix in listed if listed[prefix] != self._holders[prefix]]
        return {
            "registry_entries": {"of": len(self._holders), "listed": len(listed), "wrong": wrong},
            "delegations": {str(asn): to for asn, to in self._delegations.items()},
        }

    def reconfigure(self, public: PublicFacts) -> dict[int, Knowledge]:
        before, self._holdings = self._holdings, public.holdings
        return MonitorSetup(public, self._options).knowledge() if before != self._holdings else {}

    def knowledge(self) -> dict[int, Knowledge]:
        public = self.public
        links = {asn: set(public.graph.neighbours(asn)) for asn in public.graph.ases}
        for a, b in public.added_links:
            links[a].add(b)
            links[b].add(a)
        table = PrefixTable((asn, p) for p, ases in self._holders.items() for asn in ases)
        around: dict[int, dict[Network, frozenset[int]]] = {asn: {} for asn in links}
        for prefix, ases in self._holders.items():
            for asn in set().union(*table.covering(prefix)):
                around[asn][prefix] = ases
        wards = {asn: [asn] for asn in public.ases}
        for asn, providers in self._delegations.items():
            for provider in providers:
                wards[provider].append(asn)
        return {
            asn: Knowledge(
                self._registry,
                {each: frozenset(links[each]) for each in ases},
                {prefix: holders for each in ases for prefix, holders in around[each].items()},
                patience_s(
                    public.slowest_link_s, public.worst_loss, public.queueing_s(len(public.ases))
                ),
                transit_s(public.slowest_link_s),
            )
            for asn, ases in wards.items()
        }
