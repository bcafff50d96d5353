"""ROAs as a scenario gives them: written out, from a validator's export, or one for each origin."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import PlainSerializer, PlainValidator, WrapValidator, model_validator

from testbed.bgp.addresses import Network, covers, is_in_lab, moved
from testbed.bgp.asn import is_as_0
from testbed.bgp.values import AnyPrefix, Asn, outside_the_lab
from testbed.bgp.vrps import Aspas, Payloads, Vrp, read_payloads
from testbed.inputs.errors import InputWarning
from testbed.inputs.files import find_file
from testbed.inputs.invalid import Invalid
from testbed.inputs.values import Section, Several, is_word
from testbed.scenario.real import RealPrefixes, to_real

MOST_ROAS = 250_000


class Roa(Section):
    prefix: AnyPrefix  # once it is resolved, one of the lab's
    asn: Annotated[Asn, WrapValidator(lambda asn, read: 0 if is_as_0(asn) else read(asn))]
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
    if is_in_lab(vrp.prefix):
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
        self._files: dict[Path, Payloads] = {}
        self._known: dict[Path | str, Sequence[Roa | Vrp]] = {}
        self._names: dict[Path, Path] = {}
        self._slurm: list[Payloads] = []
        self._count = 0

    def at_start(self, sources: Sequence[Source]) -> tuple[tuple[Roa, ...], Aspas | None]:
        """With the files' ASPA records, if they have any. SLURM's filters hold from here on."""
        paths = [self._open(each, "roas", at) for at, each in enumerate(sources)]
        files = [self._files[path] for path in dict.fromkeys(filter(None, paths))]
        self._slurm = [file for file in files if file.is_slurm]
        filtered = frozenset[int]().union(*(file.aspa_filters for file in self._slurm))
        aspas: Aspas = {}
        for file in files:
            for customer in file.aspas.keys() - (() if file.is_slurm else filtered):
                aspas.setdefault(customer, set()).update(file.aspas[customer])
        return self._expand(sources, "roas"), aspas if any(file.aspas for file in files) else None

    def of_event(self, sources: Sequence[Source], *place: str | int) -> tuple[Roa, ...]:
        for at, source in enumerate(sources):
            if (path := self._open(source, *place, at)) and self._files[path].is_slurm:
                raise Invalid("a SLURM file holds for the whole run; list it in roas", *place, at)
            if path and self._files[path].aspas:
                message = f"{path}: an event changes ROAs only, so its ASPA records are passed over"
                warnings.warn(message, InputWarning, stacklevel=1)
        if not (roas := self._expand(sources, *place)) and sources and self._slurm:
            raise Invalid("the SLURM file filters out all of these ROAs", *place)
        return roas

    def _open(self, source: Source, *place: str | int) -> Path | None:
        """One name for a file, however it is spelled."""
        if not isinstance(source, Export):
            return None
        try:
            path = find_file(source.file, self._folder)
        except Invalid as invalid:
            raise Invalid(str(invalid), *place, "file") from None
        if (path := self._names.setdefault(path.resolve(), path)) not in self._files:
            self._files[path] = read_payloads(path)
        return path

    def _expand(self, sources: Iterable[Source], *place: str | int) -> tuple[Roa, ...]:
        roas: list[Roa | Vrp] = []
        named: set[Path | str] = set()
        for index, source in enumerate(sources):
            try:
                if isinstance(source, Roa):
                    roas += self._written(source)
                elif (key := self._open(source) or "origins") not in named:
                    named.add(key)
                    if key not in self._known:
                        self._known[key] = self._read(key)
                    roas += self._known[key]
            except Invalid as invalid:
                raise Invalid(str(invalid), *place, index, *invalid.place) from None
        self._count += len(roas)
        if self._count > MOST_ROAS:
            raise Invalid(f"over the limit of {MOST_ROAS:,} ROAs, those of events included", *place)
        return tuple(r if isinstance(r, Roa) else Roa.model_construct(**r._asdict()) for r in roas)

    def _is_filtered(self, vrp: Vrp) -> bool:
        if not self._slurm:
            return False
        forms = vrp, vrp._replace(prefix=to_real(self._real, vrp.prefix) or vrp.prefix)
        return any(f.removes(each) for file in self._slurm for f in file.filters for each in forms)

    def _written(self, roa: Roa) -> Sequence[Roa | Vrp]:
        (vrp,) = payloads([roa])
        if not (in_lab := list(_in_lab(vrp, self._real))):
            raise Invalid(outside_the_lab(roa.prefix), "prefix")
        return [] if self._is_filtered(vrp) else [roa] if in_lab == [vrp] else in_lab

    def _read(self, source: Path | str) -> Sequence[Roa | Vrp]:
        if isinstance(source, str):
            own = (Roa(prefix=p, asn=asn) for asn, held in self._origins.items() for p in held)
            return [roa for roa in own if not self._slurm or self._written(roa)]
        file, kept, read, bears = self._files[source], dict[Vrp, None](), 0, False
        for read, vrp in enumerate(file.vrps, start=1):  # noqa: B007
            if in_lab := dict.fromkeys(_in_lab(vrp, self._real)):
                bears = True
                kept |= in_lab if file.is_slurm or not self._is_filtered(vrp) else {}
            if len(kept) > MOST_ROAS:
                break
        if not (bears or file.is_slurm or (file.aspas and not read)):
            raise Invalid(
                f"none of its {read:,} ROAs bears on the lab's prefixes; write the real prefixes "
                "in `origins`, or say in `real` which they are",
                "file",
            )
        return list(kept)
