"""BGP framing (RFC 4271), and what an UPDATE announces and withdraws."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from ipaddress import IPv4Network, IPv6Network

MARKER = b"\xff" * 16
HEADER_SIZE = 19

Prefix = IPv4Network | IPv6Network

_AS_PATH, _MP_REACH, _MP_UNREACH = 2, 14, 15
_EXTENDED_LENGTH = 0x10
_IPV4_UNICAST, _IPV6_UNICAST = b"\0\1\1", b"\0\2\1"


class Malformed(ValueError):
    """These bytes are not the BGP message they claim to be."""


class Kind(IntEnum):
    OPEN = 1
    UPDATE = 2
    NOTIFICATION = 3
    KEEPALIVE = 4
    ROUTE_REFRESH = 5


class Framer:
    """Cuts a byte stream into whole messages."""

    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, data: bytes) -> Iterator[bytes]:
        buffer = self._buffer
        buffer += data
        while len(buffer) >= HEADER_SIZE:
            size = buffer[16] << 8 | buffer[17]
            if not buffer.startswith(MARKER) or size < HEADER_SIZE:
                raise Malformed("no BGP header where a message should begin")
            if len(buffer) < size:
                return
            message = bytes(buffer[:size])
            del buffer[:size]
            yield message


@dataclass(frozen=True)
class Reachability:
    announced: tuple[Prefix, ...]
    withdrawn: tuple[Prefix, ...]
    path: tuple[int, ...]


def read_update(message: bytes) -> Reachability:
    """The unicast routes in an UPDATE of a session with 4-byte ASNs."""
    body = _Reader(message[HEADER_SIZE:])
    withdrawn = list(_prefixes(body.part(2), _IPV4_UNICAST))
    attributes = body.part(2)
    announced = list(_prefixes(body, _IPV4_UNICAST))
    path: list[int] = []
    while attributes:
        flags, code = attributes.take(2)
        value = attributes.part(2 if flags & _EXTENDED_LENGTH else 1)
        if code == _AS_PATH:
            while value:
                _, count = value.take(2)
                path += [value.number(4) for _ in range(count)]
        elif code == _MP_REACH:
            family = value.take(3)
            value.take(value.number(1) + 1)  # the next hop, and a reserved byte
            announced += _prefixes(value, family)
        elif code == _MP_UNREACH:
            withdrawn += _prefixes(value, value.take(3))
    return Reachability(tuple(announced), tuple(withdrawn), tuple(path))


class _Reader:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self._at = 0

    def __bool__(self) -> bool:
        return self._at < len(self._data)

    def take(self, size: int) -> bytes:
        start, self._at = self._at, self._at + size
        if self._at > len(self._data):
            raise Malformed("a field runs past the end of its message")
        return self._data[start : self._at]

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size))

    def part(self, length_size: int) -> "_Reader":
        """The field that follows a length of `length_size` bytes."""
        return _Reader(self.take(self.number(length_size)))


def _prefixes(field: _Reader, family: bytes) -> Iterator[Prefix]:
    if family not in (_IPV4_UNICAST, _IPV6_UNICAST):
        return
    network, size = (IPv4Network, 4) if family == _IPV4_UNICAST else (IPv6Network, 16)
    while field:
        length = field.number(1)
        if length > size * 8:
            raise Malformed(f"a prefix of {length} bits")
        yield network((field.take((length + 7) // 8).ljust(size, b"\0"), length), strict=False)
