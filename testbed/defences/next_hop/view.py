"""What one AS knows: its routes, and when each neighbour last sent it traffic for each prefix."""

import math
from collections import Counter
from collections.abc import Iterator
from ipaddress import ip_network
from itertools import pairwise

from testbed.bgp.addresses import Address, Network, covers
from testbed.defences.next_hop.messages import Claim
from testbed.topology.graph import without_poison

Path = tuple[int, ...]

PARTS = 8
"""A dispute's traffic goes all over a prefix, as others may know more specific routes."""


class View:
    def __init__(self, asn: int) -> None:
        self.next_hops: dict[Network, int] = {}
        self.changed: dict[Network, float] = {}  # when anything about a prefix last did
        # By neighbour and prefix: what was heard, and what was announced.
        self.offers: dict[tuple[int, Network], Path] = {}
        self.exports: dict[tuple[int, Network], Path] = {}
        self._asn = asn
        self._known: Counter[Network] = Counter()
        self._lengths: Counter[tuple[int, int]] = Counter()
        self._flags: dict[tuple[int, Network], float] = {}
        self._loose_flags: dict[tuple[int, Network], float] = {}

    def record(
        self,
        now: float,
        table: dict[tuple[int, Network], Path],
        neighbour: int,
        prefix: Network,
        path: Path | None,
    ) -> None:
        if (before := table.pop((neighbour, prefix), None)) != path:
            self.changed[prefix] = now
        if path is not None:
            table[neighbour, prefix] = path
        step = (path is not None) - (before is not None)
        self._known[prefix] += step
        self._lengths[prefix.version, prefix.prefixlen] += step
        if not self._known[prefix]:
            del self._known[prefix]

    def reroute(self, now: float, prefix: Network, next_hop: int | None) -> None:
        self.changed[prefix] = now
        self.next_hops.pop(prefix, None)
        if next_hop:
            self.next_hops[prefix] = next_hop

    def path(self, prefix: Network) -> Path:
        """The route that the kernel uses, from this AS on, without prepending."""
        offer = self.offers.get((self.next_hops.get(prefix, 0), prefix))
        return without_poison((self._asn, *offer)) if offer else ()

    def claims(self, prefix: Network) -> list[Claim]:
        return [Claim(prefix, a, b) for a, b in pairwise(self.path(prefix))]

    def _covering(self, address: Address) -> Iterator[Network]:
        for (version, length), number in sorted(self._lengths.items(), reverse=True):
            if number and version == address.version:
                prefix = ip_network((address, length), strict=False)
                if prefix in self._known:
                    yield prefix

    def flag(self, neighbour: int, address: Address, at: float) -> None:
        for rank, prefix in enumerate(self._covering(address)):
            flags = self._loose_flags if rank else self._flags
            flags[neighbour, prefix] = max(at, flags.get((neighbour, prefix), at))

    def last_traffic(self, neighbour: int, prefix: Network, loosely: bool) -> float:
        """Loosely, packets for a more specific prefix count too, which the sender may not know."""
        tables = (self._flags, self._loose_flags) if loosely else (self._flags,)
        return max(flags.get((neighbour, prefix), -math.inf) for flags in tables)

    def address_in(self, prefix: Network, tick: int, part: int = 0) -> Address | None:
        """One that no more specific route takes. All ASes with the same routes choose alike."""
        blocks = [prefix]
        if any(v == prefix.version and length > prefix.prefixlen for v, length in +self._lengths):
            for other in self._known:
                if other != prefix and covers(prefix, other):
                    blocks = [part for block in blocks for part in _less(block, other)]
        if not blocks:
            return None
        block = sorted(blocks, key=lambda each: int(each[0]))[(tick + part) % len(blocks)]
        size = block.num_addresses
        return block[(tick * 0x9E3779B97F4A7C15 + part * size // PARTS) % size]


def _less(block: Network, taken: Network) -> Iterator[Network]:
    if not covers(block, taken) and not covers(taken, block):
        yield block
    elif not covers(taken, block):
        for half in block.subnets():
            yield from _less(half, taken)
