"""A route and its path attributes. Attributes keep their bytes, known or not."""

import struct
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import lru_cache
from itertools import islice
from operator import itemgetter
from typing import NamedTuple

from testbed.addresses import Network
from testbed.topology.asn import AS_TRANS
from testbed.wire.messages import Malformed, Reader

OPTIONAL, TRANSITIVE, PARTIAL, EXTENDED_LENGTH = 0x80, 0x40, 0x20, 0x10

_AS_SET, _AS_SEQUENCE = 1, 2
_CODE = itemgetter(1)


class Code(IntEnum):
    ORIGIN = 1
    AS_PATH = 2
    NEXT_HOP = 3
    COMMUNITIES = 8
    MP_REACH = 14
    MP_UNREACH = 15
    AS4_PATH = 17
    OTC = 35


_AS_PATH = int(Code.AS_PATH)


class Attribute(NamedTuple):
    flags: int
    code: int
    value: bytes

    def encode(self) -> bytes:
        flags, code, value = self
        if flags & EXTENDED_LENGTH or len(value) > 255:
            return b"%c%c%b%b" % (flags | EXTENDED_LENGTH, code, len(value).to_bytes(2), value)
        return b"%c%c%c%b" % (flags, code, len(value), value)


@dataclass(frozen=True)
class Route:
    prefix: Network
    attributes: tuple[Attribute, ...]  # all but MP_REACH and MP_UNREACH
    next_hop: bytes | None = None  # MP_REACH's; None if the route is in the UPDATE's own fields
    asn_size: int = 4

    def attribute(self, code: int) -> bytes | None:
        for _, its, value in self.attributes:
            if its == code:
                return value
        return None

    def without(self, *codes: int) -> "Route":
        return replace(self, attributes=tuple(a for a in self.attributes if a.code not in codes))

    def having(self, code: int, value: bytes, flags: int = OPTIONAL | TRANSITIVE) -> "Route":
        """The route with this attribute added or replaced."""
        attributes = (*self.without(code).attributes, Attribute(flags, code, value))
        return replace(self, attributes=tuple(sorted(attributes, key=lambda each: each.code)))

    def changed(self, values: Mapping[int, bytes | None]) -> "Route":
        """The route with these optional transitive attributes set, or with None removed."""
        attributes = [each for each in self.attributes if each.code not in values]
        for code, value in values.items():
            if value is not None:
                attributes.append(Attribute(OPTIONAL | TRANSITIVE, code, value))
        attributes.sort(key=_CODE)
        return Route(self.prefix, tuple(attributes), self.next_hop, self.asn_size)

    def with_community(self, high: int, low: int) -> "Route":
        earlier = self.attribute(Code.COMMUNITIES) or b""
        return self.having(Code.COMMUNITIES, earlier + high.to_bytes(2) + low.to_bytes(2))

    @property
    def path(self) -> tuple[int, ...]:
        """The sender first and the origin last. An AS_SET's members are listed in line."""
        written = self.attribute(_AS_PATH)
        if written is None:
            raise Malformed("a route without an AS_PATH")
        path = _read_path(written, self.asn_size)
        if self.asn_size == 4:
            return path
        # RFC 6793: over a 2-byte session the end of the path is repeated with whole ASNs.
        whole = _read_path(self.attribute(Code.AS4_PATH) or b"", 4)
        return path[: len(path) - len(whole)] + whole if len(whole) <= len(path) else path

    @property
    def has_set(self) -> bool:
        """Whether the path has an AS_SET."""
        segments = Reader(self.attribute(_AS_PATH) or b"")
        while segments:
            kind, count = segments.take(2)
            if kind == _AS_SET:
                return True
            segments.take(count * self.asn_size)
        return False

    def with_path(self, path: tuple[int, ...]) -> "Route":
        route, short = self.without(Code.AS4_PATH), path
        if self.asn_size == 2 and max(path, default=0) > 0xFFFF:
            route = route.having(Code.AS4_PATH, _write_path(path, 4))
            short = tuple(AS_TRANS if asn > 0xFFFF else asn for asn in path)
        return route.having(Code.AS_PATH, _write_path(short, self.asn_size), TRANSITIVE)


@lru_cache(maxsize=1 << 12)
def _read_path(value: bytes, asn_size: int) -> tuple[int, ...]:
    segments = Reader(value)
    path: list[int] = []
    while segments:
        kind, count = segments.take(2)
        if kind not in (_AS_SET, _AS_SEQUENCE) or not count:
            raise Malformed(f"an AS_PATH segment of type {kind} with {count} ASes")
        path += struct.unpack(
            f"!{count}{'I' if asn_size == 4 else 'H'}", segments.take(count * asn_size)
        )
    return tuple(path)


def _write_path(path: tuple[int, ...], asn_size: int) -> bytes:
    ases, written = iter(path), b""
    while segment := tuple(islice(ases, 255)):
        written += bytes([_AS_SEQUENCE, len(segment)])
        written += b"".join(asn.to_bytes(asn_size) for asn in segment)
    return written
