"""The `prefer` and `withhold` sections."""

from typing import Annotated, Any, Self

from pydantic import Field, PlainSerializer, PlainValidator, TypeAdapter, model_validator

from testbed.bgp.values import Asn, AsPath
from testbed.inputs.invalid import Invalid
from testbed.inputs.values import OneOrMore, Section, Several

MOST_RANKED = 500

Paths = Annotated[tuple[AsPath, ...], Field(max_length=MOST_RANKED)]


def _refuse_bare_path(paths: Any, *place: str) -> None:
    if isinstance(paths, list) and any(str(path).isdigit() for path in paths):
        raise Invalid(
            "expected a list of paths, like [[3, 2, 777]], or {next_hops: [2, 4]}", *place
        )


class Ranking(Section):
    """Whole paths rank above next hops."""

    paths: Paths = ()
    next_hops: Annotated[Several[Asn], Field(max_length=150)] = ()
    """Neighbours, best first. They rank below `paths`."""
    only: bool = False
    """Refuses the routes that are not listed, which otherwise rank last."""

    @model_validator(mode="before")
    @classmethod
    def _lists_of_paths(cls, data: Any) -> Any:
        _refuse_bare_path(data.get("paths") if isinstance(data, dict) else None, "paths")
        return data

    @model_validator(mode="after")
    def _ranks_something(self) -> Self:
        if self.only and not (self.paths or self.next_hops):
            raise Invalid("that forbids every route; give paths or next_hops", "only")
        return self


def _preference(written: Any) -> Any:
    if isinstance(written, dict | Ranking):
        return Ranking.model_validate(written)
    _refuse_bare_path(written)
    return TypeAdapter(Paths).validate_python(written)


def _as_data(preference: Any) -> Any:
    if isinstance(preference, Ranking):
        return preference.model_dump(mode="json", exclude_defaults=True)
    return list(map(list, preference))


Preference = Annotated[
    tuple[tuple[int, ...], ...] | Ranking,
    PlainValidator(_preference, json_schema_input_type=Paths | Ranking),
    PlainSerializer(_as_data),
]


class Withheld(Section):
    """Routes that some neighbours are not given: those with these next hops, or all."""

    to: OneOrMore[Asn]
    via: OneOrMore[Asn] | None = None
    """Keeps back only the routes whose path begins with one of these ASes."""
