"""The commands that take a running bgpd from one configuration to another, where that is safe."""

import re
from collections.abc import Iterator

_Stanzas = dict[str, list[str]]

_ROUTE_MAP = "route-map "
_MAP_NAME = re.compile(r"(?<= route-map )\S+")
_LISTS = ("bgp community-list ", "ip prefix-list ", "ipv6 prefix-list ")


def _stanzas(text: str) -> _Stanzas:
    """Each line at the margin, with the indented ones below it."""
    stanzas: _Stanzas = {}
    body: list[str] = []
    for line in text.splitlines():
        if line.startswith("  network "):  # an announcement, which shows in the routes
            continue
        if line.startswith(" "):
            body.append(line)
        elif line not in ("", "!", "exit"):
            body = stanzas.setdefault(line, [])
    return stanzas


def _differing(one: _Stanzas, other: _Stanzas) -> Iterator[str]:
    return (head for head, body in one.items() if other.get(head) != body)


def _new_maps(before: list[str], after: list[str]) -> list[str] | None:
    """For one `router bgp`. None unless its neighbours only have other route-maps."""
    if len(before) != len(after):
        return None
    lines, keeps_routes = [], any("soft-reconfiguration" in line for line in before)
    for old, new in zip(before, after, strict=True):
        if old != new and _MAP_NAME.sub("", old) != _MAP_NAME.sub("", new):
            return None
        if old != new and new.endswith(" in") and not keeps_routes:
            return None  # bgpd would ask for a route refresh, and its neighbour repeat routes later
        if old != new or "address-family" in new:
            lines.append(new)
    return lines


def changes(before: str, after: str) -> list[str] | None:
    """None if more differs than route-maps, who has which, and lists that are to go.

    Routes that bgpd has already taken or sent are not affected.
    """
    old, new = _stanzas(before), _stanzas(after)
    uses = []
    for head in [head for head in _differing(new, old) if head.startswith("router bgp ")]:
        if head not in old or (lines := _new_maps(old.pop(head), new.pop(head))) is None:
            return None
        uses += [head, *lines, "exit"]
    going, coming = list(_differing(old, new)), list(_differing(new, old))
    if not (
        all(head.startswith((_ROUTE_MAP, *_LISTS)) for head in going)
        and all(head.startswith(_ROUTE_MAP) for head in coming)
    ):
        return None
    lines = [f"no {head}" for head in reversed(going)]
    return lines + [line for head in coming for line in (head, *new[head], "exit")] + uses
