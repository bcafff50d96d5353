"""The lab's address ranges, and finding room in them."""

from bisect import bisect_right
from collections.abc import Collection, Iterable, Iterator, Sequence
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_network
from itertools import takewhile

Network = IPv4Network | IPv6Network
Address = IPv4Address | IPv6Address

LAB_RANGES = tuple(map(ip_network, ("198.18.0.0/15", "100.64.0.0/10", "2001:db8::/32")))


def covers(outer: Network, inner: Network) -> bool:
    return outer.prefixlen <= inner.prefixlen and inner.network_address in outer


def is_in_lab(prefix: Network) -> bool:
    return any(covers(space, prefix) for space in LAB_RANGES)


def enclosing(prefix: Network) -> Iterator[Network]:
    """The prefix, then each that covers it, the most specific first."""
    for length in range(prefix.prefixlen, 0, -1):
        yield prefix.supernet(new_prefix=length)


def _position(prefix: Network) -> tuple[int, int, int]:
    return prefix.version, int(prefix.network_address), prefix.prefixlen


def in_order(prefixes: Iterable[Network]) -> list[Network]:
    return sorted(prefixes, key=_position)


def first_host(prefix: Network) -> Address:
    return prefix[1] if prefix.num_addresses > 2 else prefix[0]


def address_in(prefix: Network, ordered: Sequence[Network]) -> Address:
    """The first address of `prefix` that is in no more specific one of `ordered`, if any is."""
    address = first_host(prefix)
    later = ordered[bisect_right(ordered, _position(prefix), key=_position) :]
    for other in takewhile(lambda other: covers(prefix, other), later):
        if address in other:
            if other[-1] == prefix[-1]:
                return first_host(prefix)
            address = other[-1] + (2 if other[-1] + 2 in prefix else 1)
    return address


def free_blocks(
    version: int, length: int, taken: Collection[Network], ranges: Sequence[Network] = LAB_RANGES
) -> Iterator[Network]:
    """Blocks of this prefix length that overlap nothing in `taken`, from the top down."""
    for space in reversed(ranges):
        if space.version != version or length < space.prefixlen:
            continue
        size = 1 << (space.max_prefixlen - length)
        start = int(space[-1]) + 1 - size
        while start >= int(space[0]):
            block = type(space)((start, length))
            clash = next((p for p in taken if covers(p, block) or covers(block, p)), None)
            if clash is None:
                yield block
            else:
                start = min(start, int(clash[0]))
            start -= size


class PrefixTable:
    """ASes by prefix, for look-ups that cost one step for each prefix length in use."""

    def __init__(self, entries: Iterable[tuple[int, Network]] = ()) -> None:
        self._ases: dict[tuple[int, int, int], set[int]] = {}
        self._lengths: list[int] = []
        for asn, prefix in entries:
            self.add(asn, prefix)

    def add(self, asn: int, prefix: Network) -> None:
        self._ases.setdefault(_bits(prefix.network_address, prefix.prefixlen), set()).add(asn)
        if prefix.prefixlen not in self._lengths:
            self._lengths = sorted([*self._lengths, prefix.prefixlen], reverse=True)

    def covering(self, target: Address | Network) -> Iterator[set[int]]:
        """The ASes of each prefix that covers `target`, the most specific first."""
        if isinstance(target, Network):
            address, longest = target.network_address, target.prefixlen
        else:
            address, longest = target, target.max_prefixlen
        for length in self._lengths:
            if length <= longest and (ases := self._ases.get(_bits(address, length))):
                yield ases


def _bits(address: Address, length: int) -> tuple[int, int, int]:
    return address.version, length, int(address) >> (address.max_prefixlen - length)


def moved(prefix: Network, block: Network, to: Network) -> Network:
    """What lies in `to` as the prefix does in `block`. Bits that do not fit are cut off."""
    shift = to.prefixlen - block.prefixlen
    offset = int(prefix.network_address) - int(block.network_address)
    offset = offset >> shift if shift >= 0 else offset << -shift
    length = min(prefix.prefixlen + shift, to.max_prefixlen)
    return type(to)((int(to.network_address) + offset, length))
