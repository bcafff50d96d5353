"""Cutting a lab-sized piece out of a large AS graph."""

import random
from collections import Counter
from collections.abc import Collection, Iterator
from functools import cache
from itertools import combinations, pairwise

from testbed.bgp.relationships import Role
from testbed.topology.graph import AsGraph, Pair, pair


def cut(graph: AsGraph, size: int, around: Collection[int], seed: int) -> AsGraph:
    """`size` ASes, those in `around` among them, with every link between them.

    Two ASes that have a valley-free path in `graph` still have one in the cut.
    """
    if size > len(graph):
        raise ValueError(f"the graph has only {len(graph)} ASes; ask for fewer than {size}")
    if size == len(graph):
        return graph
    hierarchy = _Hierarchy(graph)
    members = hierarchy.connect(set(), around or hierarchy.core[:1])
    for asn in sorted(members):
        if len(members) > 1 and not graph.neighbours(asn).keys() & members:
            members = hierarchy.connect(members, [min(graph.neighbours(asn))])
    if len(members) > size:
        raise ValueError(
            f"{size} is too small: the named ASes and the providers that connect them "
            f"need {len(members)}"
        )
    for candidate in _candidates(graph, members, random.Random(seed)):
        if len(members) == size:
            break
        if candidate not in members:
            larger = hierarchy.connect(members, [candidate])
            if len(larger) <= size:
                members |= larger
    if len(members) < size:
        raise ValueError(
            f"only {len(members)} of {size} ASes can be kept connected; choose another size"
        )
    return graph.among(members)


def thinned(graph: AsGraph, providers: int | None, peering: int | None, seed: int) -> AsGraph:
    """At most that many providers and peers for each AS, but for links that reachability needs."""
    hierarchy = _Hierarchy(graph)
    needed = set(hierarchy.lifelines())
    edges = list(graph.edges())
    random.Random(seed).shuffle(edges)
    counts: Counter[tuple[int, Role]] = Counter()
    kept = []
    for a, b, role in sorted(edges, key=lambda edge: pair(*edge[:2]) not in needed):
        most = {Role.CUSTOMER: providers, Role.PEER: peering}.get(role)
        ends = [(b, role), (a, role)] if role is Role.PEER else [(b, role)]
        if most is None or pair(a, b) in needed or all(counts[end] < most for end in ends):
            counts.update(ends)
            kept.append((a, b, role))
    fewer = AsGraph(kept)
    for stray in hierarchy.strays(graph.ases):
        reached = fewer.valley_free_paths(stray) if stray in fewer else {}
        for other, path in graph.valley_free_paths(stray).items():
            if other not in reached and other != stray:
                kept += [(a, b, graph.neighbours(a)[b]) for a, b in pairwise(path)]
                fewer = AsGraph(kept)
                reached = fewer.valley_free_paths(stray)
    return fewer


def _candidates(graph: AsGraph, members: set[int], chance: random.Random) -> Iterator[int]:
    """The first members' providers; then each member in turn offers a random neighbour.

    Taking turns keeps one large provider from filling the cut with its stubs. The caller adds
    to `members` between candidates.
    """
    for asn in sorted(members):
        yield from graph.having_role(asn, Role.PROVIDER)
    unoffered: dict[int, list[int]] = {}
    while True:
        for asn in sorted(members - unoffered.keys()):
            unoffered[asn] = sorted(graph.neighbours(asn))
            chance.shuffle(unoffered[asn])
        if not any(unoffered.values()):
            return
        for neighbours in unoffered.values():
            while neighbours and neighbours[-1] in members:
                neighbours.pop()
            if neighbours:
                yield neighbours.pop()


class _Hierarchy:
    """The graph's core, which is provider-free ASes that all peer, and who hangs below it.

    Any two ASes with a chain of providers up to the core can reach each other. The few ASes
    without such a chain are connected path by path.
    """

    def __init__(self, graph: AsGraph) -> None:
        self._graph = graph
        self._paths = cache(graph.valley_free_paths)
        self._reach: dict[int, tuple[frozenset[int], set[int]]] = {}
        self.core = graph.top_clique
        self._depth = graph.below(self.core)

    def connect(self, connected: set[int], newcomers: Collection[int]) -> set[int]:
        """`connected` and `newcomers`, with the ASes it takes to keep them all in reach."""
        members = set(connected)
        while newcomers:
            for asn in sorted(newcomers):
                self._add_with_providers(asn, members)
            newcomers = self._missing_path(members)
        return members

    def _add_with_providers(self, asn: int, members: set[int]) -> None:
        while asn not in members:
            members.add(asn)
            if self._depth.get(asn):
                above = [p for p in self._graph.having_role(asn, Role.PROVIDER) if p in self._depth]
                # Only a member nearer the core is sure not to lead round a provider cycle.
                nearer = [p for p in above if self._depth[p] < self._depth[asn]]
                asn = max(nearer, key=lambda p: (p in members, self._graph.degree(p)))

    def strays(self, ases: Collection[int]) -> list[int]:
        return sorted(asn for asn in ases if asn not in self._depth)

    def _missing_path(self, members: set[int]) -> set[int]:
        among = frozenset(members)
        inside = cache(lambda: self._graph.among(among))
        for stray in self.strays(members):
            if not self._surely_reaches(stray, among):
                reached = inside().valley_free_paths(stray) if stray in inside() else {}
                for other in sorted(members - reached.keys()):
                    if missing := set(self._paths(stray).get(other, ())) - members:
                        return missing
                self._reach[stray] = among, set(reached)
        return set()

    def _surely_reaches(self, stray: int, members: frozenset[int]) -> bool:
        """Spares a search where all who are new since the last hang below an AS that it reached."""
        earlier, reached = self._reach.get(stray, (None, set()))
        if earlier is None or not earlier <= members:
            return False
        reached = set(reached)
        for asn in sorted(members - earlier, key=lambda new: self._depth.get(new, 0)):
            if not reached.isdisjoint(self._graph.having_role(asn, Role.PROVIDER)):
                reached.add(asn)
            elif asn in self._paths(stray):
                return False
        self._reach[stray] = members, reached
        return True

    def lifelines(self) -> Iterator[Pair]:
        """Enough links to keep all but the strays in reach of each other."""
        yield from (pair(a, b) for a, b in combinations(self.core, 2))
        for asn in self._graph.ases:
            if self._depth.get(asn):
                above = (p for p in self._graph.having_role(asn, Role.PROVIDER) if p in self._depth)
                yield pair(asn, min(above, key=self._depth.__getitem__))
