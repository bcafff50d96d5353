"""The `expect` section: what must be true of a phase."""

from enum import StrEnum
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from testbed.bgp.values import Asn, AsOrSite, AsPath, ByAsOrSite, ByPrefix, OrAll, PathOf, Watched
from testbed.inputs.values import NONE_IS_EMPTY, Also, Duration, Section, Several, Text
from testbed.scenario.services import HostName, Visit


class Outcome(StrEnum):
    DELIVERED = "delivered"
    HIJACKED = "hijacked"
    INTERCEPTED = "intercepted"
    DROPPED = "dropped"
    LOOP = "loop"


_NameOrNumber = Annotated[
    Text, BeforeValidator(lambda n: str(n) if type(n) is int else n), Also({"type": "integer"})
]
PathOrNone = Annotated[AsPath, NONE_IS_EMPTY]


class ExpectedAlarm(Section):
    """Matches any alarm that has all of what is given."""

    defence: Text | None = None
    by: AsOrSite | None = None
    about: Asn | None = None
    reason: Text | None = None  # a part of it
    within: Duration | None = None


class Expectation(Section):
    phase: _NameOrNumber | None = None
    address: Watched | None = None
    converged: bool | None = None
    within: Duration | None = None
    fooled: Annotated[Several[AsOrSite], NONE_IS_EMPTY] | None = None
    alarms: Annotated[Several[ExpectedAlarm], NONE_IS_EMPTY, Also.words("none")] | None = None
    outcomes: dict[Outcome, OrAll[AsOrSite]] = Field(default_factory=dict)
    paths: ByAsOrSite[PathOf[AsOrSite]] = Field(default_factory=dict)
    routes: ByAsOrSite[ByPrefix[PathOrNone]] = Field(default_factory=dict)
    catchments: ByAsOrSite[Annotated[Several[AsOrSite], NONE_IS_EMPTY]] = Field(
        default_factory=dict
    )
    name: HostName | None = None  # of which the next two speak, or else of all
    visits: dict[Visit, OrAll[AsOrSite]] = Field(default_factory=dict)
    issued: bool | None = None

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        values = self.converged, self.within, self.fooled, self.alarms, self.issued
        stated = any(value is not None for value in values)
        groups = *self.outcomes.values(), *self.visits.values()
        listed = any(ases != () for ases in groups) or any(self.routes.values())
        if not (stated or listed or self.paths or self.catchments):
            raise ValueError(
                "expects nothing; give converged, within, fooled, alarms, outcomes, paths, routes, "
                "catchments, visits or issued"
            )
        return self
