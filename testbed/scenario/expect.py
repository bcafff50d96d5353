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
    """Its name or number, 0 being the start. The default is the last."""
    address: Watched | None = None
    """One watched address. The default is all of them."""
    converged: bool | None = None
    """Whether the phase settled."""
    within: Duration | None = None
    """Convergence took at most this long."""
    fooled: Annotated[Several[AsOrSite], NONE_IS_EMPTY] | None = None
    """Exactly these ASes were fooled, or `none`."""
    alarms: Annotated[Several[ExpectedAlarm], NONE_IS_EMPTY, Also.words("none")] | None = None
    """`none`, or entries. Each entry must match an alarm, in which a part of the `reason` is
    enough. Each alarm must match an entry's `defence`, `by` and `about`."""
    outcomes: dict[Outcome, OrAll[AsOrSite]] = Field(default_factory=dict)
    """By outcome, the ASes that have it, or `all`."""
    paths: ByAsOrSite[PathOf[AsOrSite]] = Field(default_factory=dict)
    """By AS, the ASes that its packets crossed."""
    routes: ByAsOrSite[ByPrefix[PathOrNone]] = Field(default_factory=dict)
    """By AS and prefix, the best path, or `none`."""
    catchments: ByAsOrSite[Annotated[Several[AsOrSite], NONE_IS_EMPTY]] = Field(
        default_factory=dict
    )
    """By site of a holder, whose traffic it gets."""
    name: HostName | None = None
    """The host name of which the next two speak. The default is all."""
    visits: dict[Visit, OrAll[AsOrSite]] = Field(default_factory=dict)
    """By what a client got, the ASes that got it, or `all`."""
    issued: bool | None = None
    """Whether the CA issued the certificate."""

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
