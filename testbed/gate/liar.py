"""The part of a gate that tells its AS's lies."""

from collections.abc import Mapping
from dataclasses import replace

from testbed.defences.actions import Actions, Rewrite
from testbed.defences.interface import Defence, Options, OwnAs
from testbed.wire.routes import Code, Route

LIE = 64513
"""The router marks a route that it is to lie about with this community, and the lie's number."""

NAME = ""  # which a greeting cannot show


class Liar(Defence[Options]):
    def __init__(self, own: OwnAs, paths: Mapping[int, tuple[int, ...]]) -> None:
        super().__init__(own, Options())
        self._paths = {LIE.to_bytes(2) + number.to_bytes(2): path for number, path in paths.items()}

    def exporting(self, now: float, neighbour: int, route: Route) -> Actions:
        if path := self._paths.get(route.attribute(Code.COMMUNITIES) or b""):
            # Whatever else came with the true route would give the lie away.
            plain = tuple(a for a in route.attributes if a.code in (Code.ORIGIN, Code.NEXT_HOP))
            yield Rewrite(replace(route, attributes=plain).with_path(path))
