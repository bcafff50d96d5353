"""The defences of a scenario in memory. Routes go where a test carries them."""

import heapq
from dataclasses import replace
from ipaddress import ip_network
from itertools import count, pairwise

from testbed.bgp.routes import Route
from testbed.defences import Forgery, Noted, OwnAs, OwnAttacks
from testbed.defences.base import actions as do
from testbed.defences.registry import find
from testbed.scenario.load import loads

P = ip_network("198.18.0.0/16")
SUBS = list(P.subnets(new_prefix=24))
DELAY_S = 0.005


class Net:
    def __init__(self, text):
        self.scenario = scenario = loads(text)
        self.at = {asn: {} for asn in scenario.graph.ases}
        owns = {a: OwnAs(a, scenario.graph.neighbours(a), seed=str(a)) for a in self.at}
        for name, deployment in scenario.defences.items():
            for asn, config in scenario.setups[name].configs().items():
                own = replace(owns[asn], config=config)
                self.at[asn][name] = find(name)(own, deployment.options_of(asn))
        self.now, self.alarms, self.notes, self.posts, self.lost = 1.0, [], [], [], set()
        self.routes, self.rulings = {}, {}
        self._queue, self._order = [], count()
        for asn in self.at:
            self.call_all(asn, "started")
        self.wait()

    def call_all(self, asn, hook, *arguments):
        return [a for name in self.at.get(asn, ()) for a in self.call(asn, name, hook, *arguments)]

    def call(self, asn, name, hook, *arguments):
        actions = list(getattr(self.at[asn][name], hook)(self.now, *arguments))
        for action in actions:
            match action:
                case do.Wake(at, token):
                    self._later(at, self.call, asn, name, "woken", token)
                case do.Post(to, payload) if to not in self.lost:
                    self.posts.append((asn, to, payload))
                    self._later(self.now + DELAY_S, self.call, to, name, "posted", asn, payload)
                case do.Share(fact):
                    for other in self.at[asn].keys() - {name}:
                        self._later(self.now, self.call, asn, other, "told", fact)
                case do.Reconsider(neighbour, prefix):
                    self._later(self.now, self._judge, asn, neighbour, prefix)
                case do.Accuse(about, reason):
                    self.alarms.append((asn, about, reason))
                case do.Note(subject, facts):
                    by = {"t": self.now, "asn": asn, "defence": name}
                    self.notes.append(Noted(**by, subject=subject, facts=facts))
        return actions

    def later(self, seconds, *call):
        self._later(self.now + seconds, *call)

    def _later(self, at, *call):
        heapq.heappush(self._queue, (at, next(self._order), call))

    def _judge(self, asn, neighbour, prefix):
        if route := self.routes.get((asn, neighbour, prefix)):
            self.call_all(asn, "seen", neighbour, route)
            said = [type(each) for each in self.call_all(asn, "importing", neighbour, route)]
            ruling = next((k for k in (do.Reject, do.Defer, do.Demote) if k in said), None)
            self.rulings[asn, neighbour, prefix] = ruling

    def wait(self, seconds=0.0):
        """Until no defence is busy, and for at least this long. Gives the time that it took."""
        began = self.now
        while self._queue and (self._queue[0][0] <= max(self.now, began + seconds) or self.busy()):
            at, _, (function, *arguments) = heapq.heappop(self._queue)
            self.now = max(self.now, at)
            assert self.now < began + seconds + 120, "the defences stay busy"
            function(*arguments)
        assert not self.busy()
        self.now = max(self.now, began + seconds)
        return self.now - began

    def busy(self):
        if any(call[3:4] == ("posted",) for _, _, call in self._queue):
            return True
        return any(each.busy for defences in self.at.values() for each in defences.values())

    def send(self, prefix, path, to):
        route = Route(prefix, ()).with_path(tuple(path))
        self.call_all(path[0], "exporting", to, route)
        self.routes[to, path[0], prefix] = route
        self._judge(to, path[0], prefix)

    def carry(self, prefix, *ases, forged=()):
        """From the first AS to the last, whatever each makes of it."""
        path = tuple(forged)
        for sender, receiver in pairwise(ases):
            path = (sender, *path)
            self.send(prefix, path, receiver)

    def hijack(self, prefix, *ases, forged=()):
        self.call_all(ases[0], "attacking", OwnAttacks({prefix: Forgery("sign", None)}))
        self.carry(prefix, *ases, forged=forged)

    def withdraw(self, prefix, sender, receiver):
        del self.routes[receiver, sender, prefix], self.rulings[receiver, sender, prefix]
        self.call_all(receiver, "withdrawn", sender, prefix)

    def fate(self, asn, neighbour, prefix):
        self.wait()
        ruling = self.rulings[asn, neighbour, prefix]
        return ruling.__name__ if ruling else "Pass"

    def summary(self, name):
        self.wait()
        for asn in self.at:
            self.call_all(asn, "reporting", 0)
        return find(name).summarise([n for n in self.notes if n.defence == name], self.now)
