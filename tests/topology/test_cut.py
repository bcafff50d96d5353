import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from testbed.bgp.relationships import Role
from testbed.inputs.shipped import shipped
from testbed.topology.caida import read_as_rel
from testbed.topology.cut import cut, thinned
from testbed.topology.generate import tiered
from testbed.topology.graph import AsGraph


def reachable(graph, start):
    """Up, across at most one peering, then down: written apart from the graph's own search."""

    def closure(ases, role):
        found, fresh = set(ases), set(ases)
        while fresh := {other for asn in fresh for other in graph.having_role(asn, role)} - found:
            found |= fresh
        return found

    above = closure({start}, Role.PROVIDER)
    across = {peer for asn in above for peer in graph.having_role(asn, Role.PEER)}
    return closure(above | across, Role.CUSTOMER)


def assert_faithful(graph, piece):
    members = set(piece.ases)
    for asn in members:
        inside = {n: role for n, role in graph.neighbours(asn).items() if n in members}
        assert piece.neighbours(asn) == inside
        assert reachable(piece, asn) == reachable(graph, asn) & members


ASES = st.integers(1, 14)
EDGES = st.lists(st.tuples(ASES, ASES, st.sampled_from([Role.CUSTOMER, Role.PEER])), min_size=12)


@given(EDGES, st.integers(2, 10), st.sets(ASES, max_size=2), st.integers(0, 9))
def test_any_cut_keeps_relationships_and_reachability(edges, size, around, seed):
    graph = AsGraph((min(a, b), max(a, b), role) for a, b, role in edges if a != b)
    around &= set(graph.ases)
    try:
        piece = cut(graph, size, around, seed)
    except ValueError:
        assume(False)
    assert len(piece) == size
    assert around <= set(piece.ases)
    assert_faithful(graph, piece)


@given(EDGES, st.integers(1, 2), st.integers(0, 2), st.integers(0, 9))
def test_thinning_keeps_reachability(edges, providers, peering, seed):
    graph = AsGraph((min(a, b), max(a, b), role) for a, b, role in edges if a != b)
    fewer = thinned(graph, providers, peering, seed)
    assert {*fewer.edges()} <= {*graph.edges()}
    assert all(reachable(fewer, asn) == reachable(graph, asn) for asn in graph.ases)


def test_thinning_keeps_to_its_limits_below_the_core():
    graph = AsGraph(tiered((3, 10, 30), 3, 4, seed=1))
    fewer = thinned(graph, 2, 1, seed=1)
    for role, most in ((Role.PROVIDER, 2), (Role.PEER, 1)):
        assert max(len(graph.having_role(asn, role)) for asn in graph.ases[3:]) > most
        assert max(len(fewer.having_role(asn, role)) for asn in graph.ases[3:]) == most


def test_too_small_a_size_names_the_least():
    chain = AsGraph((n, n + 1, Role.CUSTOMER) for n in range(1, 9))
    with pytest.raises(ValueError, match="need 5"):
        cut(chain, 3, {1, 5}, seed=1)


@pytest.fixture(scope="module")
def internet_2008(data):
    return AsGraph(read_as_rel(data / "caida" / "20080201.as-rel.txt.bz2"))


def test_a_real_cut(internet_2008):
    piece = cut(internet_2008, 60, {17557, 36561}, seed=1)
    assert len(piece) == 60
    assert piece.having_role(17557, Role.PROVIDER) == [3491, 5400, 6762, 24493]
    assert_faithful(internet_2008, piece)
    assert cut(internet_2008, 60, {17557, 36561}, seed=1).ases == piece.ases
    assert cut(internet_2008, 60, {17557, 36561}, seed=2).ases != piece.ases


def test_the_youtube_topology_is_what_caida_inferred(internet_2008):
    piece = AsGraph(read_as_rel(shipped("topologies") / "youtube-2008.as-rel"))
    assert len(piece) == 30
    assert_faithful(internet_2008, piece)
