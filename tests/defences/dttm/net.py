"""The signing defences of many ASes in memory. Routes go where a test carries them."""

import heapq
from ipaddress import ip_network
from itertools import count, pairwise

from testbed.bgp.routes import Route
from testbed.defences import Forgery, OwnAs, OwnAttacks, PublicFacts
from testbed.defences.base import actions as do
from testbed.defences.registry import find
from testbed.inputs.shipped import shipped
from testbed.topology.caida import read_as_rel
from testbed.topology.graph import AsGraph

TWO_ALLIANCES = AsGraph(read_as_rel(shipped("topologies") / "two-alliances.as-rel"))


def prefix_of(asn):
    return ip_network(f"100.64.{asn % 256}.0/24" if asn % 2 else f"2001:db8:{asn:x}::/48")


class Net:
    def __init__(self, scheme, graph=TWO_ALLIANCES, ases=None, **options):
        self.kind, self.graph = find(scheme), graph
        options = self.kind.options_type(**options)
        holdings = {asn: (prefix_of(asn),) for asn in graph.ases}
        self.setup = self.kind.set_up(PublicFacts(graph, ases or graph.ases, holdings), options)
        self.at = {
            asn: self.kind(OwnAs(asn, graph.neighbours(asn), config=config), options)
            for asn, config in self.setup.configs().items()
        }
        self.now, self.alarms, self.dead, self.reason = 1.0, [], set(), None
        self._queue, self._order = [], count()
        for asn in self.at:
            for other in graph.neighbours(asn):
                self.call(asn, "connected", other, other in self.at)

    def call(self, asn, hook, *arguments):
        self.now += 1e-4
        actions = list(getattr(self.at[asn], hook)(self.now, *arguments))
        for action in actions:
            match action:
                case do.Wake(at, token):
                    self._later(at, asn, "woken", token)
                case do.Post(to, payload):
                    self._later(self.now, to, "posted", asn, payload)
                case do.Send(to, payload) if to in self.graph.neighbours(asn):
                    self._later(self.now, to, "heard", asn, payload)
                case do.Accuse(about, reason):
                    self.alarms.append((asn, about, reason))
        return actions

    def _later(self, at, *call):
        heapq.heappush(self._queue, (at, next(self._order), call))

    def wait(self, seconds=0.0):
        until = self.now + seconds
        while self._queue and (self._queue[0][0] <= until or self.busy()):
            at, _, call = heapq.heappop(self._queue)
            self.now = max(self.now, at)
            if call[0] not in self.dead:
                self.call(*call)
        self.now = max(self.now, until)

    def busy(self):
        return any(each.busy for asn, each in self.at.items() if asn not in self.dead)

    def judge(self, asn, hook, neighbour, route):
        if asn not in self.at:
            return route
        while do.Defer() in (actions := self.call(asn, hook, neighbour, route)):
            self.wait()
        self.demoted = any(isinstance(action, do.Demote) for action in actions)
        for action in actions:
            if isinstance(action, do.Reject):
                self.reason = action.reason
                return None
            if isinstance(action, do.Rewrite):
                route = action.route
        return route

    def send(self, route, sender, receiver, repeats=1):
        """The route as it is on the wire."""
        route = route.with_path((sender,) * repeats + route.path)
        return self.judge(sender, "exporting", receiver, route)

    def carry(self, *ases, route=None, repeats=lambda asn: 1):
        """From the first AS to the last. Gives the route that the last accepts, if it does."""
        route = route or Route(prefix_of(ases[0]), ()).with_path(())
        for sender, receiver in pairwise(ases):
            sent = self.send(route, sender, receiver, repeats(sender))
            if not (route := self.judge(receiver, "importing", sender, sent)):
                return None
        return route

    def plan(self, asn, how):
        self.call(asn, "attacking", OwnAttacks(planned=frozenset([how])))

    def hijack(self, prefix, path, how, *onward):
        attacks = OwnAttacks({prefix: Forgery(how, path)}, frozenset([how]))
        self.call(path[0], "attacking", attacks)
        return self.carry(path[0], *onward, route=Route(prefix, ()).with_path(path[1:]))

    def costs(self, asn):
        (note,) = self.call(asn, "reporting", 0)
        return note.facts
