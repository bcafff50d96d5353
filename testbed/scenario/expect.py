"""The `expect` section: what must be true of a phase."""

from enum import StrEnum
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PlainSerializer, WrapValidator, model_validator

from testbed.values import (
    Asn,
    AsPath,
    ByAs,
    ByPrefix,
    Duration,
    Section,
    Several,
    Text,
    Watched,
    is_word,
)


class Outcome(StrEnum):
    DELIVERED = "delivered"
    HIJACKED = "hijacked"
    INTERCEPTED = "intercepted"
    DROPPED = "dropped"
    LOOP = "loop"


def _none_is_empty(written: Any, read: Any) -> Any:
    return () if written in (None, [], ()) or is_word(written, "none") else read(written)


PathOrNone = Annotated[AsPath, WrapValidator(_none_is_empty)]
AsesOrAll = Annotated[
    Several[Asn] | None,
    BeforeValidator(lambda written: None if is_word(written, "all") else written),
    PlainSerializer(lambda ases: "all" if ases is None else list(ases)),
]
"""None stands for all the ASes."""


class ExpectedAlarm(Section):
    """Matches any alarm that has all of what is given."""

    defence: Text | None = None
    by: Asn | None = None
    about: Asn | None = None
    reason: Text | None = None  # a part of it
    within: Duration | None = None


class Expectation(Section):
    phase: Annotated[Text, BeforeValidator(lambda n: str(n) if type(n) is int else n)] | None = None
    address: Watched | None = None
    converged: bool | None = None
    within: Duration | None = None
    fooled: Annotated[Several[Asn], WrapValidator(_none_is_empty)] | None = None
    alarms: Annotated[Several[ExpectedAlarm], WrapValidator(_none_is_empty)] | None = None
    outcomes: dict[Outcome, AsesOrAll] = Field(default_factory=dict)
    paths: ByAs[AsPath] = Field(default_factory=dict)
    routes: ByAs[ByPrefix[PathOrNone]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        stated = any(
            value is not None for value in (self.converged, self.within, self.fooled, self.alarms)
        )
        listed = any(ases != () for ases in self.outcomes.values()) or any(self.routes.values())
        if not (stated or listed or self.paths):
            raise ValueError(
                "expects nothing; give converged, within, fooled, alarms, outcomes, paths or routes"
            )
        return self
