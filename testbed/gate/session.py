"""One BGP connection through a gate: its two streams of messages."""

from dataclasses import dataclass, field

from testbed.gate.rib import Rib
from testbed.wire.capabilities import Capabilities, read_open
from testbed.wire.messages import (
    BAD_LENGTH,
    BAD_TYPE,
    EXTENDED_SIZE_LIMIT,
    HEADER_SIZE,
    OUT_OF_TURN,
    UNSUPPORTED_CAPABILITY,
    Framer,
    Kind,
    Malformed,
)
from testbed.wire.update import FAMILIES

_BEGIN_REFRESH, _END_REFRESH = 1, 2
_UPDATE = int(Kind.UPDATE)


@dataclass
class Stream:
    """One direction."""

    rib: Rib
    framer: Framer = field(default_factory=Framer)
    opened: Capabilities | None = None

    def relay(self, message: bytes, opposite: "Stream") -> bytes:
        """What to pass on for a router's message. Raises Malformed if the session must end."""
        kind = message[HEADER_SIZE - 1]
        if len(message) > self.rib.limit:
            raise Malformed(f"a message of {len(message)} bytes, over the limit", BAD_LENGTH)
        if kind == _UPDATE and self.opened and opposite.opened:
            return self.rib.update(message)
        if kind == Kind.OPEN and not self.opened:
            self.opened = read_open(message)
            self._agree(opposite)
        elif kind in (Kind.OPEN, Kind.UPDATE):
            raise Malformed(f"an {Kind(kind).name} out of turn", OUT_OF_TURN)
        elif kind == Kind.ROUTE_REFRESH:
            self._refresh(message[HEADER_SIZE:])
        elif kind not in (Kind.KEEPALIVE, Kind.NOTIFICATION):
            raise Malformed(f"a message of unknown type {kind}", BAD_TYPE)
        return message

    def _agree(self, opposite: "Stream") -> None:
        a, b = self.opened, opposite.opened
        if not (a and b):
            return
        if a.sends_path_ids & b.takes_path_ids or b.sends_path_ids & a.takes_path_ids:
            raise Malformed("ADD-PATH, which a gate cannot relay", UNSUPPORTED_CAPABILITY)
        for stream in (self, opposite):
            stream.rib.asn_size = 4 if a.four_byte_asns and b.four_byte_asns else 2
            if a.extended_messages and b.extended_messages:
                stream.rib.limit = EXTENDED_SIZE_LIMIT

    def _refresh(self, body: bytes) -> None:
        for version, family in FAMILIES.items():
            if body == family[:2] + bytes([_BEGIN_REFRESH]) + family[2:]:
                self.rib.begin_refresh(version)
            elif body == family[:2] + bytes([_END_REFRESH]) + family[2:]:
                self.rib.end_refresh(version)


@dataclass
class Session:
    neighbour: int
    inward: Stream
    outward: Stream
    awaited: set[str]  # the defences that have yet to admit the neighbour
    greeted: bool  # whether this gate has sent its greeting
    theirs: frozenset[str] | None = None  # the neighbour's defences, once known
    held: list[bytes] = field(default_factory=list)  # the neighbour's messages, until admitted
    relaying: bool = False
