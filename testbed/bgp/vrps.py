"""The files in which RPKI validators export their validated ROA payloads: CSV and JSON."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from ipaddress import ip_network
from pathlib import Path
from typing import Any, NamedTuple

from testbed.bgp.addresses import Network
from testbed.bgp.asn import AS_TRANS, HIGHEST_ASN
from testbed.inputs.errors import BadInput, quoted
from testbed.inputs.files import MIB, content_lines, parse_json, read_text

SIZE_LIMIT = 256 * MIB

# Routinator, rpki-client, Fort and RIPE's validator each name the columns a little differently.
_PREFIX, _ASN, _LENGTH = "prefix", "asn", "maxlength"
_NAMES = {
    _PREFIX: re.compile("(ip|roa)?prefix|network|route"),
    _ASN: re.compile("(origin)?as(n|number|id)?|origin"),
    _LENGTH: re.compile("max(imum)?(prefix|pfx)?(len|length)?|ml"),
}
_WHOLE = re.compile(r"([0-9]{1,3})(?:[.,]0*)?")  # a spreadsheet writes 24 as 24.0


class Vrp(NamedTuple):
    prefix: Network
    asn: int
    max_length: int

    def __str__(self) -> str:
        return f"{self.prefix} up to /{self.max_length} for AS {self.asn}"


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


def _vrp(entry: Mapping[Any, Any]) -> Vrp:
    fields: dict[str, str] = {}
    for name, value in entry.items():
        fields.setdefault(_column(name), "" if value is None else str(value).strip())
    written, asn = fields.get(_PREFIX, ""), fields.get(_ASN)
    if not ("/" in written and asn):
        raise ValueError("it needs an ASN and a prefix, like AS777 and 198.18.0.0/16")
    prefix, number = ip_network(written), asn.upper().removeprefix("AS").strip()
    if not number.isdecimal() or int(number) > HIGHEST_ASN + 1:
        raise ValueError(f"{quoted(asn)} is not an AS number")
    longest = _max_length(fields, prefix)
    # No AS of a lab can have these two numbers, so they authorise nobody, as AS 0 does.
    return Vrp(prefix, 0 if int(number) in (AS_TRANS, HIGHEST_ASN + 1) else int(number), longest)


def _from_json(text: str, path: Path) -> Iterable[tuple[str, Any]]:
    data = parse_json(text, path)
    roas = data.get("roas") if isinstance(data, dict) else data
    if not isinstance(roas, list):
        raise BadInput(f'{path}: has no list "roas"; expected a validator\'s export')
    return ((f" roas[{index}]", entry) for index, entry in enumerate(roas))


def _heading_for(row: list[str]) -> list[str]:
    """For a file without one: the ASN comes before the prefix or says AS, and the length after."""
    at = next((at for at, field in enumerate(row) if re.search("[0-9:]/[0-9]+ *$", field)), 0)
    marked = (n for n, field in enumerate(row) if re.fullmatch(r"AS\s*[0-9]+", field.strip(), re.I))
    names = {next(marked, at - 1): _ASN, at: _PREFIX}
    names.setdefault(at + 1 + (at + 1 in names), _LENGTH)
    return [names.get(n, f"column {n + 1}") for n in range(len(row))] if "/" in row[at] else row


def _from_csv(text: str, path: Path) -> Iterator[tuple[str, Any]]:
    names: list[str] = []
    for number, line in content_lines(text):
        if not line.strip(" \t,;"):
            continue
        if not names:
            delimiter = max(",;\t|", key=line.count)
        try:
            row = next(csv.reader([line], delimiter=delimiter))
        except csv.Error as error:
            raise BadInput(f"{path}:{number}: {error}") from None
        if not names:
            names = row if _PREFIX in map(_column, row) else _heading_for(row)
            if not {_PREFIX, _ASN} <= {*map(_column, names)}:
                break
            if names is row:
                continue
        if len(row) < len(names):
            raise BadInput(f"{path}:{number}: {len(row)} fields, where others have {len(names)}")
        yield str(number), dict(zip(names, row, strict=False))
    if not {_PREFIX, _ASN} <= {*map(_column, names)}:
        raise BadInput(f"{path}:1: expected a heading like ASN,IP Prefix,Max Length")


def read_vrps(path: Path) -> list[Vrp]:
    text, vrps = read_text(path, SIZE_LIMIT), []
    is_json = text.lstrip()[:1] in ("{", "[")
    for where, entry in (_from_json if is_json else _from_csv)(text, path):
        try:
            vrps.append(_vrp(entry if isinstance(entry, dict) else {}))
        except ValueError as error:
            raise BadInput(f"{path}:{where}: {error}") from None
    return vrps
