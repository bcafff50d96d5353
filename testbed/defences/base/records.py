"""The records that a gate and its defences make. `t` is in seconds since the run began."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict
from pydantic_core import to_jsonable_python

from testbed.bgp.relationships import Role
from testbed.bgp.sites import Router

Facts = Annotated[dict[str, Any], AfterValidator(lambda facts: to_jsonable_python(facts))]
"""Whatever a defence says, made into JSON data at once, so that a failure is the defence's."""


class BaseRecord(BaseModel):
    model_config = ConfigDict(frozen=True)

    t: float


class _FromGate(BaseRecord):
    asn: Router


class Alarm(_FromGate):
    """A defence has accused an AS."""

    type: Literal["alarm"] = "alarm"
    defence: str
    about: int
    reason: str
    evidence: Facts


class Noted(_FromGate):
    """A defence's own record."""

    type: Literal["note"] = "note"
    defence: str
    subject: str
    facts: Facts


class Refusal(_FromGate):
    """A defence has refused a session."""

    type: Literal["refusal"] = "refusal"
    defence: str
    neighbour: Router
    reason: str


class Filtered(_FromGate):
    """A route has been stopped, demoted, blackholed or damped."""

    type: Literal["filtered"] = "filtered"
    defence: str
    neighbour: Router
    prefix: str
    path: tuple[int, ...]
    verdict: Literal["rejected", "demoted", "withheld", "blackholed", "damped"]
    reason: str


class Related(_FromGate):
    """A defence has had the router treat a neighbour in another role; with none, as before."""

    type: Literal["related"] = "related"
    defence: str
    neighbour: Router
    role: Role | None


class Tested(_FromGate):
    """The test packets that a defence has sent since the last phase was measured."""

    type: Literal["tested"] = "tested"
    defence: str
    packets: int
    size: int  # of all their frames


class Fault(_FromGate):
    """A malformed message, or a defence's exception."""

    type: Literal["fault"] = "fault"
    defence: str | None
    neighbour: Router | None
    message: str


GateRecord = Alarm | Noted | Refusal | Filtered | Related | Tested | Fault
