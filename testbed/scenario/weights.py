"""The `weights` section: what each AS counts for in a share by weight, such as its users."""

import math
import re
import warnings
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from testbed.bgp.asn import parse_asn
from testbed.bgp.values import ByAs
from testbed.inputs.errors import BadInput, InputWarning, did_you_mean, quoted
from testbed.inputs.files import find_file, read_text
from testbed.inputs.invalid import Invalid
from testbed.inputs.tables import Row, read_table
from testbed.inputs.values import Section
from testbed.scenario.adopters import ASN_HEADING, SIZE_LIMIT, SUM
from testbed.topology.graph import AsGraph

HEAVIEST = 1e60

_IS_ASN = re.compile(r"(?i)(ASN?\s*)?[0-9]+")
_STYLES = {
    point: re.compile(
        rf"(?:[1-9]\d{{0,2}}(?:[{other}'\s]\d{{3}})+|\d*)(?:[{point}]\d*)?(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for point, other in (".,", ",.")
}


def _number(cell: str, point: str) -> float | None:
    """Written with this decimal separator."""
    text = " ".join(cell.removesuffix("%").split())
    if not (re.match(r"[.,]?[0-9]", text) and _STYLES[point].fullmatch(text)):
        return None
    value = float(re.sub(rf"[^0-9eE+{point}-]", "", text).replace(point, "."))
    return value / (100 if "%" in cell else 1) if value <= HEAVIEST else None


def _numbers(cells: Sequence[tuple[int, str]], path: Path) -> list[float]:
    """A file writes all its numbers in one style, and the shares must not depend on which."""
    readings = [[_number(cell, point) for _, cell in cells] for point in _STYLES]
    whole = [[n or 0.0 for n in each] for each in readings if None not in each]
    if not whole:
        line, cell = cells[max(each.index(None) for each in readings)]
        raise BadInput(
            f"{path}:{line}: {quoted(cell)} is not a weight like the others, of 0 or more"
        )
    shares = [[n / total for n in each] for each in whole if (total := math.fsum(each))]
    if shares[1:] and not all(map(math.isclose, *shares)):
        line, cell = next(c for c, one, other in zip(cells, *whole, strict=True) if one != other)
        raise BadInput(
            f"{path}:{line}: {quoted(cell)} may have thousands or decimals; save the numbers "
            "without a separator for thousands, or with other than three decimals"
        )
    return whole[0]


def _column(
    names: Sequence[str], rows: Sequence[Row], of_ases: int, wanted: str | None, path: Path
) -> int:
    others = {name.casefold(): at for at, name in enumerate(names) if name and at != of_ases}
    numeric = {
        at for row in rows for at, cell in enumerate(row.cells) if re.match(r"[.,]?\d", cell)
    }
    if wanted is None and numeric.intersection(others.values()):
        others = {name: at for name, at in others.items() if at in numeric}
    if wanted is None and len(others) <= 1:
        return next(iter(others.values()), of_ases + 1)
    if wanted is None:
        listed = ", ".join(quoted(names[at]) for at in others.values())
        raise BadInput(f"{path}: has the columns {listed}; beside `file`, name one in `column`")
    if (key := wanted.strip().casefold()) not in others:
        raise BadInput(f"{path}: has no column {quoted(wanted)}{did_you_mean(key, others)}")
    return others[key]


def read_weights(path: Path, wanted: str | None) -> dict[int, float]:
    """An AS may have several rows if other columns tell them apart, as its countries do."""
    heading, found = read_table(
        read_text(path, SIZE_LIMIT),
        path,
        lambda cells: any(map(ASN_HEADING.fullmatch, cells)),
        lambda cells: any(map(_IS_ASN.fullmatch, cells)) or bool(re.match(r"\S*\d", cells[0])),
    )
    names, rows = heading.cells if heading else [], dict[tuple[Any, ...], Row]()
    of_ases = next((at for at, name in enumerate(names) if ASN_HEADING.fullmatch(name)), 0)
    column = _column(names, every := list(found), of_ases, wanted, path)
    for row in every:
        line, cells, _ = row
        if any(map(SUM.fullmatch, cells)):
            raise BadInput(f"{path}:{line}: this row seems to be a sum; remove it")
        if not max(of_ases, column) < len(cells) <= max(len(names), column + 1):
            raise BadInput(f"{path}:{line}: expected an AS and a number, not {len(cells)} fields")
        try:
            if "." in cells[of_ases]:  # asdot, or a spreadsheet's decimals: there is no telling
                raise ValueError(f"{quoted(cells[of_ases])} has a point; write plain AS numbers")
            asn = parse_asn(cells[of_ases])
        except ValueError as error:
            raise BadInput(f"{path}:{line}: {error}") from None
        key = asn, *(cell for at, cell in enumerate(cells) if at not in (of_ases, column))
        if (first := rows.setdefault(key, row)) is not row:
            raise BadInput(f"{path}:{line}: AS {asn} is already on line {first.line}; keep one")
    written = [(line, cells[column].partition(" #")[0].strip()) for line, cells, _ in rows.values()]
    weights: dict[int, float] = {}
    for (asn, *_), weight in zip(rows, _numbers(written, path), strict=True):
        weights[asn] = weights.get(asn, 0) + weight
    return weights


class Weights(Section):
    """Once they are resolved, only `ases` is left. An AS that is not there weighs nothing."""

    file: str | None = None
    """A table with an ASN and a number on each row. An AS's rows are added up, and an AS without
    any weighs nothing."""
    column: str | None = None
    """The column to use, if several have numbers."""
    ases: ByAs[Annotated[float, Field(ge=0, le=HEAVIEST)]] | None = None
    """By AS, its weight."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.ases is None) or (self.column and not self.file):
            raise ValueError("give a file, like {file: users.csv}, or {ases: {1: 500, 2: 40}}")
        return self

    def resolved(self, graph: AsGraph, folder: Path) -> "Weights":
        if self.file is None:
            return self
        listed = read_weights(path := find_file(self.file, folder), self.column)
        own = {asn: listed[asn] for asn in sorted(listed) if asn in graph and listed[asn]}
        if not own:
            raise Invalid(f"{path} gives no AS of the topology a weight", "file")
        if outside := sum(asn not in graph for asn in listed):
            message = f"{path}: {outside:,} of its {len(listed):,} ASes are not in the topology"
            warnings.warn(f"{message}, and are passed over", InputWarning, stacklevel=1)
        return Weights.model_construct(ases=own)

    def as_data(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_none=True)

    def of(self, ases: Iterable[int]) -> float:
        return math.fsum((self.ases or {}).get(asn, 0) for asn in ases)

    @cached_property
    def _arrays(self) -> dict[AsGraph, Any]:
        return {}

    def of_masks(self, graph: AsGraph, *masks: Any) -> list[float]:
        import numpy as np  # it is slow to import

        if graph not in self._arrays:
            self._arrays[graph] = np.array([(self.ases or {}).get(a, 0.0) for a in graph.ases])
        return [float(np.einsum("i,i", self._arrays[graph], mask)) for mask in masks]
