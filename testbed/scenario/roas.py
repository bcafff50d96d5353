"""ROAs as a scenario gives them: written out, from a validator's export, or one for each origin."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import PlainSerializer, PlainValidator, WrapValidator, model_validator

from testbed.bgp.addresses import Network, covers, is_in_lab
from testbed.bgp.asn import is_as_0
from testbed.bgp.sites import asn_of
from testbed.bgp.values import AnyPrefix, Asn, outside_the_lab
from testbed.bgp.vrps import Aspas, Payloads, Vrp, read_payloads
from testbed.inputs.errors import InputWarning
from testbed.inputs.files import find_file
from testbed.inputs.invalid import Invalid
from testbed.inputs.values import Section, Several, is_word
from testbed.scenario.real import RealPrefixes, to_lab, to_real

MOST_ROAS = 250_000


class Roa(Section):
    prefix: AnyPrefix  # once it is resolved, one of the lab's
    asn: Annotated[Asn, WrapValidator(lambda asn, read: 0 if is_as_0(asn) else read(asn))]
    """0 authorises nobody."""
    max_length: int | None = None
    """By default the prefix's own."""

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


def _in_lab(vrp: Vrp, real: RealPrefixes) -> list[Vrp]:
    """The fewest that judge routes in the lab as it judges the real ones."""
    inside = {lab: its for lab, its in real.items() if covers(vrp.prefix, its)}
    own = to_lab(real, vrp.prefix)
    blocks, found = inside | ({own: vrp.prefix} if own else {}), list[Vrp]()
    for lab, its in sorted(blocks.items(), key=lambda block: block[1].prefixlen):
        # In a block that was shrunk, the longest prefixes have not kept their distances.
        beyond = (each for each, r in inside.items() if r.prefixlen > vrp.max_length)
        limits = (each.prefixlen - 1 for each in beyond if covers(lab, each))
        longest = min(vrp.max_length + lab.prefixlen - its.prefixlen, lab.max_prefixlen, *limits)
        around, allows = (
            [each for each in found if covers(each.prefix, lab)],
            longest >= lab.prefixlen,
        )
        if allows and all(each.max_length < longest for each in around):
            found.append(Vrp(lab, vrp.asn, longest))
        elif not around:  # one that stops short of the block still makes all routes in it invalid
            found.append(Vrp(lab, 0, lab.prefixlen))
    return [vrp, *found] if is_in_lab(vrp.prefix) else found


class _Placed(NamedTuple):
    """Two real ROAs can come to the same in the lab, and then both must be removed."""

    roa: Roa | Vrp
    real: Vrp | None = None  # unless it is the lab's own, or exactly that of a block

    @property
    def key(self) -> tuple[Vrp, Vrp | None]:
        (vrp,) = payloads([self.roa]) if isinstance(self.roa, Roa) else (self.roa,)
        return vrp, self.real


def _written_out(placed: Iterable[_Placed]) -> tuple[Roa, ...]:
    return tuple(r if isinstance(r, Roa) else Roa.model_construct(**r._asdict()) for r, _ in placed)


class RoaExpander:
    """Writes out all of one scenario's ROAs, and reads each file once."""

    def __init__(
        self, origins: Mapping[int, Iterable[Network]], real: RealPrefixes, folder: Path
    ) -> None:
        self._origins, self._real, self._folder = origins, real, folder
        self._files: dict[Path, Payloads] = {}
        self._known: dict[Path | str, Sequence[_Placed]] = {}
        self._standing: set[tuple[Vrp, Vrp | None]] = set()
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
        placed = self._expand(sources, "roas")
        self._standing = {each.key for each in placed} if self._real else set()
        return _written_out(placed), aspas if any(file.aspas for file in files) else None

    @property
    def lacks_aspas(self) -> bool:
        """Whether SLURM makes exceptions to ASPA records that no export has."""
        exported = any(file.aspas for file in self._files.values() if not file.is_slurm)
        return not exported and any(file.aspas or file.aspa_filters for file in self._slurm)

    def of_event(
        self, add: Sequence[Source], remove: Sequence[Source], *place: str | int
    ) -> dict[str, tuple[Roa, ...]]:
        """What is removed is added again if another real ROA comes to the same."""
        added, gone = self._changed(add, *place, "add"), self._changed(remove, *place, "remove")
        if self._real:
            for vrp, real in sorted({each.key for each in gone} - self._standing, key=str):
                raise Invalid(f"there is no ROA of {real or vrp} at this point", *place, "remove")
            self._standing -= {each.key for each in gone}
            left = {vrp for vrp, _ in self._standing}
            self._standing |= {each.key for each in added}
            added += [each for each in gone if each.key[0] in left]
        return {"add": _written_out(added), "remove": _written_out(gone)}

    def _changed(self, sources: Sequence[Source], *place: str | int) -> list[_Placed]:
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

    def _expand(self, sources: Iterable[Source], *place: str | int) -> list[_Placed]:
        roas: list[_Placed] = []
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
        return roas

    def _placed(self, vrp: Vrp) -> list[_Placed]:
        found = _in_lab(vrp, self._real)
        is_exact = (
            found and vrp.max_length == vrp.prefix.prefixlen and to_lab(self._real, vrp.prefix)
        )
        return [_Placed(each, None if is_exact or each == vrp else vrp) for each in found]

    def _is_filtered(self, vrp: Vrp) -> bool:
        if not self._slurm:
            return False
        forms = vrp, vrp._replace(prefix=to_real(self._real, vrp.prefix) or vrp.prefix)
        return any(f.removes(each) for file in self._slurm for f in file.filters for each in forms)

    def _written(self, roa: Roa) -> Sequence[_Placed]:
        (vrp,) = payloads([roa])
        if not (in_lab := self._placed(vrp)):
            raise Invalid(outside_the_lab(roa.prefix), "prefix")
        return (
            [] if self._is_filtered(vrp) else [_Placed(roa)] if in_lab == [_Placed(vrp)] else in_lab
        )

    def _read(self, source: Path | str) -> Sequence[_Placed]:
        if isinstance(source, str):
            own = (
                Roa(prefix=p, asn=asn_of(by)) for by, held in self._origins.items() for p in held
            )
            return [_Placed(roa) for roa in own if not self._slurm or self._written(roa)]
        file, kept, read, bears = self._files[source], dict[_Placed, None](), 0, False
        for read, vrp in enumerate(file.vrps, start=1):  # noqa: B007
            if in_lab := dict.fromkeys(self._placed(vrp)):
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
