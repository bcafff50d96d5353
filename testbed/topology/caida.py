"""CAIDA AS relationship files, serial 1 and 2."""

from functools import cache
from pathlib import Path

from testbed.errors import BadInput, quoted
from testbed.files import MIB, read_text
from testbed.topology.asn import AS_TRANS, parse_asn
from testbed.topology.graph import Edge, Pair, Role, pair

SIZE_LIMIT = 64 * MIB

_ROLES = {"-1": Role.CUSTOMER, "0": Role.PEER}


def read_as_rel(path: Path) -> list[Edge]:
    return parse_as_rel(read_text(path, SIZE_LIMIT), path)


def parse_as_rel(text: str, path: Path) -> list[Edge]:
    """Lines of `provider|customer|-1` or `peer|peer|0`; serial 2 adds a source, unused here."""
    asn = cache(_number)
    edges: dict[Pair, Edge] = {}
    for number, line in enumerate(text.split("\n"), start=1):
        fields = line.partition("#")[0].split("|")
        if len(fields) == 1 and not fields[0].strip():
            continue
        try:
            role = _ROLES.get(fields[2].strip()) if 3 <= len(fields) <= 4 else None
            if role is None:
                raise ValueError(f"{quoted(line)} is neither provider|customer|-1 nor peer|peer|0")
            a, b = asn(fields[0]), asn(fields[1])
            if a == b:
                raise ValueError(f"AS {a} is linked to itself; remove the line")
            if AS_TRANS in (a, b):
                continue
            edge = (b, a, role) if role is Role.PEER and b < a else (a, b, role)
            if edges.setdefault(pair(a, b), edge) != edge:
                raise ValueError(
                    f"an earlier line gives AS {a} and AS {b} another relationship; keep one"
                )
        except ValueError as error:
            raise BadInput(f"{path}:{number}: {error}") from None
    if not edges:
        raise BadInput(f"{path}: holds no relationships; expected lines like 3356|15169|-1")
    return list(edges.values())


def _number(written: str) -> int:
    if "." in written:  # asdot, or a spreadsheet's thousands or decimals: there is no telling
        raise ValueError(f"{quoted(written)} has a point; these files hold plain AS numbers")
    # Inferred data can hold AS_TRANS, which stands for many ASes and so is left out.
    return AS_TRANS if written == str(AS_TRANS) else parse_asn(written)
