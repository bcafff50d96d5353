"""A route and its path attributes. Attributes keep their bytes, known or not."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from testbed.addresses import Network
from testbed.topology.asn import AS_TRANS
from testbed.wire.messages import Malformed, Reader

OPTIONAL, TRANSITIVE, PARTIAL, EXTENDED_LENGTH = 0x80, 0x40, 0x20, 0x10

_AS_SET, _AS_SEQUENCE = 1, 2


class Code(IntEnum):
    ORIGIN = 1
    AS_PATH = 2
    NEXT_HOP = 3
    COMMUNITIES = 8
    MP_REACH = 14
    MP_UNREACH = 15
    AS4_PATH = 17


class Attribute(NamedTuple):
    flags: int
    code: int
    value: bytes

    def encode(self) -> bytes:
        flags = self.flags | EXTENDED_LENGTH if len(self.value) > 255 else self.flags
        length = len(self.value).to_bytes(2 if flags & EXTENDED_LENGTH else 1)
        return bytes([flags, self.code]) + length + self.value


@dataclass(frozen=True)
class Route:
    prefix: Network
    attributes: tuple[Attribute, ...]  # all but MP_REACH and MP_UNREACH
    next_hop: bytes | None = None  # MP_REACH's; None if the route is in the UPDATE's own fields
    asn_size: int = 4

    def attribute(self, code: int) -> bytes | None:
        return next((each.value for each in self.attributes if each.code == code), None)

    def without(self, *codes: int) -> "Route":
        return replace(self, attributes=tuple(a for a in self.attributes if a.code not in codes))

    def having(self, code: int, value: bytes, flags: int = OPTIONAL | TRANSITIVE) -> "Route":
        """The route with this attribute added or replaced."""
        attributes = (*self.without(code).attributes, Attribute(flags, code, value))
        return replace(self, attributes=tuple(sorted(attributes, key=lambda each: each.code)))

    def with_community(self, high: int, low: int) -> "Route":
        earlier = self.attribute(Code.COMMUNITIES) or b""
        return self.having(Code.COMMUNITIES, earlier + high.to_bytes(2) + low.to_bytes(2))

    @cached_property
    def path(self) -> tuple[int, ...]:
        """The sender first and the origin last. An AS_SET's members are listed in line."""
        written = self.attribute(Code.AS_PATH)
        if written is None:
            raise Malformed("a route without an AS_PATH")
        path = _read_path(written, self.asn_size)
        # RFC 6793: over a 2-byte session the end of the path is repeated with whole ASNs.
        whole = _read_path(self.attribute(Code.AS4_PATH) or b"", 4) if self.asn_size == 2 else ()
        return path[: len(path) - len(whole)] + whole if len(whole) <= len(path) else path

    def with_path(self, path: tuple[int, ...]) -> "Route":
        route, short = self.without(Code.AS4_PATH), path
        if self.asn_size == 2 and max(path, default=0) > 0xFFFF:
            route = route.having(Code.AS4_PATH, _write_path(path, 4))
            short = tuple(AS_TRANS if asn > 0xFFFF else asn for asn in path)
        return route.having(Code.AS_PATH, _write_path(short, self.asn_size), TRANSITIVE)


def _read_path(value: bytes, asn_size: int) -> tuple[int, ...]:
    segments = Reader(value)
    path: list[int] = []
    while segments:
        kind, count = segments.take(2)
        if kind not in (_AS_SET, _AS_SEQUENCE) or not count:
            raise Malformed(f"an AS_PATH segment of type {kind} with {count} ASes")
        path += [segments.number(asn_size) for _ in range(count)]
    return tuple(path)


def _write_path(path: tuple[int, ...], asn_size: int) -> bytes:
    ases, written = iter(path), b""
    while segment := tuple(islice(ases, 255)):
        written += bytes([_AS_SEQUENCE, len(segment)])
        written += b"".join(asn.to_bytes(asn_size) for asn in segment)
    return written
