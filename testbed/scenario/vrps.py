"""The files in which RPKI validators export their validated ROA payloads: CSV and JSON."""

import csv
import json
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from ipaddress import ip_network
from pathlib import Path
from typing import Any, NamedTuple

from testbed.addresses import Network
from testbed.errors import BadInput, quoted
from testbed.files import MIB, read_text
from testbed.topology.asn import AS_TRANS, HIGHEST_ASN

SIZE_LIMIT = 256 * MIB

# Routinator, rpki-client, Fort and RIPE's validator each name the columns a little differently.
_NAMES = (("ipprefix", "prefix"), ("asn",), ("maxlength", "maxprefixlength"))


class Vrp(NamedTuple):
    prefix: Network
    asn: int
    max_length: int

    def __str__(self) -> str:
        return f"{self.prefix} up to /{self.max_length} for AS {self.asn}"


@cache
def _plain(name: object) -> str:
    return "".join(filter(str.isalpha, str(name).lower()))


def _vrp(entry: Mapping[Any, Any]) -> Vrp:
    fields = {
        _plain(name): str(value).strip() for name, value in entry.items() if value is not None
    }
    written, asn, longest = (next(filter(None, map(fields.get, names)), "") for names in _NAMES)
    if not (written and asn):
        raise ValueError("it needs an ASN and a prefix")
    prefix, number = ip_network(written), asn.upper().removeprefix("AS")
    if not number.isdecimal() or int(number) > HIGHEST_ASN + 1:
        raise ValueError(f"{quoted(asn)} is not an AS number")
    longest = longest or str(prefix.prefixlen)
    if not longest.isdecimal() or not prefix.prefixlen <= int(longest) <= prefix.max_prefixlen:
        raise ValueError(f"{quoted(longest)} is no maximum length for {prefix}")
    # No AS of a lab can have these two numbers, so they authorise nobody, as AS 0 does.
    return Vrp(
        prefix, 0 if int(number) in (AS_TRANS, HIGHEST_ASN + 1) else int(number), int(longest)
    )


def _from_json(text: str, path: Path) -> Iterable[tuple[str, Any]]:
    try:
        data = json.loads(text)
    except json.JSONDecodeError as error:
        raise BadInput(f"{path}:{error.lineno}: not JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise BadInput(f"{path}: not JSON that can be read") from None
    roas = data.get("roas") if isinstance(data, dict) else data
    if not isinstance(roas, list):
        raise BadInput(f'{path}: has no list "roas"; expected a validator\'s export')
    return ((f" roas[{index}]", entry) for index, entry in enumerate(roas))


def _from_csv(text: str, path: Path) -> Iterator[tuple[str, Any]]:
    lines = [(n, line) for n, line in enumerate(text.split("\n"), start=1) if line.strip(" \t,;")]
    lines = [(n, line) for n, line in lines if not line.startswith("#")]
    heading = lines[0][1] if lines else ""
    rows = csv.reader((line for _, line in lines), delimiter=max(",;\t", key=heading.count))
    try:
        names = next(rows, [])
        if not all({*map(_plain, names)} & {*each} for each in _NAMES[:2]):
            raise BadInput(f"{path}:1: expected a heading like ASN,IP Prefix,Max Length")
        for row in rows:
            if len(row) < len(names):
                raise csv.Error(f"{len(row)} fields, where the heading has {len(names)}")
            yield str(lines[rows.line_num - 1][0]), dict(zip(names, row, strict=False))
    except csv.Error as error:
        raise BadInput(f"{path}:{lines[rows.line_num - 1][0]}: {error}") from None


def read_vrps(path: Path) -> list[Vrp]:
    text, vrps = read_text(path, SIZE_LIMIT), []
    is_json = text.lstrip()[:1] in ("{", "[")
    for where, entry in (_from_json if is_json else _from_csv)(text, path):
        try:
            vrps.append(_vrp(entry if isinstance(entry, dict) else {}))
        except ValueError as error:
            raise BadInput(f"{path}:{where}: {error}") from None
    return vrps
