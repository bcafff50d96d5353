"""What the lab and a gate worker say to each other, over a socket that only they hold."""

import asyncio
import pickle
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from testbed.addresses import Address, Network
from testbed.defences.interface import Conduct, Options, OwnAs
from testbed.topology.graph import Pair

ROUTER_PORT = 1179
POST_PORT = 2179


@dataclass(frozen=True)
class Attachment:
    """Where a neighbour is."""

    interface: str
    mac: str
    their_mac: str
    address: Address
    their_address: Address
    dials: bool
    retry_s: float
    spare: bool = False  # it has a session only while a defence at either end wants one
    index: int = 0


@dataclass(frozen=True)
class GateOrder:
    """All that a worker learns of an AS. It never sees the scenario."""

    own: OwnAs
    defences: Mapping[str, Options]
    attachments: Mapping[int, Attachment]
    host_pid: int
    kits: Mapping[str, object] = field(default_factory=dict, repr=False)
    lies: Mapping[int, tuple[int, ...]] = field(default_factory=dict)  # paths, by their marks
    addresses: tuple[Address, ...] = ()  # the AS's own
    lab_blocks: tuple[Network, ...] = ()
    reuses_evidence: bool = False


@dataclass(frozen=True)
class Prepare:
    orders: tuple[GateOrder, ...]
    epoch: float
    directory: Mapping[int, str] = field(default_factory=dict)  # the agents' addresses


@dataclass(frozen=True)
class Start:
    """The routers are up."""


@dataclass(frozen=True)
class Rerouted:
    asn: int
    prefix: Network
    next_hop: int | None


@dataclass(frozen=True)
class Ordered:
    asn: int
    conduct: Conduct


@dataclass(frozen=True)
class Amended:
    defence: str
    amendments: Mapping[int, object]  # by AS


@dataclass(frozen=True)
class Report:
    phase: int


@dataclass(frozen=True)
class Ask:
    """Answered with a Status."""


@dataclass(frozen=True)
class Status:
    refused: frozenset[Pair]  # the links on which a defence has refused a session
    dialled: frozenset[Pair] = frozenset()  # the spare links on which one wants a session
    busy: frozenset[int] = frozenset()


def send(writer: asyncio.StreamWriter, message: object) -> None:
    data = pickle.dumps(message)
    writer.write(len(data).to_bytes(4) + data)


async def receive(reader: asyncio.StreamReader) -> Any:
    return pickle.loads(await reader.readexactly(int.from_bytes(await reader.readexactly(4))))
