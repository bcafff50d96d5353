"""The next-hop paper's theorems and its conjecture, as a search over random graphs in memory."""

import random
from collections.abc import Callable, Iterator
from functools import cache
from itertools import combinations, count, islice
from typing import NamedTuple

from testbed.bgp.relationships import Role
from testbed.defences.base.findings import Cell, Finding
from testbed.experiments.papers.next_hop_in_memory import (
    D,
    Lie,
    Net,
    Path,
    Rank,
    State,
    real_path,
    stable_state,
)
from testbed.experiments.papers.trials import Claim, Mean, Output
from testbed.topology.graph import AsGraph

CASES = 200


class Case(NamedTuple):
    """A stable state in which one AS lies, and its own packets still arrive."""

    seed: int
    graph: AsGraph
    rank: Rank
    honest: State
    state: State
    lie: Lie

    def is_caught(self) -> bool:
        return bool(
            Net(self.graph)
            .install(self.honest)
            .wait(2)
            .install(self.state, self.lie)
            .wait(3)
            .alarms
        )

    def believers(self) -> list[int]:
        told = self.lie.path
        return [a for a, route in self.state.items() if route and route[1:][-len(told) :] == told]


def network(chance: random.Random, by_next_hop: bool = False) -> tuple[AsGraph, Rank]:
    """Four to eight ASes, which rank whole paths at random, or only their next hops."""
    ases = range(1, chance.randint(4, 8) + 1)
    edges = [(chance.randint(1, asn - 1), asn) for asn in ases[1:]]
    edges += [ends for ends in combinations(ases, 2) if chance.random() < 0.25]
    drawn = cache(lambda path: len(path) + 6 * chance.random())
    return AsGraph((a, b, Role.PLAIN) for a, b in edges), lambda p: drawn(
        p[:2] if by_next_hop else p
    )


def lies(by_next_hop: bool = False) -> Iterator[Case]:
    for seed in count():
        chance = random.Random(seed)
        graph, rank = network(chance, by_next_hop)
        if not (honest := stable_state(graph, rank)):
            continue
        for m in graph.ases[1:]:
            middle = chance.sample(sorted({*graph.ases} - {m, D}), chance.choice([0, 0, 1, 2]))
            path, neighbours = (m, *middle, D), sorted(graph.neighbours(m))
            to = tuple(chance.sample(neighbours, chance.choice([1, 1, len(neighbours)])))
            lie = Lie(m, to, path, cover=path[1] in neighbours and chance.random() < 0.5)
            state = stable_state(graph, rank, honest, lie)
            if state and real_path(state, m)[-1] == D and real_path(state, m) != path:
                yield Case(seed, graph, rank, honest, state, lie)


def gains_a_path(case: Case) -> bool:
    """Theorem 1. Its proof has every AS that is lied to install the lie, and its statement not."""
    believed = all(case.state[asn] == (asn, *case.lie.path) for asn in case.lie.to)
    m = case.lie.by
    return believed and case.rank(real_path(case.state, m)) < case.rank(case.honest[m] or ())


def loop_verification_catches(case: Case) -> bool:
    """Theorem 2. Its proof needs an honest AS that has installed the path, and has passed it on."""
    alarms = Net(case.graph, defence="loop").install(case.state, case.lie).wait(2).alarms
    return any(alarm.evidence["heard_from"] != case.lie.by != asn for asn, alarm in alarms)


def attracts_volume(case: Case) -> bool:
    """Theorem 3: some AS now routes through the liar, and did not before."""
    return any(case.lie.by not in (case.honest[asn] or ()) for asn in case.believers())


def attracts_with_cover(case: Case) -> bool:
    return case.lie.cover and attracts_volume(case)


def attracts_generically(case: Case) -> bool:
    """Conjecture 1: some AS now has another way to the liar, by the false path."""

    def way(state: State, asn: int) -> Path:
        path = real_path(state, asn)
        return path[: path.index(case.lie.by) + 1] if case.lie.by in path else ()

    return any(way(case.state, asn) not in ((), way(case.honest, asn)) for asn in case.believers())


PREMISES: dict[str, Callable[[Case], bool]] = {
    "Theorem 1: a lie for a better path is caught, if it is adopted.": gains_a_path,
    "Theorem 2: it catches what loop verification does, if passed on.": loop_verification_catches,
    "Theorem 3: a lie that draws a new AS through the liar is caught.": attracts_volume,
    "Cover traffic does not hide such a lie.": attracts_with_cover,
    "Conjecture 1: a lie that changes an AS's way to the liar is caught.": attracts_generically,
}


def cases(premise: Callable[[Case], bool], most: int) -> Iterator[Case]:
    return islice(filter(premise, lies(by_next_hop=premise is attracts_generically)), most)


def search() -> Iterator[Output]:
    missed: list[list[Cell]] = []
    for claim, premise in PREMISES.items():
        own = [case for case in cases(premise, CASES) if not case.is_caught()]
        missed += (
            [claim.partition(":")[0], c.seed, str([e[:2] for e in c.graph.edges()]), str(c.lie)]
            for c in own
        )
        theirs = "no proof" if premise is attracts_generically else "a proof"
        ours = f"{Mean.share(CASES - len(own), CASES):.0%} are caught"
        yield Claim(claim, theirs, f"one liar, {CASES} random cases in memory", ours, not own)
    if missed:
        yield Finding(
            "counterexamples",
            "Lies that were not caught",
            ["claim", "seed", "links", "lie"],
            missed,
            shown=missed[:5],
        )
