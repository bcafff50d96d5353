"""Verifying ASes in memory, over routes and packets that a small model of BGP provides."""

import heapq
from collections.abc import Callable, Sequence
from ipaddress import ip_network
from itertools import count
from typing import Any, NamedTuple, Self

from testbed.bgp.addresses import Address
from testbed.bgp.routes import Route
from testbed.defences import OwnAs, OwnAttacks, PublicFacts, ReturnedPacket, SampledPacket
from testbed.defences.base import actions as do
from testbed.defences.registry import find
from testbed.topology.graph import AsGraph

PREFIX = ip_network("198.18.0.0/16")
D = 1
LINK_S = 0.001

Path = tuple[int, ...]
State = dict[int, Path | None]
"""Each AS's route to D."""
Rank = Callable[[Path], float]


class Lie(NamedTuple):
    by: int
    to: tuple[int, ...]
    path: Path
    cover: bool = False


def announced(state: State, sender: int, receiver: int, lie: Lie | None) -> Path | None:
    if lie and sender == lie.by and receiver in lie.to and state.get(sender):
        return lie.path
    return state.get(sender)


def stable_state(
    graph: AsGraph, rank: Rank, state: State | None = None, lie: Lie | None = None
) -> State | None:
    """Each AS in turn takes its best offer. None if that does not come to rest."""
    state = dict(state or {D: (D,)})
    for _ in range(30):
        before = dict(state)
        for asn in graph.ases[1:]:
            offers = (announced(state, other, asn, lie) for other in graph.neighbours(asn))
            usable = [(asn, *path) for path in offers if path and asn not in path]
            state[asn] = min(usable, key=rank, default=None)
        if state == before:
            return state
    return None


def real_path(state: State, asn: int) -> Path:
    path = [asn]
    while path[-1] != D and (route := state.get(path[-1])) and path.count(path[-1]) == 1:
        path.append(route[1])
    return tuple(path)


class Net:
    def __init__(
        self,
        graph: AsGraph,
        ases: Sequence[int] | None = None,
        defence: str = "next_hop",
        **given: Any,
    ) -> None:
        kind, self.graph = find(defence), graph
        assert kind
        options = kind.options_type(**given)
        ases = graph.ases if ases is None else ases
        configs = kind.set_up(PublicFacts(graph, tuple(ases), {}), options).configs()
        self.at = {
            a: kind(OwnAs(a, graph.neighbours(a), config=configs.get(a)), options) for a in ases
        }
        self.alarms: list[tuple[int, do.Accuse]] = []
        self.demoted: set[tuple[int, int]] = set()
        self.silent: list[set[int]] = []  # links
        self.state: State = {}
        self.lie: Lie | None = None
        self.now, self.overflowing = 0.0, False
        self._queue: list[tuple[float, int, tuple[Any, ...]]] = []
        self._order, self._forwarded = count(), 0
        for asn in self.at:
            self.call(asn, "started")
            for other in graph.neighbours(asn):
                self.call(asn, "connected", other, other in self.at)

    def install(self, state: State, lie: Lie | None = None, at: Sequence[int] = ()) -> Self:
        """The ASes in `at`, or all, learn of these routes."""
        self.lie = lie
        if lie:
            self.call(lie.by, "attacking", OwnAttacks(lying_about=frozenset([PREFIX])))
        for asn in at or self.graph.ases:
            self.state[asn] = state.get(asn)
            for other in self.graph.neighbours(asn):
                for hook, ends in (("exporting", (asn, other)), ("importing", (other, asn))):
                    if path := announced(state, *ends, lie):
                        self.call(asn, hook, other, Route(PREFIX, ()).with_path(path))
            if asn != D:
                self.call(asn, "rerouted", PREFIX, route[1] if (route := state.get(asn)) else None)
        return self

    def call(self, asn: int, hook: str, *arguments: Any) -> None:
        method = getattr(self.at.get(asn), hook, None)
        for action in method(self.now, *arguments) if method else ():
            match action:
                case do.Wake(at, token):
                    self._later(at, asn, "woken", token)
                case do.Send(to, payload) if {asn, to} not in self.silent:
                    self._later(self.now + LINK_S, to, "heard", asn, payload)
                case do.SendTrain(to, number) if {asn, to} not in self.silent:
                    back = ReturnedPacket(to, number, 0, True, self.now, self.now + 2 * LINK_S)
                    self._later(back.arrived, asn, "returned", back)
                case do.Emit(address, packets):
                    self._forward(asn, address, packets, len(self.graph))
                case do.Accuse():
                    self.alarms.append((asn, action))
                case do.Reconsider(int(neighbour)):
                    path = announced(self.state, neighbour, asn, self.lie) or ()
                    self.call(asn, "importing", neighbour, Route(PREFIX, ()).with_path(path))
                case do.Demote():
                    self.demoted.add((asn, arguments[0]))

    def _forward(self, asn: int, to: Address, packets: int, ttl: int) -> None:
        if asn == D or not (route := self.state.get(asn)) or not ttl:
            return
        shares = [(route[1], packets)]
        if self.lie and asn == self.lie.by and self.lie.cover:
            before, self._forwarded = self._forwarded, self._forwarded + packets
            covering = self._forwarded // 100 - before // 100
            shares = [(shares[0][0], packets - covering), (self.lie.path[1], covering)]
        for hop, number in shares:
            if number and {asn, hop} not in self.silent:
                if self.overflowing:
                    self.call(hop, "overflowed")
                else:
                    self.call(hop, "sampled", SampledPacket(asn, to, self.now + LINK_S))
                self._forward(hop, to, number, ttl - 1)

    def _later(self, at: float, *call: Any) -> None:
        heapq.heappush(self._queue, (at, next(self._order), call))

    def wait(self, seconds: float) -> Self:
        until = self.now + seconds
        while self._queue and self._queue[0][0] <= until:
            at, _, call = heapq.heappop(self._queue)
            self.now = max(self.now, at) + 1e-6
            self.call(*call)
        self.now = until
        return self

    def accusers(self) -> list[tuple[int, int]]:
        return sorted({(asn, alarm.evidence["line"]) for asn, alarm in self.alarms})
