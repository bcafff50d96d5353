"""The commands that take a running bgpd from one configuration to another, where that is safe."""

from collections.abc import Iterator

_Stanzas = dict[str, list[str]]

_ROUTE_MAP = "route-map "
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


def changes(before: str, after: str) -> list[str] | None:
    """None if more differs than route-maps, and lists that are to go.

    Routes that bgpd has already taken or sent are not affected.
    """
    old, new = _stanzas(before), _stanzas(after)
    going, coming = list(_differing(old, new)), list(_differing(new, old))
    if not (
        all(head.startswith((_ROUTE_MAP, *_LISTS)) for head in going)
        and all(head.startswith(_ROUTE_MAP) for head in coming)
    ):
        return None
    lines = [f"no {head}" for head in reversed(going)]
    return lines + [line for head in coming for line in (head, *new[head], "exit")]
