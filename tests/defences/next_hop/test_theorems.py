"""The paper's theorems, and the absence of false alarms, on seeded random graphs."""

import functools
import random
from itertools import combinations, count, islice
from typing import NamedTuple

import pytest

from testbed.bgp.relationships import Role
from testbed.topology.graph import AsGraph
from tests.defences.next_hop.net import D, Net, real_path, stable_state

CASES = 100


class Lie(NamedTuple):
    by: int
    to: tuple
    path: tuple
    cover: bool = False


def network(chance):
    ases = range(1, chance.randint(4, 8) + 1)
    edges = [(chance.randint(1, asn - 1), asn) for asn in ases[1:]]
    edges += [ends for ends in combinations(ases, 2) if chance.random() < 0.25]
    rank = functools.cache(lambda path: len(path) + 6 * chance.random())
    return AsGraph((a, b, Role.PLAIN) for a, b in edges), rank


def lies():
    """Stable states in which one AS lies, some AS believes it, and the liar's packets arrive."""
    for seed in count():
        chance = random.Random(seed)
        graph, rank = network(chance)
        honest = stable_state(graph, rank)
        for m in graph.ases[1:] if honest else ():
            middle = chance.sample(sorted({*graph.ases} - {m, D}), chance.choice([0, 0, 1, 2]))
            path, neighbours = (m, *middle, D), sorted(graph.neighbours(m))
            to = tuple(chance.sample(neighbours, chance.choice([1, 1, len(neighbours)])))
            lie = Lie(m, to, path, cover=path[1] in neighbours and chance.random() < 0.5)
            state = stable_state(graph, rank, honest, lie)
            if not state or real_path(state, m)[-1] != D or real_path(state, m) == path:
                continue
            if any(state[asn] == (asn, *path) for asn in to):
                yield seed, graph, rank, honest, state, lie


def gains_a_path(graph, rank, honest, state, lie):
    # The proof has every AS that is lied to install the lie, and ask. The statement omits that.
    believed = all(state[asn] == (asn, *lie.path) for asn in lie.to)
    return believed and rank(real_path(state, lie.by)) < rank(honest[lie.by])


def loop_verification_catches(graph, rank, honest, state, lie):
    alarms = Net(graph, defence="loop").install(state, lie).wait(2).alarms
    # The proof needs an honest AS that has installed the path, and has passed it on.
    return any(alarm.evidence["heard_from"] != lie.by != asn for asn, alarm in alarms)


def attracts_traffic(graph, rank, honest, state, lie):
    drawn = (asn for asn in graph.ases if lie.by not in honest[asn])
    return any(state[asn][-len(lie.path) :] == lie.path for asn in drawn if state[asn])


@pytest.mark.parametrize(
    "premise",
    [gains_a_path, loop_verification_catches, attracts_traffic],
    ids=["theorem 1", "theorem 2", "theorem 3"],
)
def test_the_lie_is_caught(premise):
    cases = (case for case in lies() if premise(*case[1:]))
    for seed, graph, _, honest, state, lie in islice(cases, CASES):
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
    nets = (Net(graph).install(state, lie) for _, graph, *_, state, lie in islice(lies(), CASES))
    assert 0 < sum(not net.wait(3).alarms for net in nets) < CASES / 2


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
