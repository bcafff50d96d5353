"""One BGP connection through a gate: its two streams of messages."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from testbed.bgp import messages
from testbed.bgp.capabilities import Capabilities, read_open
from testbed.bgp.update import FAMILIES
from testbed.gate.rib import Rib

_BEGIN_REFRESH, _END_REFRESH = 1, 2
_UPDATE = int(messages.Kind.UPDATE)
# RFC 4271, 6.1. A NOTIFICATION is never answered with another, so it passes at any size.
_SIZES: dict[int, tuple[int, int]] = {
    messages.Kind.OPEN: (29, messages.SIZE_LIMIT),
    messages.Kind.UPDATE: (23, messages.EXTENDED_SIZE_LIMIT),
    messages.Kind.KEEPALIVE: (messages.HEADER_SIZE, messages.HEADER_SIZE),
}


@dataclass
class Stream:
    """One direction."""

    rib: Rib
    framer: messages.Framer = field(default_factory=messages.Framer)
    opened: Capabilities | None = None
    on_open: Callable[[bytes], bytes] | None = None  # gives the OPEN to pass on

    def relay(self, message: bytes, opposite: "Stream") -> bytes:
        """What to pass on for a router's message. Raises Malformed if the session must end.

        Before any message but an UPDATE, the routes that wait in the RIB must have been judged.
        """
        kind, size = message[messages.HEADER_SIZE - 1], len(message)
        least, most = _SIZES.get(kind) or (messages.HEADER_SIZE, messages.EXTENDED_SIZE_LIMIT)
        if not least <= size <= most or size > self.rib.limit:
            raise messages.bad_length(size)
        if kind == _UPDATE and self.opened and opposite.opened:
            return self.rib.update(message)
        if kind == messages.Kind.OPEN and not self.opened:
            message = self.on_open(message) if self.on_open else message
            self.opened = read_open(message)
        elif kind in (messages.Kind.OPEN, messages.Kind.UPDATE):
            raise messages.Malformed(
                f"an {messages.Kind(kind).name} out of turn", messages.OUT_OF_TURN
            )
        elif kind == messages.Kind.ROUTE_REFRESH:
            message = self._refresh(message)
        elif kind not in (messages.Kind.KEEPALIVE, messages.Kind.NOTIFICATION):
            raise messages.bad_type(kind, f"a message of unknown type {kind}")
        if kind == messages.Kind.OPEN and opposite.opened:
            self._agree(opposite)
            opposite._agree(self)
        return message

    def _agree(self, opposite: "Stream") -> None:
        sender, receiver = self.opened, opposite.opened
        assert sender and receiver
        if sender.sends_path_ids & receiver.takes_path_ids:
            cause = "ADD-PATH, which a gate cannot relay"
            raise messages.Malformed(cause, messages.UNSUPPORTED_CAPABILITY, sender.add_path())
        self.rib.asn_size = 4 if sender.four_byte_asns and receiver.four_byte_asns else 2
        self.rib.bgpsec = any(
            sender.has_bgpsec(version, sends=True) and receiver.has_bgpsec(version, sends=False)
            for version in FAMILIES
        )
        if receiver.extended_messages:  # RFC 8654: the receiver alone sets a direction's limit
            self.rib.limit = messages.EXTENDED_SIZE_LIMIT
            # FRR offers to take long messages, but does so only from one that has offered too.
            if sender.extended_messages:
                self.rib.packing_limit = messages.EXTENDED_SIZE_LIMIT

    def _refresh(self, message: bytes) -> bytes:
        """Between the markers of RFC 7313, a route that a defence defers would count as withdrawn.

        So where one may, the markers stop here, and what they withdraw is withdrawn outright.
        """
        body = message[messages.HEADER_SIZE :]
        for version, family in FAMILIES.items():
            if body == family[:2] + bytes([_BEGIN_REFRESH]) + family[2:]:
                self.rib.begin_refresh(version)
                return b"" if self.rib.may_defer else message
            if body == family[:2] + bytes([_END_REFRESH]) + family[2:]:
                withdrawals = self.rib.end_refresh(version)
                return withdrawals if self.rib.may_defer else message
        return message


@dataclass
class Session:
    neighbour: int
    inward: Stream
    outward: Stream
    awaited: set[str]  # the defences that have yet to admit the neighbour
    theirs: Collection[str]  # the defences in the neighbour's gate
    held: list[bytes] = field(default_factory=list)  # the neighbour's messages, until admitted
    relaying: bool = False
