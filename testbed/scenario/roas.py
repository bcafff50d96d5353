"""ROAs as a scenario gives them: written out, from a validator's export, or one for each origin."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import PlainSerializer, PlainValidator, WrapValidator, model_validator

from testbed.bgp.addresses import LAB_RANGES, Network, covers, moved
from testbed.bgp.values import Asn, Prefix
from testbed.bgp.vrps import Vrp, read_vrps
from testbed.inputs.files import find_file
from testbed.inputs.invalid import Invalid
from testbed.inputs.values import Section, Several, is_word
from testbed.scenario.real import RealPrefixes

MOST_ROAS = 250_000

_NOBODY = ("0", "AS0")  # the prefix is not to be routed (RFC 6483)


class Roa(Section):
    prefix: Prefix
    asn: Annotated[Asn, WrapValidator(lambda asn, read: 0 if str(asn) in _NOBODY else read(asn))]
    max_length: int | None = None

    @model_validator(mode="after")
    def _length_fits(self) -> Self:
        low, high = self.prefix.prefixlen, self.prefix.max_prefixlen
        if self.max_length is not None and not low <= self.max_length <= high:
            raise Invalid(f"for {self.prefix} it must be from {low} to {high}", "max_length")
        return self


class Export(Section):
    file: str


Source = Roa | Export | Literal["origins"]


def _source(written: object) -> Source:
    if is_word(written, "origins"):
        return "origins"
    if isinstance(written, str):
        raise ValueError(
            "give a ROA like {prefix: 198.18.0.0/16, asn: 777}, {file: x.csv} or origins"
        )
    if isinstance(written, Export) or (isinstance(written, dict) and "file" in written):
        return Export.model_validate(written)
    return Roa.model_validate(written)


def _as_data(source: Source) -> Any:
    return source if isinstance(source, str) else source.model_dump(mode="json", exclude_none=True)


Roas = Several[
    Annotated[
        Source, PlainValidator(_source, json_schema_input_type=Source), PlainSerializer(_as_data)
    ]
]


def payloads(roas: Iterable[Source]) -> frozenset[Vrp]:
    """Of a resolved scenario, in which all are written out."""
    written = (roa for roa in roas if isinstance(roa, Roa))
    return frozenset(Vrp(r.prefix, r.asn, r.max_length or r.prefix.prefixlen) for r in written)


def _in_lab(vrp: Vrp, real: RealPrefixes) -> Iterator[Vrp]:
    if any(covers(space, vrp.prefix) for space in LAB_RANGES):
        yield vrp
    for lab, its in real.items():
        longest = min(vrp.max_length + lab.prefixlen - its.prefixlen, lab.max_prefixlen)
        if covers(its, vrp.prefix):
            yield Vrp(moved(vrp.prefix, its, lab), vrp.asn, longest)
        elif covers(vrp.prefix, its):
            # One that stops short of the block still makes all routes in it invalid.
            yield (
                Vrp(lab, vrp.asn, longest)
                if longest >= lab.prefixlen
                else Vrp(lab, 0, lab.prefixlen)
            )


class RoaExpander:
    """Writes out all of one scenario's ROAs, and reads each file once."""

    def __init__(
        self, origins: Mapping[int, Iterable[Network]], real: RealPrefixes, folder: Path
    ) -> None:
        self._origins, self._real, self._folder = origins, real, folder
        self._known: dict[Path | str, list[Roa]] = {}
        self._names: dict[Path, Path] = {}
        self._count = 0

    def expand(self, sources: Iterable[Source], *place: str | int) -> tuple[Roa, ...]:
        roas: list[Roa] = []
        named: set[Path | str] = set()
        for index, source in enumerate(sources):
            if isinstance(source, Roa):
                roas.append(source)
                continue
            try:
                key = source if source == "origins" else self._find(source)
                if key not in self._known:
                    self._known[key] = self._read(key)
            except Invalid as invalid:
                raise Invalid(str(invalid), *place, index, "file") from None
            roas += [] if key in named else self._known[key]
            named.add(key)
        self._count += len(roas)
        if self._count > MOST_ROAS:
            raise Invalid(f"over the limit of {MOST_ROAS:,} ROAs, those of events included", *place)
        return tuple(roas)

    def _find(self, export: Export) -> Path:
        """One name for a file, however it is spelled."""
        path = find_file(export.file, self._folder)
        return self._names.setdefault(path.resolve(), path)

    def _read(self, source: Path | str) -> list[Roa]:
        if isinstance(source, str):
            return [Roa(prefix=p, asn=asn) for asn, held in self._origins.items() for p in held]
        vrps = read_vrps(source)
        if not (kept := dict.fromkeys(each for vrp in vrps for each in _in_lab(vrp, self._real))):
            raise Invalid(
                f"none of its {len(vrps):,} ROAs bears on the lab's prefixes; say in `real` "
                "which real prefixes they stand for"
            )
        return [Roa(**vrp._asdict()) for vrp in kept]
