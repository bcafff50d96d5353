"""The paper's theorems, and the absence of false alarms, on seeded random graphs."""

import random
from itertools import islice

import pytest

from testbed.bgp.relationships import Role
from testbed.experiments.papers.next_hop_in_memory import D, Lie, Net, stable_state
from testbed.experiments.papers.next_hop_theorems import PREMISES, cases, lies, network
from testbed.topology.graph import AsGraph

CASES = 100


@pytest.mark.parametrize("premise", list(PREMISES.values())[:4])
def test_the_lie_is_caught(premise):
    for seed, graph, _, honest, state, lie in cases(premise, CASES):
        net = Net(graph).install(honest).wait(2)
        assert net.alarms == [], seed
        assert net.install(state, lie).wait(3).alarms, seed
        for _, alarm in net.alarms:
            a, b = alarm.evidence["hop"]
            assert not state[a] or state[a][1] != b, f"seed {seed}: a true hop is disputed"


def test_theorem_1_fails_for_a_lie_that_repels():
    """AS 2 would go through AS 3, which prefers AS 2, until it is told a path with itself in it."""
    graph = AsGraph((a, b, Role.PLAIN) for a, b in [(D, 2), (D, 3), (2, 3)])
    rank, lie = (lambda path: -len(path)), Lie(2, (3,), (2, 3, 9, D))
    honest = stable_state(graph, rank)
    state = stable_state(graph, rank, honest, lie)
    assert (honest[2], state[2]) == ((2, D), (2, 3, D))
    assert Net(graph).install(state, lie).wait(40).alarms == []


def test_without_those_premises_some_lies_are_missed():
    believed = islice((case for case in lies() if case.believers()), CASES)
    assert 0 < sum(not case.is_caught() for case in believed) < CASES / 2


@pytest.mark.parametrize("trouble", ["none", "slow news", "silent link", "overflow"])
def test_honest_networks_raise_no_alarm_in_any_deployment(trouble):
    tried = 0
    for chance in map(random.Random, range(200)):
        graph, rank = network(chance)
        before, after = stable_state(graph, rank), stable_state(graph, network(chance)[1])
        if not (before and after):
            continue
        tried += 1
        ases = tuple(asn for asn in graph.ases if chance.random() < 0.75)
        net = Net(graph, ases, interval=2).install(before).wait(chance.uniform(0, 3))
        net.overflowing = trouble == "overflow"
        if trouble == "silent link":
            net.silent = [set(chance.choice(list(graph.edges()))[:2])]
        if trouble == "slow news":
            for asn in chance.sample(graph.ases, len(graph)):
                net.install(after, at=[asn]).wait(0.7 / len(graph))
        assert net.wait(8).alarms == []
    assert tried > 50
