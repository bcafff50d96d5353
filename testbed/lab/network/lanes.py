"""What a wire does to frames: its bandwidth, delay, jitter and loss. There is no I/O here.

TCP keeps the kernel's time, so it must never have to repeat a segment. A segment that is lost is
therefore tried again here, when TCP would have, and those behind it wait as they would at the far
end.
"""

import heapq
import math
import random
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

FRAME = 1514
BURST_S = 0.005  # of its bandwidth, or two frames, pass at once on a wire that has been idle
MOST_UNDER_WAY = 200_000
# As in Linux: the least timeout on top of a round trip, that of a SYN, and the longest.
LEAST_TIMEOUT_S, SYN_TIMEOUT_S, LONGEST_TIMEOUT_S = 0.2, 1.0, 120.0
MOST_TRIES, MOST_SYN_TRIES = 16, 7
_TICKS_PER_S, _TICKS_PER_S_IN_A_QUEUE = 10_000, 100_000
_FIN, _SYN, _RST = 1, 2, 4


def queue_s(bandwidth: float | None) -> float:
    """How long a full queue takes to drain."""
    return max(0.1, 64 * 1024 * 8 / bandwidth) if bandwidth else 0.0


class Lane(NamedTuple):
    """One direction of a wire."""

    exit: str
    seed: str
    delay: float = 0.0
    jitter: float = 0.0
    loss: float = 0.0
    bandwidth: float | None = None
    least_tcp_delay: float = 0.0


@dataclass
class _Direction:
    lane: Lane
    drained_at: float = 0.0
    # By addresses and ports: the segments that are under way, in the order of their sending.
    flows: dict[bytes, deque["_Frame"]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.change(self.lane)

    def change(self, lane: Lane) -> None:
        """TCP has draws of its own, so that other packets do not change its fate."""
        self.lane = lane
        self.chances = random.Random(lane.seed), random.Random(f"{lane.seed} tcp")

    def crossing(self, now: float, size: int, is_tcp: bool) -> float | None:
        """When a frame is at the far end, or None if it is lost. Jitter is uniform."""
        lane, chance, ticks = self.lane, self.chances[is_tcp], _TICKS_PER_S
        if lane.bandwidth:
            drained_at = max(self.drained_at, now) + size * 8 / lane.bandwidth
            wait = drained_at - now - max(BURST_S, 2 * FRAME * 8 / lane.bandwidth)
            if wait > queue_s(lane.bandwidth):
                return None
            self.drained_at = drained_at
            if wait > 0:
                now, ticks = now + wait, _TICKS_PER_S_IN_A_QUEUE
        if lane.loss and chance.random() < lane.loss:
            return None
        delay = lane.delay + (lane.jitter and chance.uniform(-lane.jitter, lane.jitter))
        return round((now + max(delay, is_tcp * lane.least_tcp_delay)) * ticks) / ticks


@dataclass
class _Frame:
    data: bytes
    direction: _Direction
    sent: float
    flow: bytes = b""  # only TCP has one
    is_syn: bool = False
    closes: bool = False
    is_bare_ack: bool = False
    tries: int = 0
    crosses: bool = False  # at its time; otherwise it is tried again then
    has_crossed: bool = False


def _read(data: bytes, direction: _Direction, now: float) -> _Frame:
    if data[12:15] != b"\x08\x00\x45" or data[23] != 6 or len(data) < 54:
        return _Frame(data, direction, now)
    flags, is_empty = data[47], int.from_bytes(data[16:18]) == 20 + (data[46] >> 4) * 4
    is_syn, closes = bool(flags & _SYN), bool(flags & (_FIN | _RST))
    is_bare_ack = is_empty and not (is_syn or closes)
    return _Frame(data, direction, now, data[26:38], is_syn, closes, is_bare_ack)


class Lanes:
    def __init__(self) -> None:
        self.overflowed, self.at_once = 0, False
        self._directions: dict[str, _Direction] = {}
        self._queue: list[tuple[float, int, _Frame]] = []
        self._order = count()

    def change(self, entry: str, lane: Lane) -> None:
        if entry in self._directions:
            self._directions[entry].change(lane)
        else:
            self._directions[entry] = _Direction(lane)

    @property
    def next_due(self) -> float | None:
        return self._queue[0][0] if self._queue else None

    def oldest_segment(self) -> float:
        """When it was sent, of those that have something to bring and can still bring it.

        What was lost on a connection that its sender has since closed may be tried for minutes.
        """
        live = (each for each in self._directions.values() if each.lane.loss < 1)
        flows = (flow for each in live for flow in each.flows.values())
        wanted = (flow for flow in flows if flow[0].crosses or not any(f.closes for f in flow))
        frames = (f for flow in wanted for f in flow if not (f.is_bare_ack or f.is_syn))
        return min((frame.sent for frame in frames), default=math.inf)

    def enter(self, entry: str, data: bytes, now: float) -> None:
        if not (direction := self._directions.get(entry)):
            return
        if len(self._queue) >= MOST_UNDER_WAY:
            self.overflowed += 1
            return
        if self.at_once:
            if direction.lane.loss < 1:
                heapq.heappush(self._queue, (now, next(self._order), _Frame(data, direction, now)))
            return
        frame = _read(data, direction, now)
        if frame.flow:
            direction.flows.setdefault(frame.flow, deque()).append(frame)
        self._send(frame, now)

    def _send(self, frame: _Frame, now: float) -> None:
        lane = frame.direction.lane
        due: float | None
        if frame.is_bare_ack and lane.loss < 1:  # the next one would make up for its loss
            due = now + lane.delay
        else:
            due = frame.direction.crossing(now, len(frame.data), bool(frame.flow))
        frame.crosses, frame.tries = due is not None, frame.tries + 1
        if due is None and frame.flow:
            timeout = SYN_TIMEOUT_S if frame.is_syn else LEAST_TIMEOUT_S + 2 * lane.delay
            due = now + min(LONGEST_TIMEOUT_S, timeout * 2 ** (frame.tries - 1))
        if due is not None:
            heapq.heappush(self._queue, (due, next(self._order), frame))

    def leaving(self, now: float) -> Iterator[tuple[float, str, bytes]]:
        """The frames whose time has come, each with that time and its exit."""
        while self._queue and self._queue[0][0] <= now:
            due, _, frame = heapq.heappop(self._queue)
            direction = frame.direction
            if not frame.flow:
                yield due, direction.lane.exit, frame.data
            elif frame.crosses or frame.tries == (MOST_SYN_TRIES if frame.is_syn else MOST_TRIES):
                frame.has_crossed, flow = True, direction.flows[frame.flow]
                while flow and flow[0].has_crossed:
                    if (first := flow.popleft()).crosses:
                        yield due, direction.lane.exit, first.data
                if not flow:
                    del direction.flows[frame.flow]
            else:
                self._send(frame, due)
