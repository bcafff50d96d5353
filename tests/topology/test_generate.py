import pytest

from testbed.bgp.relationships import Role
from testbed.topology.generate import barabasi_albert, tiered
from testbed.topology.graph import AsGraph

GENERATORS = {
    "barabasi-albert": lambda seed: barabasi_albert(40, 2, seed),
    "tiered": lambda seed: tiered([3, 7, 30], 2, 1, seed),
}


@pytest.mark.parametrize("name", GENERATORS)
@pytest.mark.parametrize("seed", range(3))
def test_graphs_are_whole_and_seeded(name, seed):
    edges = GENERATORS[name](seed)
    graph = AsGraph(edges)
    assert graph.ases == tuple(range(1, 41))
    assert graph.provider_cycle() is None
    assert all(len(graph.valley_free_paths(asn)) == 40 for asn in graph.ases)
    assert edges == GENERATORS[name](seed) != GENERATORS[name](seed + 1)


def test_tiers_buy_from_the_tier_above():
    graph = AsGraph(tiered([3, 7, 30], 2, 1, seed=1))
    assert graph.having_role(1, Role.PEER) == [2, 3]
    for asn in range(4, 41):
        providers = graph.having_role(asn, Role.PROVIDER)
        assert 1 <= len(providers) <= 2
        assert set(providers) <= set(range(1, 4) if asn <= 10 else range(4, 11))
        assert bool(graph.having_role(asn, Role.PEER)) == (asn <= 10)
