"""Rounds: traffic along a route, and then a query about each of its hops."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from testbed.defences import Action, Emit, Network
from testbed.defences.next_hop.flood import Flood
from testbed.defences.next_hop.messages import Claim, Entry, Kind
from testbed.defences.next_hop.options import QUIET_S, TICK_S, NextHopOptions, Pace, next_tick
from testbed.defences.next_hop.view import PARTS, Path, View

FEW_PACKETS = 3
MOST_PRESSING = 10

Later = Callable[[float, Callable[[float], None], bool], None]
"""Calls back at a time. The last argument says whether a phase should wait for it."""


@dataclass
class _Round:
    kind: Kind | None = None  # of the queries about hops that are not in doubt
    doubted: set[Claim] = field(default_factory=set)


class Querier:
    def __init__(
        self,
        options: NextHopOptions,
        pace: Pace,
        view: View,
        flood: Flood,
        later: Later,
        out: list[Action],
    ) -> None:
        self.muted: frozenset[Network] = frozenset()
        self._options, self._pace, self._view, self._flood = options, pace, view, flood
        self._later, self._out = later, out
        self._paths: dict[Network, tuple[Path, float]] = {}  # and since when
        self._rounds: dict[int, dict[Network, _Round]] = {}
        self._pressed: Counter[Network] = Counter()

    def review(self, now: float, prefix: Network) -> None:
        """Something that bears on this route has happened."""
        path = self._view.path(prefix)
        if path != self._paths.get(prefix, ((), 0))[0]:
            self._paths[prefix] = path, now
            self._pressed.pop(prefix, None)
            if path:
                self._round(next_tick(now + QUIET_S), prefix, awaited=True).kind = Kind.FRESH

    def ask_again(self, now: float) -> None:
        """A liar can change where it forwards without a word."""
        self._pressed.clear()
        for prefix, (path, _) in self._paths.items():
            if path:
                due = self._round(next_tick(now), prefix, awaited=False)
                due.kind = due.kind or Kind.ROUTINE

    def press(self, now: float, doubt: Entry) -> None:
        claim = doubt.claim
        if claim in self._view.claims(claim.prefix) and self._pressed[claim.prefix] < MOST_PRESSING:
            tick = max(doubt.tick + self._pace.gap, next_tick(now))
            self._round(tick, claim.prefix, awaited=True).doubted.add(claim)

    def _round(self, tick: int, prefix: Network, awaited: bool) -> _Round:
        if tick not in self._rounds:
            self._later(tick * TICK_S, partial(self._send_traffic, tick), False)
        rounds = self._rounds.setdefault(tick, {})
        if awaited and not any(each.kind is Kind.FRESH or each.doubted for each in rounds.values()):
            # Time for the traffic, the queries and any doubts, with some to spare.
            self._later(tick * TICK_S + 4 * self._pace.transit_s, lambda _: None, True)
        return rounds.setdefault(prefix, _Round())

    def _send_traffic(self, tick: int, now: float) -> None:
        rounds = {}
        for prefix, due in self._rounds.pop(tick).items():
            path, address = self._paths[prefix][0], self._view.address_in(prefix, tick)
            if not path or prefix in self.muted:
                continue
            if address is None:
                if (own := self._view.claims(prefix)[0]) in due.doubted:
                    self._flood.start(Entry(Kind.EXCUSE, tick, own, own.a, ttl=1))
                continue
            rounds[prefix] = due
            if not due.doubted:
                self._out.append(Emit(address, FEW_PACKETS))
            else:
                for part in range(PARTS):
                    to = self._view.address_in(prefix, tick, part) or address
                    self._out.append(Emit(to, (self._options.packets + part) // PARTS))
                self._pressed[prefix] += 1
        self._later(now + self._pace.transit_s, partial(self._ask, tick, rounds), False)

    def _ask(self, tick: int, rounds: dict[Network, _Round], now: float) -> None:
        for prefix, due in rounds.items():
            path, since = self._paths[prefix]
            if next_tick(since + QUIET_S) > tick:
                continue  # the change has a round of its own
            # Of its own hop an AS has nothing to ask (line 8).
            for before, claim in zip(path, self._view.claims(prefix)[1:], strict=False):
                if kind := Kind.PRESSING if claim in due.doubted else due.kind:
                    self._flood.start(Entry(kind, tick, claim, before, self._options.ttl))
