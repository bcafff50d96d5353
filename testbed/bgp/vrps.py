"""What RPKI validators export, as CSV or JSON, and their local exceptions (SLURM, RFC 8416)."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from ipaddress import ip_network
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from testbed.bgp.addresses import Network, covers
from testbed.bgp.asn import AS_TRANS, HIGHEST_ASN
from testbed.inputs.errors import BadInput, quoted
from testbed.inputs.files import MIB, parse_json, read_text
from testbed.inputs.tables import read_table

T = TypeVar("T")
SIZE_LIMIT = 256 * MIB

# Routinator, rpki-client, Fort and RIPE's validator each name the columns a little differently.
_PREFIX, _ASN, _LENGTH = "prefix", "asn", "maxlength"
_NAMES = {
    _PREFIX: re.compile("(ip|roa)?prefix|network|route"),
    _ASN: re.compile("(origin)?as(n|number|id)?|origin"),
    _LENGTH: re.compile("max(imum)?(prefix|pfx)?(len|length)?|ml"),
}
_HAS_PREFIX = re.compile(r"[0-9]\.[0-9]+ */ *[0-9]+$|:[0-9a-fA-F]* */ *[0-9]+$")
_WHOLE = re.compile(r"([0-9]{1,3})(?:[.,]0*)?")  # a spreadsheet writes 24 as 24.0


class Vrp(NamedTuple):
    prefix: Network
    asn: int
    max_length: int

    def __str__(self) -> str:
        return f"{self.prefix} up to /{self.max_length} for AS {self.asn}"


class PrefixFilter(NamedTuple):
    prefix: Network | None
    asn: int | None

    def removes(self, vrp: Vrp) -> bool:
        return self.asn in (None, vrp.asn) and (not self.prefix or covers(self.prefix, vrp.prefix))


Aspas = dict[int, set[int]]
"""The providers of each customer, without AS 0."""


class Payloads(NamedTuple):
    vrps: Iterable[Vrp]  # read as they are asked for
    aspas: Aspas
    # Of a SLURM file, whose own payloads no filter touches.
    is_slurm: bool = False
    filters: tuple[PrefixFilter, ...] = ()
    aspa_filters: frozenset[int] = frozenset()


@cache
def _column(name: object) -> str:
    plain = "".join(filter(str.isalpha, str(name).lower()))
    return next((ours for ours, names in _NAMES.items() if names.fullmatch(plain)), str(name))


def _length(written: str, prefix: Network) -> int | None:
    whole = _WHOLE.fullmatch(written.removeprefix("/"))
    return (
        int(whole[1])
        if whole and prefix.prefixlen <= int(whole[1]) <= prefix.max_prefixlen
        else None
    )


def _max_length(fields: Mapping[str, str], prefix: Network) -> int:
    if _LENGTH not in fields:
        for name, value in fields.items():
            if name != _ASN and _length(value, prefix) not in (None, prefix.prefixlen):
                raise ValueError(f"{quoted(name)} may be the length; call it Max Length if so")
    longest = _length(written := fields.get(_LENGTH) or str(prefix.prefixlen), prefix)
    if longest is None:
        raise ValueError(f"{quoted(written)} is no maximum length for {prefix}")
    return longest


def _asn(written: object) -> int:
    number = str(written).upper().strip().removeprefix("AS").strip()
    if not number.isdecimal() or len(number) > 10 or int(number) > HIGHEST_ASN + 1:
        raise ValueError(f"{quoted(written)} is not an AS number")
    # No AS of a lab can have these two numbers, so they authorise nobody, as AS 0 does.
    return 0 if int(number) in (AS_TRANS, HIGHEST_ASN + 1) else int(number)


def _vrp(entry: Mapping[Any, Any]) -> Vrp:
    fields: dict[str, str] = {}
    for name, value in entry.items():
        fields.setdefault(_column(name), "" if value is None else str(value).strip())
    written, asn = fields.get(_PREFIX, ""), fields.get(_ASN)
    if not ("/" in written and asn):
        raise ValueError("it needs an ASN and a prefix, like AS777 and 198.18.0.0/16")
    prefix = ip_network(written)
    return Vrp(prefix, _asn(asn), _max_length(fields, prefix))


def _each(read: Callable[[Any], T], entries: Iterable[tuple[str, Any]], path: Path) -> Iterator[T]:
    for where, entry in entries:
        try:
            yield read(entry if isinstance(entry, dict) else {})
        except ValueError as error:
            raise BadInput(f"{path}:{where}: {error}") from None


def _field(entry: Mapping[str, Any], start: str) -> Any:
    """Programs, and versions of the drafts, end these names differently."""
    return next((value for name, value in entry.items() if name.startswith(start)), None)


def _aspa(entry: Mapping[str, Any]) -> tuple[int, set[int]]:
    if not isinstance(listed := _field(entry, "provider"), list):
        raise ValueError("an ASPA record needs a customer and a list of providers")
    providers = (p.get("asid", _field(p, "provider")) if isinstance(p, dict) else p for p in listed)
    return _asn(_field(entry, "customer")), {*map(_asn, providers)} - {0}


def _filter(entry: Mapping[str, Any]) -> PrefixFilter:
    prefix, asn = entry.get("prefix"), entry.get("asn")
    if prefix is None and asn is None:
        raise ValueError("a filter needs a prefix or an ASN")
    return PrefixFilter(prefix and ip_network(str(prefix)), None if asn is None else _asn(asn))


def _from_json(text: str, path: Path) -> Payloads:
    data = parse_json(text, path)
    data = data if isinstance(data, dict) else {"roas": data}

    def listed(read: Callable[[Any], T], *keys: str) -> Iterator[T]:
        entries: Any = data
        for key in keys:
            entries = entries.get(key) if isinstance(entries, dict) else entries
        if not isinstance(entries, list | None):
            raise BadInput(f"{path}: {keys[-1]} is not a list")
        numbered = ((f" {keys[-1]}[{at}]", each) for at, each in enumerate(entries or ()))
        return _each(read, numbered, path)

    def merged(*places: tuple[str, ...]) -> Aspas:
        aspas: Aspas = {}
        for customer, providers in (each for keys in places for each in listed(_aspa, *keys)):
            aspas.setdefault(customer, set()).update(providers)
        return aspas

    if "slurmVersion" in data:
        filters, added = "validationOutputFilters", "locallyAddedAssertions"
        customers = listed(lambda entry: _asn(_field(entry, "customer")), filters, "aspaFilters")
        return Payloads(
            listed(_vrp, added, "prefixAssertions"),
            merged((added, "aspaAssertions")),
            is_slurm=True,
            filters=tuple(listed(_filter, filters, "prefixFilters")),
            aspa_filters=frozenset(customers),
        )
    if not isinstance(data.get("roas", data.get("aspas")), list):
        raise BadInput(f'{path}: has no list "roas"; expected a validator\'s export, or SLURM')
    by_family = (("provider_authorizations", family) for family in ("ipv4", "ipv6"))
    return Payloads(listed(_vrp, "roas"), merged(("aspas",), *by_family))


def _heading_for(row: list[str]) -> list[str]:
    """For a file without one: the ASN comes before the prefix or says AS, and the length after."""
    at = next((at for at, field in enumerate(row) if _HAS_PREFIX.search(field)), 0)
    marked = (n for n, field in enumerate(row) if re.fullmatch(r"AS\s*[0-9]+", field, re.I))
    names = {next(marked, at - 1): _ASN, at: _PREFIX}
    names.setdefault(at + 1 + (at + 1 in names), _LENGTH)
    return [names.get(n, f"column {n + 1}") for n in range(len(row))] if "/" in row[at] else row


def _from_csv(text: str, path: Path) -> Iterator[tuple[str, Any]]:
    heading, rows = read_table(
        text,
        path,
        lambda cells: _PREFIX in map(_column, cells),
        lambda cells: any(map(_HAS_PREFIX.search, cells)),
    )
    first = list(islice(rows, 1))
    names = heading.cells if heading else _heading_for(first[0].cells) if first else []
    if not {_PREFIX, _ASN} <= {*map(_column, names)}:
        raise BadInput(f"{path}:1: expected a heading like ASN,IP Prefix,Max Length")
    for line, cells, written in chain(first, rows):
        if written < len(names) or (not heading and len(cells) > len(names)):
            raise BadInput(f"{path}:{line}: {written} fields, where others have {len(names)}")
        yield str(line), dict(zip_longest(names, cells[: len(names)]))


def read_payloads(path: Path) -> Payloads:
    if (text := read_text(path, SIZE_LIMIT)).lstrip()[:1] in ("{", "["):
        return _from_json(text, path)
    return Payloads(_each(_vrp, _from_csv(text, path), path), {})
