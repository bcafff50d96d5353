"""AS_Source_Evidence and AS_Route_Evidence, and what their signatures are over.

The first is the origin's signature alone. The second has one hop for each AS on the path that
signs, the origin first: its ASN (4 bytes), when it signed (6, in microseconds), the length of its
signature (1), and the signature. A hub that trims a hop leaves it with no signature.
"""

import struct
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from testbed.bgp.update import Key

_ASN, _HEAD = 4, 10


class Hop(NamedTuple):
    head: bytes
    signature: bytes

    @property
    def asn(self) -> int:
        return int.from_bytes(self.head[:_ASN])

    @property
    def signed_at(self) -> int:
        return int.from_bytes(self.head[_ASN:])


def stamp(now: float) -> int:
    return round(now * 1e6)


def head(asn: int, signed_at: int) -> bytes:
    return asn.to_bytes(_ASN) + signed_at.to_bytes(_HEAD - _ASN)


def read_hops(value: bytes) -> list[Hop]:
    """Raises ValueError."""
    hops, at, end = [], 0, len(value)
    while at + _HEAD < end:
        start = at + _HEAD + 1
        stop = start + value[start - 1]
        hops.append(Hop(value[at : start - 1], value[start:stop]))
        at = stop
    if at != end:
        raise ValueError("the route evidence is cut short")
    return hops


def write_hops(hops: Iterable[Hop]) -> bytes:
    return b"".join([b"%b%c%b" % (first, len(signature), signature) for first, signature in hops])


def trimmed(hops: Sequence[Hop]) -> list[Hop]:
    """Section 6.1, step 4: of a route from another hub, only that hub's signature is kept."""
    return [*(Hop(hop.head, b"") for hop in hops[:-1]), hops[-1]]


def source_statement(prefix: Key, origin: int) -> bytes:
    return b"source%c%b%b" % (*prefix, origin.to_bytes(_ASN))


def route_statement(prefix: Key, travelled: Sequence[int], heads: bytes) -> bytes:
    """`travelled` runs from the origin to the AS that is to receive the route, with repeats."""
    path = struct.pack(f"!H{len(travelled)}I", len(travelled), *travelled)
    return b"route%c%b%b%b" % (*prefix, path, heads)


def departures(travelled: Sequence[int]) -> list[int]:
    """The places at which the route leaves an AS for another, which prepending puts apart."""
    return [at for at in range(len(travelled) - 1) if travelled[at] != travelled[at + 1]]
