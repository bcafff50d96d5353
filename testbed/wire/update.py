"""UPDATE messages for IPv4 and IPv6 unicast.

`read_update` checks the structure and finds the prefixes, and is all that a relayed message
costs. Routes are made only for those who ask.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import lru_cache
from ipaddress import IPv4Network, IPv6Network
from typing import NamedTuple

from testbed.addresses import Network
from testbed.wire.messages import BAD_PREFIX, HEADER_SIZE, Kind, Malformed, frame
from testbed.wire.routes import EXTENDED_LENGTH, OPTIONAL, Attribute, Code, Route

FAMILIES = {4: b"\0\1\1", 6: b"\0\2\1"}
"""AFI and SAFI by IP version."""

Key = tuple[int, bytes]
"""A prefix, cheaply: its IP version, and its length and leading bytes as BGP writes them."""

_VERSIONS = {family: version for version, family in FAMILIES.items()}
_MP_REACH, _MP_UNREACH = int(Code.MP_REACH), int(Code.MP_UNREACH)


@lru_cache(maxsize=1 << 14)
def key_of(prefix: Network) -> Key:
    length = prefix.prefixlen
    return prefix.version, bytes([length]) + prefix.network_address.packed[: (length + 7) // 8]


@lru_cache(maxsize=1 << 14)
def prefix_of(key: Key) -> Network:
    network, size = (IPv4Network, 4) if key[0] == 4 else (IPv6Network, 16)
    return network((key[1][1:].ljust(size, b"\0"), key[1][0]))


class Update(NamedTuple):
    withdrawn: list[Key]
    announced: list[Key]  # first those in the UPDATE's own field, then those in MP_REACH
    plain: int  # how many are of the first kind
    next_hop: bytes | None  # MP_REACH's
    attributes: bytes

    def routes(self, asn_size: int = 4, only: Key | None = None) -> list[Route]:
        field, found, at = self.attributes, [], 0
        while at < len(field):  # `read_update` has checked the lengths
            flags, code = field[at], field[at + 1]
            start = at + (4 if flags & EXTENDED_LENGTH else 3)
            at = start + int.from_bytes(field[at + 2 : start])
            if code != _MP_REACH and code != _MP_UNREACH:
                found.append(Attribute(flags, code, field[start:at]))
        attributes = tuple(found)
        return [
            Route(prefix_of(key), attributes, None if at < self.plain else self.next_hop, asn_size)
            for at, key in enumerate(self.announced)
            if only is None or key == only
        ]


def read_update(message: bytes) -> Update:
    # Indexes in place of a Reader: a gate runs this for every UPDATE.
    withdrawn: list[Key] = []
    announced: list[Key] = []
    next_hop = None
    try:
        first = HEADER_SIZE + 4 + (message[19] << 8 | message[20])
        end = first + (message[first - 2] << 8 | message[first - 1])
        if end > len(message):
            raise IndexError
        _read_keys(message, HEADER_SIZE + 2, first - 2, 4, withdrawn)
        _read_keys(message, end, len(message), 4, announced)
        plain, at, seen = len(announced), first, 0
        while at < end:
            code = message[at + 1]
            if message[at] & EXTENDED_LENGTH:
                start = at + 4
                at = start + (message[at + 2] << 8 | message[at + 3])
            else:
                start = at + 3
                at = start + message[at + 2]
            if at > end:
                raise IndexError
            if code != _MP_REACH and code != _MP_UNREACH:
                continue
            if seen & 1 << code or at - start < 3:
                raise Malformed("a multiprotocol attribute is repeated or too short")
            seen |= 1 << code
            if not (version := _VERSIONS.get(message[start : start + 3])):
                continue
            if code == _MP_UNREACH:
                _read_keys(message, start + 3, at, version, withdrawn)
            else:
                reserved = start + 4 + message[start + 3]
                next_hop = message[start + 4 : reserved]
                _read_keys(message, reserved + 1, at, version, announced)
    except IndexError:
        raise Malformed("a field runs past the end of its UPDATE") from None
    return Update(withdrawn, announced, plain, next_hop, message[first:end])


def _read_keys(message: bytes, at: int, end: int, version: int, into: list[Key]) -> None:
    while at < end:
        length = message[at]
        if length > (32 if version == 4 else 128):
            raise Malformed(f"an IPv{version} prefix of {length} bits", BAD_PREFIX)
        start, at = at, at + 1 + (length + 7 >> 3)
        written = message[start:at]
        if length & 7 and written[-1] & 0xFF >> (length & 7):  # spare bits may be anything
            written = written[:-1] + bytes([written[-1] & 0xFF00 >> (length & 7)])
        into.append((version, written))
    if at != end:
        raise Malformed("a prefix runs past the end of its field", BAD_PREFIX)


def _update(withdrawn: bytes = b"", attributes: bytes = b"", announced: bytes = b"") -> bytes:
    fields = len(withdrawn).to_bytes(2), withdrawn, len(attributes).to_bytes(2), attributes
    return frame(Kind.UPDATE, b"".join(fields) + announced)


def _multiprotocol(code: Code, value: bytes) -> bytes:
    return Attribute(OPTIONAL | EXTENDED_LENGTH, code, value).encode()


def _batches(prefixes: Iterable[bytes], room: int) -> Iterator[bytes]:
    batch = b""
    for prefix in prefixes:
        if len(batch) + len(prefix) > room:
            yield batch
            batch = b""
        batch += prefix
    if batch:
        yield batch


def withdrawals(keys: Iterable[Key], limit: int) -> Iterator[bytes]:
    """As few UPDATEs of at most `limit` bytes as withdraw these prefixes."""
    keys = list(keys)
    for version, family in FAMILIES.items():
        room = limit - HEADER_SIZE - 4 - (0 if version == 4 else 7)
        for batch in _batches((written for its, written in keys if its == version), room):
            if version == 4:
                yield _update(withdrawn=batch)
            else:
                yield _update(attributes=_multiprotocol(Code.MP_UNREACH, family + batch))


def _overhead(route: Route) -> int:
    """The size of an UPDATE for this route, less its prefix."""
    size = HEADER_SIZE + 4 + (0 if route.next_hop is None else 9 + len(route.next_hop))
    for flags, _, value in route.attributes:
        size += len(value) + (4 if len(value) > 255 or flags & EXTENDED_LENGTH else 3)
    return size


def fits(route: Route, limit: int) -> bool:
    return _overhead(route) + len(key_of(route.prefix)[1]) <= limit


def announcements(routes: Iterable[Route], limit: int) -> Iterator[bytes]:
    """UPDATEs of at most `limit` bytes for routes that each fit; like routes share one."""
    alike: defaultdict[object, list[Route]] = defaultdict(list)
    for route in routes:
        alike[route.attributes, route.next_hop, route.prefix.version].append(route)
    for group in alike.values():
        first = group[0]
        attributes = b"".join([each.encode() for each in first.attributes])
        prefixes = [key_of(route.prefix)[1] for route in group]
        for batch in _batches(prefixes, limit - _overhead(first)) if group[1:] else prefixes:
            if first.next_hop is None:
                yield _update(attributes=attributes, announced=batch)
            else:
                hop = bytes([len(first.next_hop)]) + first.next_hop + b"\0"
                reach = _multiprotocol(Code.MP_REACH, FAMILIES[first.prefix.version] + hop + batch)
                yield _update(attributes=reach + attributes)  # first, as RFC 7606 asks
