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
)


class Outcome(StrEnum):
    DELIVERED = "delivered"
    HIJACKED = "hijacked"
    INTERCEPTED = "intercepted"
    DROPPED = "dropped"
    LOOP = "loop"


def _is_word(written: object, word: str) -> bool:
    return isinstance(written, str) and written.strip().lower() == word


def _none_is_empty(written: Any, read: Any) -> Any:
    return () if written in (None, [], ()) or _is_word(written, "none") else read(written)


PathOrNone = Annotated[AsPath, WrapValidator(_none_is_empty)]
AsesOrAll = Annotated[
    Several[Asn] | None,
    BeforeValidator(lambda written: None if _is_word(written, "all") else written),
    PlainSerializer(lambda ases: "all" if ases is None else list(ases)),
]
"""None stands for all the ASes."""


class Expectation(Section):
    phase: Annotated[Text, BeforeValidator(lambda n: str(n) if type(n) is int else n)] | None = None
    address: Watched | None = None
    converged: bool | None = None
    within: Duration | None = None
    fooled: Annotated[Several[Asn], WrapValidator(_none_is_empty)] | None = None
    outcomes: dict[Outcome, AsesOrAll] = Field(default_factory=dict)
    paths: ByAs[AsPath] = Field(default_factory=dict)
    routes: ByAs[ByPrefix[PathOrNone]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        stated = any(value is not None for value in (self.converged, self.within, self.fooled))
        listed = any(ases != () for ases in self.outcomes.values()) or any(self.routes.values())
        if not (stated or listed or self.paths):
            raise ValueError(
                "expects nothing; give converged, within, fooled, outcomes, paths or routes"
            )
        return self
