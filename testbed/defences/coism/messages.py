"""The monitors' message (section 3.3), and the letter that carries it."""

import struct
from collections.abc import Iterable
from enum import IntEnum
from itertools import pairwise
from typing import NamedTuple

from testbed.defences.monitor.claims import (
    Claim,
    Path,
    Verdict,
    read_claim,
    read_path,
    write_claim,
    write_path,
)
from testbed.wire.messages import Reader

_FIELDS = struct.Struct("!IIBBI")

Topics = tuple[Path, ...]
"""Two messages are related if they share one: an AS, for its prefixes, or a link."""


def topics(claim: Claim, holders: Iterable[int]) -> Topics:
    """Definition 8. The likeliest to lead to an answer come first."""
    ases = (claim.witness, *holders, claim.path[-1])
    return tuple(dict.fromkeys([*((asn,) for asn in ases), *pairwise(claim.path)]))


class Message(NamedTuple):
    id: int
    origin: int
    route: Claim
    validated: bool = False
    result: Verdict = Verdict.UNKNOWN
    server: int = 0  # who validated it; or, until then, who is referred to
    path: Path = ()

    def statement(self) -> bytes:
        """All that does not change on the way."""
        fields = self.id, self.origin, self.validated, self.result, self.server
        return _FIELDS.pack(*fields) + write_claim(self.route)


class Kind(IntEnum):
    REQUEST = 1
    ANSWER = 2
    NOTICE = 3
    VALID = 4  # the notice was of use
    INVALID = 5


class Letter(NamedTuple):
    kind: Kind
    message: Message
    # Of a notice: the monitors that it is known to have been sent to, and its origin's signature.
    told: int = 0
    signature: bytes = b""

    def encode(self) -> bytes:
        told = self.told.to_bytes(-(-self.told.bit_length() // 8))
        message = self.message.statement() + write_path(self.message.path)
        return bytes([self.kind]) + message + len(told).to_bytes(2) + told + self.signature

    @classmethod
    def decode(cls, data: bytes) -> "Letter":
        """Raises ValueError."""
        reader = Reader(data)
        kind = Kind(reader.number(1))
        number, origin, validated, result, server = _FIELDS.unpack(reader.take(_FIELDS.size))
        route, status = read_claim(reader), (bool(validated), Verdict(result))
        message = Message(number, origin, route, *status, server, read_path(reader))
        return cls(kind, message, reader.number(reader.number(2)), reader.rest())
