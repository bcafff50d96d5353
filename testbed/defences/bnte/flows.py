"""Measuring a provider with packets that it cannot tell from a user's.

They go to a random address by a route in use. The next AS on that route is the witness, which says
when each came. What they suffered beyond the two links is the provider's doing.
"""

import math
import random
from collections.abc import Mapping
from dataclasses import dataclass, field
from ipaddress import ip_network
from statistics import median
from typing import NamedTuple

from testbed.bgp.addresses import Address, covers, enclosing
from testbed.defences import Network, PublicFacts, SendFlow
from testbed.defences.base.setup import mrai_hold_s
from testbed.defences.bnte import meter
from testbed.defences.bnte.meter import LARGE, LARGE_COUNT, SMALL, SMALL_COUNT, Link
from testbed.defences.bnte.terms import Service
from testbed.defences.bnte.witness import Answer, Question
from testbed.topology.graph import without_poison

# Other ASes' large packets may be ahead of a flow on a link, or come between its own.
QUEUED_AHEAD, INTERLEAVED = 3 * LARGE_COUNT, 4
SILENT_WITNESSES = 2
MOST_OPEN, MOST_DRAWS = 16, 8

_FLOW_BITS = 8 * (LARGE_COUNT * LARGE.size + SMALL_COUNT * 2 * SMALL.size)


class Participants(NamedTuple):
    ases: frozenset[int] = frozenset()
    least_pause_s: float = 0.0  # between flows, so that all together spare the slowest link
    stale_s: float = 0.0  # for how long an honest AS may announce a route that it has left
    registered: frozenset[Network] = frozenset()  # the prefixes that anybody holds

    @classmethod
    def of(cls, public: PublicFacts) -> "Participants":
        room = (public.least_bandwidth or math.inf) * meter.LINK_SHARE
        stale_s = 2 + 2 * mrai_hold_s(public.mrai_s) + 4 * public.slowest_link_s
        held = frozenset(prefix for own in public.holdings.values() for prefix in own)
        return cls(frozenset(public.ases), len(public.ases) * _FLOW_BITS / room, stale_s, held)


@dataclass
class _Flow:
    prefix: Network
    witness: int
    to: Address
    sent: Mapping[bytes, float] = field(default_factory=dict)


class Flows:
    """A requester's flows through one provider."""

    def __init__(self, provider: int, participants: Participants, chance: random.Random) -> None:
        self.last_sent = -math.inf
        self.offers: dict[Network, int | None] = {}  # each with its witness, if it has one
        self._provider, self.participants, self._chance = provider, participants, chance
        self._silent: dict[int, Network] = {}  # witnesses that see nothing, and of which prefix
        self._open: dict[int, _Flow] = {}
        self._prefix: Network | None = None
        self._unseen_since: float | None = None

    @property
    def unseen(self) -> bool:
        """Whether nothing of the last flow came to its witness."""
        return self._unseen_since is not None

    def offered(self, prefix: Network, path: tuple[int, ...] | None) -> None:
        """What was sent by the route before proves nothing."""
        if path is None:
            self.offers.pop(prefix, None)
        else:
            after = next((asn for asn in without_poison(path) if asn != self._provider), None)
            self.offers[prefix] = after if after in self.participants.ases else None
        self._silent = {witness: its for witness, its in self._silent.items() if its != prefix}
        if prefix == self._prefix:
            self._open, self._prefix, self._unseen_since = {}, None, None

    def send(
        self, now: float, number: int, next_hops: Mapping[Network, int], suspect: bool
    ) -> SendFlow | None:
        """A suspect stays under test by the same route. After a silence, another is tried."""
        usable = [p for p, hop in next_hops.items() if hop == self._provider and self.offers.get(p)]
        if not ((suspect or self.unseen) and self._prefix in usable):
            others = [prefix for prefix in usable if self.offers[prefix] not in self._silent]
            self._prefix = self._chance.choice(others or usable) if usable else None
            self._unseen_since = None
        if not (prefix := self._prefix):
            return None
        inner = [p for p in {*next_hops, *self.offers} if p != prefix and covers(prefix, p)]
        draws = (prefix[self._chance.randrange(prefix.num_addresses)] for _ in range(MOST_DRAWS))
        if not (to := next((a for a in draws if not any(a in p for p in inner)), None)):
            self._prefix = None
            return None
        self._open = dict([*self._open.items()][-MOST_OPEN:])
        self._open[number], self.last_sent = _Flow(prefix, self.offers[prefix] or 0, to), now
        small = [self._chance.randint(SMALL.size, 2 * SMALL.size) for _ in range(SMALL_COUNT)]
        return SendFlow(number, to, (*small, *[LARGE.size] * LARGE_COUNT))

    def departed(self, number: int, sent: Mapping[bytes, float]) -> tuple[int, Question] | None:
        """Whom to ask, and what."""
        if not (flow := self._open.get(number)):
            return None
        flow.sent = sent
        return flow.witness, Question(number, self._provider, list(sent))

    def read(self, witness: int, answer: Answer, own: Link, agreed: Service) -> Service | None:
        """With the benefit of any doubt; None if the answer shows nothing."""
        flow, far = self._open.get(answer.flow), answer.link
        if not flow or flow.witness != witness or len(answer.arrivals) != len(flow.sent):
            return None
        times = [*zip(self._open.pop(answer.flow).sent.values(), answer.arrivals, strict=True)]
        small = sorted(came - left for left, came in times[:SMALL_COUNT] if came < math.inf)
        large = sorted(came for _, came in times[SMALL_COUNT:] if came < math.inf)
        if small or large:
            self._unseen_since = None
            self._silent.pop(witness, None)
        elif not self._is_lost(flow, times[0][0]):
            return None
        gap_s, spread_s = max(own.gap_s, far.gap_s), own.spread_s + far.spread_s
        doubt_s = spread_s + QUEUED_AHEAD * (own.gap_s + far.gap_s)
        delay_s = median(small) - own.delay_s - far.delay_s if small else 0.0
        passing, pings = own.passing * far.passing, min(own.pings, far.pings)
        return Service(
            bandwidth=min(agreed.bandwidth, meter.throttle(large, INTERLEAVED * gap_s, spread_s)),
            loss=meter.loss_beyond(len(small), passing, pings),
            jitter=max(0.0, meter.amplitude(small) - doubt_s),
            delay=max(0.0, delay_s - doubt_s),
        )

    def _is_lost(self, flow: _Flow, left: float) -> bool:
        """Of a flow of which nothing came. One witness's silence proves nothing.

        The provider may have moved to another route, whose UPDATE is yet to come, or have a more
        specific route that it does not pass on.
        """
        held = (p for p in enclosing(ip_network(flow.to)) if p.prefixlen > flow.prefix.prefixlen)
        if flow.prefix != self._prefix or not self.participants.registered.isdisjoint(held):
            self._unseen_since = None
            return False
        if self._unseen_since is None:
            self._unseen_since = left
        if left - self._unseen_since < self.participants.stale_s:
            return False
        self._silent[flow.witness] = flow.prefix
        if len(self._silent) < SILENT_WITNESSES:
            self._prefix = self._unseen_since = None
        return len(self._silent) >= SILENT_WITNESSES
