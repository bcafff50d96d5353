"""Seeded graph generators. ASes are numbered from 1, providers before their customers."""

import random
from collections.abc import Iterator, Sequence
from itertools import combinations, count, islice, pairwise

from testbed.bgp.asn import AS_TRANS
from testbed.bgp.relationships import Role
from testbed.topology.graph import Edge


def _numbers() -> Iterator[int]:
    return (asn for asn in count(1) if asn != AS_TRANS)


def barabasi_albert(size: int, attach: int, seed: int, role: Role = Role.CUSTOMER) -> list[Edge]:
    """Preferential attachment: each new AS takes `role` towards `attach` older ones."""
    import networkx  # slow to import, and needed only here

    asns = list(islice(_numbers(), size))
    graph = networkx.barabasi_albert_graph(size, attach, seed=seed)
    return [(asns[min(edge)], asns[max(edge)], role) for edge in graph.edges]


def tiered(tiers: Sequence[int], providers: int, peers: int, seed: int) -> list[Edge]:
    """A full mesh of peers on top; every other AS buys transit from the tier above it.

    An AS has from one to `providers` providers. In the middle tiers it also picks `peers` peers.
    """
    chance = random.Random(seed)
    numbers = _numbers()
    members = [list(islice(numbers, size)) for size in tiers]
    edges = [(a, b, Role.PEER) for a, b in combinations(members[0], 2)]
    for above, tier in pairwise(members):
        for asn in tier:
            chosen = chance.sample(above, chance.randint(1, min(providers, len(above))))
            edges += [(provider, asn, Role.CUSTOMER) for provider in chosen]
    for tier in members[1:-1]:
        for asn in tier:
            drawn = chance.sample(tier, min(peers + 1, len(tier)))
            others = [other for other in drawn if other != asn][:peers]
            edges += [(asn, other, Role.PEER) for other in others]
    return edges
