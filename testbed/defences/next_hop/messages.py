"""What floods between neighbours. A message is any number of entries of one size."""

import struct
from enum import IntEnum
from ipaddress import IPv4Network, IPv6Network
from typing import NamedTuple

from testbed.bgp.addresses import Network

_IDENTITY = struct.Struct("!BIIIBB16s")
IDENTITY_SIZE = _IDENTITY.size
ENTRY_SIZE = IDENTITY_SIZE + 5
"""What makes two entries the same; then the AS that stands before the hop, and the TTL."""


class Kind(IntEnum):
    FRESH = 1  # a query, after the asker's route has changed
    ROUTINE = 2
    PRESSING = 3  # after a doubt, and after much traffic
    DOUBT = 5
    ALARM = 6
    EXCUSE = 7  # from `a`: more specific routes take all that it could send


class Claim(NamedTuple):
    """The paper's Q_d(a, b): that a forwards to b what is meant for the prefix."""

    prefix: Network
    a: int
    b: int


class Entry(NamedTuple):
    kind: Kind
    tick: int  # at which the traffic was sent
    claim: Claim
    before: int
    ttl: int

    def encode(self) -> bytes:
        prefix, a, b = self.claim
        where = prefix.version, prefix.prefixlen, prefix.network_address.packed
        identity = _IDENTITY.pack(self.kind, self.tick, a, b, *where)
        return identity + self.before.to_bytes(4) + bytes([self.ttl])

    @classmethod
    def decode(cls, data: bytes) -> "Entry":
        """Raises ValueError."""
        kind, tick, a, b, version, length, packed = _IDENTITY.unpack_from(data)
        prefix = (
            IPv4Network((packed[:4], length)) if version == 4 else IPv6Network((packed, length))
        )
        before = int.from_bytes(data[IDENTITY_SIZE:-1])
        return cls(Kind(kind), tick, Claim(prefix, a, b), before, data[-1])
