"""Topology files of any kind: CAIDA's as-rel, BRITE, GraphML and GML."""

import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from testbed.errors import BadInput, quoted
from testbed.files import read_text
from testbed.mistakes import Mistake
from testbed.topology.asn import parse_asn
from testbed.topology.caida import SIZE_LIMIT, parse_as_rel
from testbed.topology.graph import AsGraph, Edge, Pair, Role, pair

_ROLES = {
    "provider_customer": Role.CUSTOMER,
    "-1": Role.CUSTOMER,
    "peers": Role.PEER,
    "0": Role.PEER,
    "none": Role.PLAIN,
}
_GML = re.compile(r"^\s*graph\s*\[", re.MULTILINE)
_BRITE_HEADING = re.compile(r"(Nodes|Edges)\s*:\s*\(\s*([0-9]{1,9})\s*\)")


def read_topology(path: Path, by_degree: bool | None = None) -> list[Edge]:
    """`by_degree`: give relationships to the links that have none; if False, take all away."""
    text = read_text(path, SIZE_LIMIT)
    start = text[:4096].lstrip()
    if start.startswith("Topology:"):
        edges = _distinct(_brite(text, path), path)
    elif start.startswith("<") or _GML.search(start):
        edges = _distinct(_drawn(text, path, is_xml=start.startswith("<")), path)
    else:
        edges = parse_as_rel(text, path)
    if by_degree is None:
        return edges
    if not by_degree:
        return [(a, b, Role.PLAIN) for a, b, _ in edges]
    graph = AsGraph(edges)
    if all(role is not Role.PLAIN for _, _, role in edges):
        raise Mistake("all links of this file have relationships; leave this out", "relationships")
    return [_ranked(graph, a, b) if role is Role.PLAIN else (a, b, role) for a, b, role in edges]


def _ranked(graph: AsGraph, a: int, b: int) -> Edge:
    lead = len(graph.neighbours(a)) - len(graph.neighbours(b))
    if lead == 0:
        return a, b, Role.PEER
    return (a, b, Role.CUSTOMER) if lead > 0 else (b, a, Role.CUSTOMER)


def _distinct(edges: Iterable[Edge], path: Path) -> list[Edge]:
    """Parallel links are one, and a link within an AS is none."""
    found: dict[Pair, Edge] = {}
    for a, b, role in edges:
        edge = (a, b, role) if role is Role.CUSTOMER else (*pair(a, b), role)
        if a != b and found.setdefault(pair(a, b), edge) != edge:
            raise BadInput(f"{path}: AS {a} and AS {b} have two relationships; keep one")
    if not found:
        raise BadInput(f"{path}: holds no link between two ASes")
    return list(found.values())


def _numbered(nodes: Iterable[object]) -> dict[Any, int]:
    """Numbers stay, all raised by one if they begin at 0. Names are numbered in their order."""
    names = {node: str(node).strip() for node in nodes}
    if all(re.fullmatch("[0-9]{1,10}", name) for name in names.values()):
        raised = any(int(name) == 0 for name in names.values())
        return {node: parse_asn(int(name) + raised) for node, name in names.items()}
    if all(re.fullmatch("AS[0-9]+", name, re.IGNORECASE) for name in names.values()):
        return {node: parse_asn(name) for node, name in names.items()}
    return {node: parse_asn(number) for number, node in enumerate(names, start=1)}


def _brite(text: str, path: Path) -> Iterator[Edge]:
    """Routers that have an AS number are merged into their ASes."""
    ases: dict[str, str] = {}
    links: list[list[str]] = []
    promised, section = {}, ""
    for number, line in enumerate(text.replace("\0", "").split("\n"), start=1):
        if heading := _BRITE_HEADING.match(line.strip()):
            section, promised[heading[1]] = heading[1], int(heading[2])
        elif section and (fields := line.partition("#")[0].split()):
            if len(fields) < (6 if section == "Nodes" else 3):
                raise BadInput(f"{path}:{number}: {quoted(line)} has too few fields")
            if section == "Nodes":
                ases[fields[0]] = fields[0] if fields[5] == "-1" else fields[5]
            elif unknown := {*fields[1:3]} - ases.keys():
                raise BadInput(f"{path}:{number}: there is no node {quoted(min(unknown))}")
            else:
                links.append(fields[1:3])
    if promised != {"Nodes": len(ases), "Edges": len(links)}:
        raise BadInput(
            f"{path}: has {len(ases)} nodes and {len(links)} edges, which its headings do not say; "
            "it may be cut short"
        )
    try:
        numbers = _numbered(ases.values())
    except ValueError as error:
        raise BadInput(f"{path}: {error}") from None
    return ((numbers[ases[a]], numbers[ases[b]], Role.PLAIN) for a, b in links)


def _attribute(data: Mapping[str, Any], name: str) -> Any:
    return next((value for key, value in data.items() if key.lower() == name), None)


def _drawn(text: str, path: Path, is_xml: bool) -> list[Edge]:
    import networkx

    try:
        if is_xml:
            graph = networkx.parse_graphml(text.lstrip(), force_multigraph=True)
        else:
            # The Topology Zoo has parallel links, and does not say so.
            text = re.sub(r"^\s*multigraph\s+[01]\s*$", "", text, flags=re.MULTILINE)
            graph = networkx.parse_gml(_GML.sub("graph [ multigraph 1", text, count=1), label=None)
    except Exception as error:  # networkx lets the errors of its parsers through, of many kinds
        raise BadInput(f"{path}: not valid {'GraphML' if is_xml else 'GML'}: {error}") from None
    try:
        given = {node: _attribute(data, "asn") for node, data in graph.nodes(data=True)}
        missing = [node for node, asn in given.items() if asn is None]
        if missing and len(missing) < len(given):
            raise ValueError(f"node {quoted(missing[0])} has no asn, though others do")
        numbers = _numbered(given) if missing else {n: parse_asn(asn) for n, asn in given.items()}
        edges = graph.edges(data=True)
        return [(numbers[a], numbers[b], _role(data, graph.is_directed())) for a, b, data in edges]
    except ValueError as error:
        raise BadInput(f"{path}: {error}") from None


def _role(data: Mapping[str, Any], directed: bool) -> Role:
    written = _attribute(data, "relationship")
    if (role := _ROLES.get(str(written).strip().lower())) is None:
        raise ValueError(f"{quoted(written)} is no relationship; use {', '.join(_ROLES)}")
    if role is Role.CUSTOMER and not directed:
        raise ValueError("only a directed graph can say which end of a link is the provider")
    return role


def write_as_rel(graph: AsGraph) -> str:
    """Raises ValueError if a link has no relationship."""
    if any(role is Role.PLAIN for _, _, role in graph.edges()):
        raise ValueError("an as-rel file cannot hold links without a relationship")
    lines = (f"{a}|{b}|{-1 if role is Role.CUSTOMER else 0}\n" for a, b, role in graph.edges())
    return "# provider|customer|-1 or peer|peer|0\n" + "".join(lines)


def write_drawn(graph: AsGraph, is_xml: bool) -> str:
    import networkx

    words = {role: word for word, role in _ROLES.items() if word[0].isalpha()}
    drawn = networkx.DiGraph()
    drawn.add_nodes_from((asn, {"asn": str(asn)}) for asn in graph.ases)
    drawn.add_edges_from((a, b, {"relationship": words[role]}) for a, b, role in graph.edges())
    lines = networkx.generate_graphml(drawn) if is_xml else networkx.generate_gml(drawn)
    return "\n".join(lines) + "\n"
