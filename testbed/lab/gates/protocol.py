"""What the lab and a gate worker say to each other, over a socket that only they hold."""

import asyncio
import pickle
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from testbed.bgp.addresses import Address, Network
from testbed.defences import Options, OwnAs
from testbed.topology.graph import Pair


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
    their_defences: frozenset[str] = frozenset()  # in its gate, as agreed with the link


@dataclass(frozen=True)
class GateSpec:
    """All that a worker learns of an AS. It never sees the scenario."""

    own: OwnAs  # of a site, it has that site's number
    defences: Mapping[str, Options]
    attachments: Mapping[int, Attachment]
    host_pid: int
    configs: Mapping[str, object] = field(default_factory=dict, repr=False)
    lies: Mapping[int, tuple[int, ...]] = field(default_factory=dict)  # paths, by their marks
    addresses: tuple[Address, ...] = ()  # the AS's own
    lab_blocks: tuple[Network, ...] = ()
    reuses_evidence: bool = False
    tampers: bool = False


class Prepare(NamedTuple):
    specs: tuple[GateSpec, ...]
    epoch: float
    directory: Mapping[int, str]  # the agents' addresses


class Listen:
    """Routers may call from now on. Their calls wait for Start."""


class Start:
    """The routers are up."""


class Rerouted(NamedTuple):
    asn: int
    prefix: Network
    next_hop: int | None


class Tell(NamedTuple):
    """An event for one defence, or for all, with its argument for each AS that is to have it."""

    method: str
    by_as: Mapping[int, object]
    defence: str | None = None


class Ask(NamedTuple):
    """Answered with a Status."""

    of_gates: bool = True  # otherwise it is empty, and only shows that earlier messages were read


class Status(NamedTuple):
    refused: frozenset[Pair]  # the links on which a defence has refused a session
    dialled: frozenset[Pair]  # the spare links on which one wants a session
    busy: frozenset[int]


def send(writer: asyncio.StreamWriter, *messages: object) -> None:
    writer.write(b"".join(len(data).to_bytes(4) + data for data in map(pickle.dumps, messages)))


async def receive(reader: asyncio.StreamReader) -> Any:
    return pickle.loads(await reader.readexactly(int.from_bytes(await reader.readexactly(4))))
