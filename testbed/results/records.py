"""What a running lab reports: the lines of events.jsonl.

`t` is in seconds since the run began, on the result's `clock`.
"""

from typing import Annotated, Literal, NamedTuple

from pydantic import Field, TypeAdapter

from testbed.bgp.sites import Router
from testbed.defences.base.records import BaseRecord, GateRecord
from testbed.results.result import Certificate
from testbed.scenario.services import Visit


class Building(BaseRecord):
    """Progress."""

    type: Literal["building"] = "building"
    stage: str
    done: int
    total: int


class Built(BaseRecord):
    """Every session is up, and no prefix is announced yet."""

    type: Literal["built"] = "built"
    frr: str | None
    bird: str | None = None
    shaping: Literal["netem", "relay", "none"]
    host_pids: dict[Router, int]
    roots: str | None = None
    """In PEM: the certificates that the lab's clients trust."""


class Began(BaseRecord):
    """Events have taken place. Those given the same time begin their phases together."""

    type: Literal["began"] = "began"
    phases: tuple[int, ...]
    kept: bool = False
    """A warm lab had the start's routes already."""


class Update(BaseRecord):
    """An UPDATE has arrived. `t` is the kernel's stamp on its last byte."""

    type: Literal["update"] = "update"
    sender: Router
    receiver: Router
    announced: tuple[str, ...]
    withdrawn: tuple[str, ...]
    path: tuple[int, ...]
    size: int
    added: dict[int, int] = Field(default_factory=dict)
    """By attribute, the bytes that defences added."""


class Collected(BaseRecord):
    """The collector has read an UPDATE, which is in hexadecimal."""

    type: Literal["collected"] = "collected"
    peer: int
    message: str


class SessionMessage(BaseRecord):
    """An OPEN or a NOTIFICATION has arrived."""

    type: Literal["session"] = "session"
    sender: Router
    receiver: Router
    message: Literal["open", "notification"]
    code: tuple[int, int] | None = None


DISCARDED = 0
"""The next hop of a blackhole."""


class Forwarding(BaseRecord):
    """A kernel's route has changed. Its next hop is null if it is gone, and 0 for a blackhole."""

    type: Literal["forwarding"] = "forwarding"
    asn: Router
    prefix: str
    next_hop: Router | None


class Talk(BaseRecord):
    """A message from one gate to another has arrived."""

    type: Literal["talk"] = "talk"
    sender: Router
    receiver: Router
    defence: str
    size: int


class Closed(BaseRecord):
    """The lab has settled, or the wait for that is over; routes and probes follow."""

    type: Literal["closed"] = "closed"
    phase: int
    reason: Literal["settled", "timeout", "next event"]
    cpu_busy: float | None = None
    """Only on the wall clock."""
    process_busy: float | None = None


class Accepted(NamedTuple):
    """A route that a router holds, with what its decision process compares."""

    sender: Router | None
    """Null for its own."""
    path: tuple[int, ...]
    """As it was sent."""
    preference: int
    weight: int
    med: int


class Routes(BaseRecord):
    """One routing table, at the end of a phase."""

    type: Literal["routes"] = "routes"
    phase: int
    asn: Router
    best: dict[str, tuple[int, ...]]
    down: tuple[Router, ...] = ()
    """The neighbours with which the router has no session."""
    heard_from: dict[str, Router] = Field(default_factory=dict)
    """Where a path does not say."""
    blackholes: tuple[str, ...] = ()
    accepted: dict[str, tuple[Accepted, ...]] | None = None
    """By prefix, the routes that the router holds, the best first."""


class Probe(BaseRecord):
    """One packet, sent at `t`, and the ASes at which it was seen."""

    type: Literal["probe"] = "probe"
    phase: int
    address: str
    path: tuple[Router, ...]
    last_seen: float
    received: bool


class SteadyProbes(BaseRecord):
    """One AS's steady probes to one address, through the phase that began at `t`."""

    type: Literal["pulses"] = "pulses"
    phase: int
    address: str
    asn: Router
    interval_s: float
    sent: int
    lost: int
    regained_s: float | None


class Certified(BaseRecord):
    """The CA has answered a request."""

    type: Literal["certified"] = "certified"
    phase: int
    request: Certificate
    chain: str | None
    """In PEM."""


class Visited(BaseRecord):
    """Each client has tried to fetch one name's page."""

    type: Literal["visited"] = "visited"
    phase: int
    name: str
    visits: dict[Router, Visit]
    errors: dict[Router, str]
    """In curl's words."""


class Measured(BaseRecord):
    """All the records of a phase are in."""

    type: Literal["measured"] = "measured"
    phase: int
    warnings: tuple[str, ...] = ()


class Paused(BaseRecord):
    """The lab waits for the word to go on to the next event."""

    type: Literal["paused"] = "paused"


class Finished(BaseRecord):
    type: Literal["finished"] = "finished"


class Broke(BaseRecord):
    type: Literal["broke"] = "broke"
    message: str


_OfTheRun = Building | Built | Began | Closed | Measured | Paused | Finished | Broke
_Observed = Update | SessionMessage | Forwarding | Talk | Routes | Probe | SteadyProbes
Record = _OfTheRun | _Observed | Collected | Certified | Visited | GateRecord

RECORDS: TypeAdapter[Record] = TypeAdapter(Annotated[Record, Field(discriminator="type")])


def parse_record(line: bytes | str) -> Record:
    return RECORDS.validate_json(line)


def record_line(record: Record) -> bytes:
    return record.model_dump_json().encode() + b"\n"
