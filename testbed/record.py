"""What a running lab reports: the lines of events.jsonl.

`t` is in seconds since the run began, on a clock that never steps.
"""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, TypeAdapter
from pydantic_core import to_jsonable_python

from testbed.topology.graph import Role

Facts = Annotated[dict[str, Any], AfterValidator(lambda facts: to_jsonable_python(facts))]
"""Whatever a defence says, made into JSON data at once, so that a failure is the defence's."""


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
    kept: bool = False  # a warm lab had the start's routes already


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


class Talk(_Record):
    """A message from one gate to another has arrived. A greeting names no defence."""

    type: Literal["talk"] = "talk"
    sender: int
    receiver: int
    defence: str
    size: int


class _FromGate(_Record):
    asn: int


class Alarm(_FromGate):
    type: Literal["alarm"] = "alarm"
    defence: str
    about: int
    reason: str
    evidence: Facts


class Noted(_FromGate):
    type: Literal["note"] = "note"
    defence: str
    subject: str
    facts: Facts


class Refusal(_FromGate):
    type: Literal["refusal"] = "refusal"
    defence: str
    neighbour: int
    reason: str


class Filtered(_FromGate):
    type: Literal["filtered"] = "filtered"
    defence: str
    neighbour: int
    prefix: str
    path: tuple[int, ...]
    verdict: Literal["rejected", "demoted", "withheld"]
    reason: str


class Related(_FromGate):
    """A defence has had the router treat a neighbour in another role; with none, as before."""

    type: Literal["related"] = "related"
    defence: str
    neighbour: int
    role: Role | None


class Fault(_FromGate):
    """A malformed message, or a defence's exception."""

    type: Literal["fault"] = "fault"
    defence: str | None
    neighbour: int | None
    message: str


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
    down: tuple[int, ...] = ()  # the neighbours with which FRR has no session


class Probe(_Record):
    """One packet, sent at `t`, and the ASes at which it was seen."""

    type: Literal["probe"] = "probe"
    phase: int
    address: str
    path: tuple[int, ...]
    last_seen: float
    received: bool


class Pulses(_Record):
    """One AS's steady probes to one address, through the phase that began at `t`."""

    type: Literal["pulses"] = "pulses"
    phase: int
    address: str
    asn: int
    interval_s: float
    sent: int
    lost: int
    regained_s: float | None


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
    | Talk
    | Alarm
    | Noted
    | Refusal
    | Filtered
    | Related
    | Fault
    | Closed
    | Routes
    | Probe
    | Pulses
    | Measured
    | Finished
    | Broke
)

_ADAPTER: TypeAdapter[Record] = TypeAdapter(Annotated[Record, Field(discriminator="type")])


def parse_record(line: bytes | str) -> Record:
    return _ADAPTER.validate_json(line)


def record_line(record: Record) -> bytes:
    return record.model_dump_json().encode() + b"\n"
