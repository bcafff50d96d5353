"""What one AS is given before the run."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from testbed.defences.dttm.hubs.rings import Entry


@dataclass(frozen=True)
class Config:
    key: bytes = field(repr=False)
    certificates: tuple[bytes, ...]  # its own among them
    # Published for all to see: who signs, who of them are hubs, and whether that is every AS.
    signers: frozenset[int]
    hubs: frozenset[int]
    everyone_signs: bool
    patience_s: float
    group: frozenset[int] = frozenset()
    vouchers: tuple[int, ...] = ()  # whom a normal node asks for a certificate; its hub first
    authorities: tuple[bytes, ...] = ()  # a hub's
    # By the hub whose failure they are for.
    higher_tables: Mapping[int, tuple[Entry, ...]] = field(default_factory=dict)
    lower_tables: Mapping[int, tuple[Entry, ...]] = field(default_factory=dict)
    spares: frozenset[int] = frozenset()  # those in its tables with which it has no session
    hold_s: float = 0.0  # the longest that MRAI holds an UPDATE back at one AS
