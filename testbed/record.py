"""What a running lab reports: the lines of events.jsonl.

`t` is in seconds since the run began, on a clock that never steps.
"""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True)

    t: float


class Building(_Record):
    type: Literal["building"] = "building"
    stage: str
    done: int
    total: int


class Built(_Record):
    """Every session is up, and no prefix is announced yet."""

    type: Literal["built"] = "built"
    frr: str
    shaping: Literal["netem", "relay", "none"]
    host_pids: dict[int, int]


class Began(_Record):
    """Events have taken place. Those given the same time begin their phases together."""

    type: Literal["began"] = "began"
    phases: tuple[int, ...]


class Update(_Record):
    """An UPDATE has arrived. `t` is the kernel's stamp on its last byte."""

    type: Literal["update"] = "update"
    sender: int
    receiver: int
    announced: tuple[str, ...]
    withdrawn: tuple[str, ...]
    path: tuple[int, ...]
    size: int


class SessionMessage(_Record):
    type: Literal["session"] = "session"
    sender: int
    receiver: int
    message: Literal["open", "notification"]
    code: tuple[int, int] | None = None


class Forwarding(_Record):
    """A kernel's route has changed. No next hop means that the route is gone."""

    type: Literal["forwarding"] = "forwarding"
    asn: int
    prefix: str
    next_hop: int | None


class Closed(_Record):
    """The wait for quiet is over; routes and probes follow."""

    type: Literal["closed"] = "closed"
    phase: int
    reason: Literal["settled", "timeout", "next event"]
    cpu_busy: float


class Routes(_Record):
    type: Literal["routes"] = "routes"
    phase: int
    asn: int
    best: dict[str, tuple[int, ...]]


class Probe(_Record):
    """One packet, sent at `t`, and the ASes at which it was seen."""

    type: Literal["probe"] = "probe"
    phase: int
    address: str
    path: tuple[int, ...]
    last_seen: float
    received: bool


class Measured(_Record):
    """All the records of a phase are in."""

    type: Literal["measured"] = "measured"
    phase: int
    warnings: tuple[str, ...] = ()


class Finished(_Record):
    type: Literal["finished"] = "finished"


class Broke(_Record):
    type: Literal["broke"] = "broke"
    message: str


Record = (
    Building
    | Built
    | Began
    | Update
    | SessionMessage
    | Forwarding
    | Closed
    | Routes
    | Probe
    | Measured
    | Finished
    | Broke
)

_ADAPTER: TypeAdapter[Record] = TypeAdapter(Annotated[Record, Field(discriminator="type")])


def parse_record(line: bytes | str) -> Record:
    return _ADAPTER.validate_json(line)


def record_line(record: Record) -> bytes:
    return record.model_dump_json().encode() + b"\n"
