"""What a monitor is given before any route comes: the registry, and its own and delegated facts."""

import random
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from testbed.addresses import Network, PrefixTable
from testbed.defences.charter import Charter, Founders, Holdings
from testbed.defences.monitor.options import MonitorOptions, RegistryOptions, patience_s, transit_s
from testbed.mistakes import Mistake
from testbed.topology.graph import Role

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


def _registry(holders: Holders, founders: Founders, options: RegistryOptions) -> Registry:
    """Under one seed, a better registry has all the right entries of a worse one."""
    listed = {}
    for prefix, ases in holders.items():
        draw = random.Random(f"{founders.seed} registry {prefix}")
        if draw.random() < options.coverage:
            listed[prefix] = ases
            if draw.random() >= options.accuracy:
                others = [asn for asn in founders.graph.ases if asn not in ases]
                listed[prefix] = frozenset(draw.sample(others, min(1, len(others))))
    return Registry(listed, options.coverage == 1)


def _delegations(founders: Founders, delegates: tuple[int, ...] | None) -> dict[int, list[int]]:
    """The monitors to which each AS delegates."""
    graph, monitors = founders.graph, set(founders.ases)
    found = {}
    for at, asn in enumerate(graph.ases if delegates is None else delegates):
        providers = [each for each in graph.having_role(asn, Role.PROVIDER) if each in monitors]
        if delegates is not None and not providers:
            raise Mistake(f"no provider of AS {asn} runs this defence", "delegates", at)
        if providers and asn not in monitors:
            found[asn] = providers
    return found


class Monitored(Charter):
    def __init__(self, founders: Founders, options: MonitorOptions) -> None:
        self.founders, self._options = founders, options
        self._holders: dict[Network, frozenset[int]] = {}
        for asn, prefixes in founders.holdings.items():
            for prefix in prefixes:
                self._holders[prefix] = self._holders.get(prefix, frozenset()) | {asn}
        self._registry = _registry(self._holders, founders, options.registry)
        self._delegations = _delegations(founders, options.delegates)

    def facts(self) -> dict[str, Any]:
        listed = self._registry.listed
        wrong = [str(prefix) for prefix in listed if listed[prefix] != self._holders[prefix]]
        return {
            "registry_entries": {"of": len(self._holders), "listed": len(listed), "wrong": wrong},
            "delegations": {str(asn): to for asn, to in self._delegations.items()},
        }

    def amend(self, holdings: Holdings) -> dict[int, Knowledge]:
        return Monitored(replace(self.founders, holdings=holdings), self._options).knowledge()

    def knowledge(self) -> dict[int, Knowledge]:
        founders = self.founders
        links = {asn: set(founders.graph.neighbours(asn)) for asn in founders.graph.ases}
        for a, b in founders.added_links:
            links[a].add(b)
            links[b].add(a)
        table = PrefixTable((asn, p) for p, ases in self._holders.items() for asn in ases)
        around: dict[int, dict[Network, frozenset[int]]] = {asn: {} for asn in links}
        for prefix, ases in self._holders.items():
            for asn in set().union(*table.covering(prefix)):
                around[asn][prefix] = ases
        wards = {asn: [asn] for asn in founders.ases}
        for asn, providers in self._delegations.items():
            for provider in providers:
                wards[provider].append(asn)
        return {
            asn: Knowledge(
                self._registry,
                {each: frozenset(links[each]) for each in ases},
                {prefix: holders for each in ases for prefix, holders in around[each].items()},
                patience_s(founders.slowest_link_s, founders.worst_loss),
                transit_s(founders.slowest_link_s),
            )
            for asn, ases in wards.items()
        }
