"""Measuring how one neighbour forwards, with trains of test packets.

A packet addressed to the sender itself is forwarded straight back by the neighbour, and meets no
other AS. A ping crosses the same link but is not forwarded. What the first suffers beyond the
second is the neighbour's doing.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import median

from testbed.defences.actions import SendTrain, TrainPacket
from testbed.defences.bnte.terms import Service
from testbed.defences.interface import Returned

SMALL, LARGE = 80, 1400
SMALL_COUNT, LARGE_COUNT = 20, 8
SMALL_PER_PING = 4
FIRST_PINGS = 12  # times as many in the first train, as a few cannot show that a link is clean
PATIENCE_S = 0.9

# The neighbour is blamed for a rate only when it is well under the link's own.
CLEARLY_SLOWER = 0.6
# Test packets may keep a slow link busy for this share of the time.
LINK_SHARE = 0.1


def _train(first: bool, large_pings: bool) -> tuple[TrainPacket, ...]:
    """The two kinds alternate, so that a queue on the link delays both alike."""
    half = [TrainPacket(True, SMALL)] * (SMALL_PER_PING // 2)
    small = half + [TrainPacket(False, SMALL)] * (FIRST_PINGS if first else 1) + half
    large = [TrainPacket(False, LARGE)] * large_pings + [TrainPacket(True, LARGE)]
    return (*small * (SMALL_COUNT // SMALL_PER_PING), *large * LARGE_COUNT)


def _round_trips(packets: Sequence[Returned]) -> list[float]:
    return sorted(packet.arrived - packet.sent for packet in packets)


def _spread(times: Sequence[float]) -> float:
    """From the second fastest to the second slowest, so that one stray packet does not count."""
    return times[-2] - times[1] if len(times) >= 4 else 0.0


def _gaps(packets: Sequence[Returned]) -> list[float]:
    """Those at the end of a train, when any burst allowance has been used; or none."""
    return [b.arrived - a.arrived for a, b in pairwise(packets[-4:])] if len(packets) >= 5 else []


class Meter:
    def __init__(self, neighbour: int) -> None:
        self.rest_s = 0.0
        """How long the link should be left alone after a train."""
        self._neighbour = neighbour
        self._packets: tuple[TrainPacket, ...] = ()
        self._back: dict[int, Returned] = {}
        self._number = -1
        self._pings_sent = self._pings_back = 0
        self._slowest_ping = self._link_spread = 0.0
        self._link_gap = math.inf
        self._was_slow = True

    @property
    def patience_s(self) -> float:
        """How long a train is waited for."""
        return PATIENCE_S + 1.5 * self._slowest_ping

    @property
    def complete(self) -> bool:
        return len(self._back) == len(self._packets)

    def train(self, number: int) -> SendTrain:
        self._number, self._back = number, {}
        self._packets = _train(not self._pings_sent, self._was_slow)
        return SendTrain(self._neighbour, number, self._packets)

    def take(self, packet: Returned) -> None:
        if packet.train == self._number and packet.position < len(self._packets):
            self._back[packet.position] = packet
        if not packet.forwarded:  # a ping of an earlier train shows that more patience is needed
            self._slowest_ping = max(self._slowest_ping, packet.arrived - packet.sent)

    def _of(self, forwarded: bool, size: int) -> list[Returned]:
        kind = TrainPacket(forwarded, size)
        return [packet for at, packet in self._back.items() if self._packets[at] == kind]

    def read(self, agreed: Service) -> Service | None:
        """What the train shows, with the benefit of any doubt; None if the link told nothing."""
        self._number = -1
        pings, small = _round_trips(self._of(False, SMALL)), _round_trips(self._of(True, SMALL))
        if not pings:
            return None
        self._pings_sent += self._packets.count(TrainPacket(False, SMALL))
        self._pings_back += len(pings)
        # The link's own variation, remembered for a while since a few pings understate it.
        self._link_spread = max(pings[-1] - pings[0], 0.95 * self._link_spread)
        self._slowest_ping = max(pings[-1], 0.95 * self._slowest_ping)
        return Service(
            bandwidth=self._bandwidth(agreed.bandwidth),
            loss=self._loss(len(small)),
            jitter=max(0.0, _spread(small) - 2 * self._link_spread),
            delay=max(0.0, median(small) - median(pings) - self._link_spread) if small else 0.0,
        )

    def _loss(self, back: int) -> float:
        passing = self._pings_back / self._pings_sent
        # Three standard deviations of the link's own loss, and of how well that is known.
        variance = SMALL_COUNT * passing * (1 - passing) * (1 + SMALL_COUNT / self._pings_sent)
        return max(0.0, 1 - (back + 3 * math.sqrt(variance)) / (SMALL_COUNT * passing))

    def _bandwidth(self, agreed: float) -> float:
        """The agreed rate, unless the neighbour is seen to give less."""
        if TrainPacket(False, LARGE) in self._packets:
            gaps = _gaps(self._of(False, LARGE))
            self._link_gap = max(gaps, default=math.inf)
            self.rest_s = LARGE_COUNT * min(gaps, default=0.0) / LINK_SHARE
        # Jitter also opens gaps, but unlike a queue it reorders, and leaves them uneven.
        large = self._of(True, LARGE)
        gaps = _gaps(large)
        in_order = all(a.position < b.position for a, b in pairwise(large))
        even = bool(gaps) and max(gaps) < 1.25 * min(gaps) + 2 * self._link_spread
        gap = min(gaps, default=None) if in_order or even else None
        self._was_slow = gap is None or gap * agreed > LARGE * 8
        if gap and self._was_slow and CLEARLY_SLOWER * gap > self._link_gap + self._link_spread:
            return LARGE * 8 / gap
        return agreed
