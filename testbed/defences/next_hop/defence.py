"""One AS's part in next-hop verification."""

import math
from collections.abc import Callable
from functools import partial
from itertools import count, pairwise
from typing import Any, cast

from testbed.bgp.addresses import Network
from testbed.bgp.routes import Route
from testbed.defences import Defence, OwnAs, OwnAttacks, PublicFacts
from testbed.defences.base import actions as do
from testbed.defences.base import parts
from testbed.defences.base.actions import Action, Actions
from testbed.defences.base.parts import JudgesRoutes, Reports, SendsTrains, Talks, WatchesPackets
from testbed.defences.next_hop.flood import Flood
from testbed.defences.next_hop.messages import Claim, Entry, Kind
from testbed.defences.next_hop.options import TICK_S, NextHopOptions, Pace
from testbed.defences.next_hop.querier import Querier
from testbed.defences.next_hop.responder import Responder
from testbed.defences.next_hop.results import disputes, in_short
from testbed.defences.next_hop.view import Path, View
from testbed.topology.graph import without_poison

GATHERING_S = 0.004

_PING = (do.TrainPacket(forwarded=True, size=80),) * 4


class NextHop(JudgesRoutes, Talks, WatchesPackets, SendsTrains, Reports, Defence[NextHopOptions]):
    """Checks announced paths against the packets that arrive."""

    options_type = NextHopOptions
    counters = "queries_sent", "answers_sent", "packets_sent", "samples", "overflows"
    illustrate = staticmethod(disputes)
    in_short = staticmethod(in_short)

    def __init__(self, own: OwnAs, options: NextHopOptions) -> None:
        super().__init__(own, options)
        self._pace = pace = cast(Pace, own.config)
        self._out: list[Action] = []
        self._view, self._flood = view, flood = View(own.asn), Flood(self.counts)
        self._responder = Responder(own, pace, view, flood, self._ping, self._out)
        self.sampling = options.sampling
        if self.sampling < 1:  # then silence proves nothing
            self._responder.blind_until = math.inf
        self._querier = Querier(options, pace, view, flood, self._later, self._out)
        self._pings: dict[int, Callable[[float], None]] = {}
        self._numbers = count()
        self._awaited, self._working = 0, False
        self._avoided: dict[tuple[int, Network], Path] = {}

    @staticmethod
    def publish(public: PublicFacts, options: NextHopOptions) -> Pace:
        # Where other defences ask about a new route, the old one stays until they have an answer.
        queue_s = public.queueing_s(len(public.graph)) / (1 if len(public.deployed) > 1 else 5)
        return Pace.of(public.slowest_link_s, public.mrai_s, public.worst_loss, queue_s)

    @classmethod
    def longest_wait_s(cls, slowest_link_s: float, mrai_s: float, loss: float) -> float:
        pace = Pace.of(slowest_link_s, mrai_s, loss)
        return 5 * (pace.gap * TICK_S + pace.transit_s)

    @property
    def busy(self) -> bool:
        return self._awaited > 0 or self._flood.busy

    def _later(self, at: float, call: Callable[[float], None], awaited: bool) -> None:
        self._awaited += awaited
        self._out.append(do.Wake(at, (call, awaited)))

    def _ping(self, neighbour: int, answered: Callable[[float], None]) -> None:
        self._pings[number := next(self._numbers)] = answered
        self._pings.pop(number - 10_000, None)
        self._out.append(do.SendTrain(neighbour, number, _PING))

    def _done(self, now: float) -> Actions:
        """Queries are answered on a timer, since a timer never overtakes a packet."""
        if self._flood.busy and not self._working:
            self._working = True
            self._later(now + GATHERING_S, self._work, False)
        # A round's tick may have passed while the AS was busy.
        actions = [
            do.Wake(now, each.token) if isinstance(each, do.Wake) and each.at < now else each
            for each in self._out
        ]
        self._out.clear()
        self.counts["packets_sent"] += sum(a.count for a in actions if isinstance(a, do.Emit))
        return actions

    def _work(self, now: float) -> None:
        self._working = False
        sends = list(self._flood.work(partial(self._take, now)))
        self._out += sends

    def _take(self, now: float, entry: Entry) -> bool:
        if entry.claim.prefix in self._querier.muted or entry.tick * TICK_S > now + TICK_S:
            return False
        if entry.kind is Kind.DOUBT:
            self._querier.press(now, entry)
        elif entry.kind is Kind.EXCUSE:
            self._responder.excused[entry.claim] = entry.tick
        elif entry.kind is not Kind.ALARM:
            return self._responder.answer(entry, self.options.ttl)
        elif self.options.action == "avoid":
            self._avoid(entry.claim)
        return True

    def _avoid(self, claim: Claim) -> None:
        for neighbour in self._responder.sessions:
            path = self._view.offers.get(key := (neighbour, claim.prefix), ())
            if claim[1:] in pairwise(without_poison(path)) and key not in self._avoided:
                self._avoided[key] = path
                self._out.append(do.Reconsider(*key))

    def started(self, now: float) -> Actions:
        self._routine(now, ask=False)
        return self._done(now)

    def _routine(self, now: float, ask: bool = True) -> None:
        if ask and self.options.interval:
            self._querier.ask_again(now)
        period = max(self.options.interval or 30.0, 4 * self._pace.gap * TICK_S)
        self._flood.forget_old()
        self._later((now // period + 1) * period + TICK_S / 2, self._routine, False)

    def attacking(self, now: float, attacks: OwnAttacks) -> Actions:
        self._querier.muted = frozenset((*attacks.hijacks, *attacks.lying_about))
        return ()

    def connected(self, now: float, neighbour: int, takes_part: bool) -> Actions:
        self._responder.sessions.add(neighbour)
        if takes_part:
            self._flood.neighbours.add(neighbour)
        return (do.Admit(neighbour),)

    def disconnected(self, now: float, neighbour: int) -> Actions:
        self._responder.sessions.discard(neighbour)
        self._flood.neighbours.discard(neighbour)
        for table in (self._view.offers, self._view.exports):
            for prefix in [prefix for other, prefix in table if other == neighbour]:
                self._view.record(now, table, neighbour, prefix, None)
                self._avoided.pop((neighbour, prefix), None)
                self._querier.review(now, prefix)
        return self._done(now)

    def importing(self, now: float, neighbour: int, route: Route) -> Actions:
        self._offered(now, neighbour, route.prefix, route.path_from(neighbour))
        if (neighbour, route.prefix) in self._avoided:
            self._out.append(do.Demote("a hop of it is disputed"))
        return self._done(now)

    def withdrawn(self, now: float, neighbour: int, prefix: Network) -> Actions:
        self._offered(now, neighbour, prefix, None)
        return self._done(now)

    def _offered(self, now: float, neighbour: int, prefix: Network, path: Path | None) -> None:
        if self._avoided and self._avoided.get((neighbour, prefix), path) != path:
            del self._avoided[neighbour, prefix]
        # The router takes a path with a loop for a withdrawal.
        usable = None if path is None or self.own.asn in path else path
        self._view.record(now, self._view.offers, neighbour, prefix, usable)
        if self._view.next_hops.get(prefix) == neighbour:
            self._querier.review(now, prefix)

    def exporting(self, now: float, neighbour: int, route: Route) -> Actions:
        self._view.record(now, self._view.exports, neighbour, route.prefix, route.path)
        return ()

    def retracted(self, now: float, neighbour: int, prefix: Network) -> Actions:
        self._view.record(now, self._view.exports, neighbour, prefix, None)
        return ()

    def rerouted(self, now: float, prefix: Network, next_hop: int | None) -> Actions:
        self._view.reroute(now, prefix, next_hop)
        self._querier.review(now, prefix)
        return self._done(now)

    def sampled(self, now: float, packet: parts.SampledPacket) -> Actions:
        self.counts["samples"] += 1
        self._view.flag(*packet)
        return ()

    def overflowed(self, now: float) -> Actions:
        self.counts["overflows"] += 1
        self._responder.blind_until = max(now, self._responder.blind_until)
        return ()

    def returned(self, now: float, packet: parts.ReturnedPacket) -> Actions:
        if answered := self._pings.pop(packet.train, None):
            self._later(now, answered, True)
        return self._done(now)

    def heard(self, now: float, neighbour: int, payload: bytes) -> Actions:
        try:
            self._flood.receive(payload)
        except ValueError as error:
            self._out.append(do.Accuse(neighbour, f"it broke the protocol: {error}"))
        return self._done(now)

    def woken(self, now: float, token: Any) -> Actions:
        call, awaited = token
        self._awaited -= awaited
        call(now)
        return self._done(now)
