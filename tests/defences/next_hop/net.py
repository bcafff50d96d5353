"""Verifying ASes in memory, over routes and packets that a small model of BGP provides."""

import heapq
from ipaddress import ip_network
from itertools import count

from testbed.bgp.routes import Route
from testbed.defences import OwnAs, OwnAttacks, PublicFacts, ReturnedPacket, SampledPacket
from testbed.defences.base import actions as do
from testbed.defences.registry import find

PREFIX = ip_network("198.18.0.0/16")
D = 1
LINK_S = 0.001


def announced(state, sender, receiver, lie):
    told = lie and sender == lie.by and receiver in lie.to
    return lie.path if told and state.get(sender) else state.get(sender)


def stable_state(graph, rank, state=None, lie=None):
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


def real_path(state, asn):
    path = [asn]
    while path[-1] != D and state.get(path[-1]) and path.count(path[-1]) == 1:
        path.append(state[path[-1]][1])
    return tuple(path)


class Net:
    def __init__(self, graph, ases=None, defence="next_hop", **options):
        kind, self.graph = find(defence), graph
        options = kind.options_type(**options)
        ases = graph.ases if ases is None else ases
        configs = kind.set_up(PublicFacts(graph, ases, {}), options).configs()
        self.at = {
            a: kind(OwnAs(a, graph.neighbours(a), config=configs.get(a)), options) for a in ases
        }
        self.now, self.alarms, self.demoted, self.silent = 0.0, [], set(), []
        self.state, self.lie, self.overflowing = {}, None, False
        self._queue, self._order, self._forwarded = [], count(), 0
        for asn in self.at:
            self.call(asn, "started")
            for other in graph.neighbours(asn):
                self.call(asn, "connected", other, other in self.at)

    def install(self, state, lie=None, at=None):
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
                self.call(asn, "rerouted", PREFIX, state[asn][1] if state.get(asn) else None)
        return self

    def call(self, asn, hook, *arguments):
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
                case do.Emit(to, packets):
                    self._forward(asn, to, packets, len(self.graph))
                case do.Accuse():
                    self.alarms.append((asn, action))
                case do.Reconsider(neighbour):
                    path = announced(self.state, neighbour, asn, self.lie)
                    self.call(asn, "importing", neighbour, Route(PREFIX, ()).with_path(path))
                case do.Demote():
                    self.demoted.add((asn, arguments[0]))

    def _forward(self, asn, to, packets, ttl):
        if asn == D or not self.state.get(asn) or not ttl:
            return
        shares = [(self.state[asn][1], packets)]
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

    def _later(self, at, *call):
        heapq.heappush(self._queue, (at, next(self._order), call))

    def wait(self, seconds):
        until = self.now + seconds
        while self._queue and self._queue[0][0] <= until:
            at, _, call = heapq.heappop(self._queue)
            self.now = max(self.now, at) + 1e-6
            self.call(*call)
        self.now = until
        return self

    def accusers(self):
        return sorted({(asn, alarm.evidence["line"]) for asn, alarm in self.alarms})
