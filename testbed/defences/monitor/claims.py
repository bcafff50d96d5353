"""What a route asserts, in parts that can each be true or bogus."""

import struct
from enum import IntEnum
from functools import lru_cache
from ipaddress import IPv4Network, IPv6Network
from typing import NamedTuple

from testbed.bgp.addresses import Network
from testbed.bgp.messages import Reader

Path = tuple[int, ...]


class Verdict(IntEnum):
    """Numbered as in CoISM's AuthResult."""

    UNKNOWN = 0
    TRUE = 1
    BOGUS = 2


class Claim(NamedTuple):
    """That the first AS of the path had this route from the second; or, if alone, holds it."""

    prefix: Network
    path: Path

    @property
    def by(self) -> int:
        return self.path[0]

    @property
    def is_origin(self) -> bool:
        return len(self.path) == 1

    @property
    def witness(self) -> int:
        """The AS that can confirm it."""
        return self.path[:2][-1]

    def __str__(self) -> str:
        return f"{self.prefix} by {' '.join(map(str, self.path))}"


class Judgement(NamedTuple):
    verdict: Verdict
    source: str | int = ""  # "own", "delegated", "registry", or the AS that said so
    reason: str = ""


UNKNOWN = Judgement(Verdict.UNKNOWN)


def claims_in(prefix: Network, path: Path) -> list[Claim]:
    """The sender's first."""
    return [Claim(prefix, path[at:]) for at in range(len(path))]


def write_path(path: Path) -> bytes:
    return struct.pack(f"!H{len(path)}I", len(path), *path)


def read_path(reader: Reader) -> Path:
    length = reader.number(2)
    return struct.unpack(f"!{length}I", reader.take(4 * length))


def write_claim(claim: Claim) -> bytes:
    prefix, address = claim.prefix, claim.prefix.network_address.packed
    return bytes([prefix.prefixlen, len(address)]) + address + write_path(claim.path)


def read_claim(reader: Reader) -> Claim:
    """Raises ValueError."""
    length = reader.number(1)
    claim = Claim(_prefix(reader.take(reader.number(1)), length), read_path(reader))
    if not claim.path:
        raise ValueError("a route without a path")
    return claim


@lru_cache(maxsize=1 << 14)
def _prefix(address: bytes, length: int) -> Network:
    return IPv4Network((address, length)) if len(address) == 4 else IPv6Network((address, length))
