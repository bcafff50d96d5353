"""The BGPsec_PATH attribute (RFC 8205, section 3), to and from bytes."""

import struct
from functools import lru_cache
from typing import NamedTuple

from testbed.bgp.messages import Malformed, Reader

SKI_SIZE = 20

_SEGMENT = struct.Struct("!BBI")
_CONFED_SEGMENT = 0x80

THROUGH_ROUTER = 250
"""The unassigned attribute in which a BGPsec_PATH crosses a router. No other AS is sent it."""


class SecurePathSegment(NamedTuple):
    pcount: int
    flags: int
    asn: int

    def encode(self) -> bytes:
        return _SEGMENT.pack(*self)


class SignatureSegment(NamedTuple):
    ski: bytes
    signature: bytes

    def encode(self) -> bytes:
        return self.ski + len(self.signature).to_bytes(2) + self.signature


class SignatureBlock(NamedTuple):
    suite: int
    signatures: tuple[SignatureSegment, ...]


def _with_length(body: bytes) -> bytes:
    return (2 + len(body)).to_bytes(2) + body


class BgpsecPath(NamedTuple):
    """Segments and signatures have the latest first, as on the wire."""

    segments: tuple[SecurePathSegment, ...]
    blocks: tuple[SignatureBlock, ...]

    @property
    def as_path(self) -> tuple[int, ...]:
        """Section 4.4."""
        return tuple(each.asn for each in self.segments for _ in range(each.pcount))

    def encode(self) -> bytes:
        parts = [b"".join(each.encode() for each in self.segments)]
        for suite, signatures in self.blocks:
            parts.append(bytes([suite]) + b"".join(each.encode() for each in signatures))
        return b"".join(map(_with_length, parts))


def _part(reader: Reader) -> bytes:
    """What follows a length that counts itself."""
    if (size := reader.number(2)) <= 2:
        raise Malformed("an empty part of a BGPsec_PATH")
    return reader.take(size - 2)


@lru_cache(maxsize=1 << 8)
def read_bgpsec_path(value: bytes) -> BgpsecPath:
    """With checks 1, 3, 5 and 7 of section 5.2. Raises Malformed."""
    reader, blocks = Reader(value), []
    if len(written := _part(reader)) % _SEGMENT.size:
        raise Malformed("a Secure_Path that ends inside a segment")
    segments = tuple(map(SecurePathSegment._make, _SEGMENT.iter_unpack(written)))
    while reader:
        block, signatures = Reader(_part(reader)), []
        suite = block.number(1)
        while block:
            signatures.append(SignatureSegment(block.take(SKI_SIZE), block.part(2).rest()))
        if len(signatures) != len(segments):
            raise Malformed(f"{len(signatures)} signatures for {len(segments)} segments")
        blocks.append(SignatureBlock(suite, tuple(signatures)))
    if len(blocks) not in (1, 2):
        raise Malformed(f"a BGPsec_PATH with {len(blocks)} Signature_Blocks")
    if any(each.flags & _CONFED_SEGMENT for each in segments):
        raise Malformed("a confederation's segment, from outside any confederation")
    if not segments[0].pcount:
        raise Malformed("a pCount of 0, from a neighbour that is no route server")
    return BgpsecPath(segments, tuple(blocks))
