"""Cutting a lab-sized piece out of a large AS graph."""

import random
from collections import deque
from collections.abc import Collection, Iterator

from testbed.topology.graph import AsGraph, Role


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
        self._paths: dict[int, dict[int, tuple[int, ...]]] = {}
        tops = [asn for asn in graph.ases if Role.PROVIDER not in graph.neighbours(asn).values()]
        self.core: list[int] = []
        for asn in sorted(tops, key=lambda top: -len(graph.having_role(top, Role.CUSTOMER))):
            if all(graph.neighbours(asn).get(other) is Role.PEER for other in self.core):
                self.core.append(asn)
        self._depth = dict.fromkeys(self.core, 0)
        queue = deque(self.core)
        while queue:
            provider = queue.popleft()
            for customer in graph.having_role(provider, Role.CUSTOMER):
                if customer not in self._depth:
                    self._depth[customer] = self._depth[provider] + 1
                    queue.append(customer)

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
                asn = max(nearer, key=lambda p: (p in members, len(self._graph.neighbours(p))))

    def _missing_path(self, members: set[int]) -> set[int]:
        strays = sorted(members - self._depth.keys())
        if not strays:
            return set()
        inside = self._graph.among(members)
        for stray in strays:
            if stray not in self._paths:
                self._paths[stray] = self._graph.valley_free_paths(stray)
            reached = inside.valley_free_paths(stray) if stray in inside else {}
            for other in sorted(members - reached.keys()):
                if missing := set(self._paths[stray].get(other, ())) - members:
                    return missing
        return set()
