"""The part of an attacker's gate that does what no honest router can be configured to do."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import dropwhile

from testbed.bgp.addresses import Network
from testbed.bgp.marks import LIE
from testbed.bgp.routes import TRANSITIVE, Code, Route
from testbed.bgp.sites import asn_of
from testbed.defences import Actions, Defence, Forgery, JudgesRoutes, Options, OwnAs, OwnAttacks
from testbed.defences.base.actions import Defer, Reconsider, Rewrite

NAME = ""  # its place among a gate's defences, which no real one can have

_NO_EVIDENCE = frozenset(Code)


class Liar(JudgesRoutes, Defence[Options]):
    """An AS without keys `reuses_evidence`: that of a route in hand which has the claimed path."""

    def __init__(
        self, own: OwnAs, paths: Mapping[int, tuple[int, ...]], reuses_evidence: bool = False
    ) -> None:
        super().__init__(own, Options())
        self._paths = {LIE.to_bytes(2) + number.to_bytes(2): path for number, path in paths.items()}
        self._reuses_evidence, self._attacks = reuses_evidence, OwnAttacks()
        self._held: dict[int, dict[Network, Route]] = {}

    def attacking(self, now: float, attacks: OwnAttacks) -> Actions:
        before, self._attacks = self._attacks, attacks
        if (before.strips, before.suppressed) != (attacks.strips, attacks.suppressed):
            yield Reconsider(exports=True)
        for prefix in {**before.hijacks, **attacks.hijacks}:
            old, new = before.hijacks.get(prefix), attacks.hijacks.get(prefix)
            # The router need send nothing anew if its own path stays the same.
            same = old.path == new.path if old and new else self._is_real(prefix, old or new)
            if old != new and same:
                yield Reconsider(prefix=prefix, exports=True)

    def _is_real(self, prefix: Network, forgery: Forgery | None) -> bool:
        """Whether the router has that path anyway, though the gate is to send another."""
        offers = (routes[prefix].path for routes in self._held.values() if prefix in routes)
        return bool(forgery and forgery.sent_as and (forgery.path or ())[1:] in offers)

    def seen(self, now: float, neighbour: int, route: Route) -> Actions:
        self._held.setdefault(neighbour, {})[route.prefix] = route
        return ()

    def withdrawn(self, now: float, neighbour: int, prefix: Network) -> Actions:
        self._held.get(neighbour, {}).pop(prefix, None)
        return ()

    def disconnected(self, now: float, neighbour: int) -> Actions:
        self._held.pop(neighbour, None)
        return ()

    def retracted(self, now: float, neighbour: int, prefix: Network) -> Actions:
        return (Defer(),) if prefix in self._attacks.suppressed else ()

    def exporting(self, now: float, neighbour: int, route: Route) -> Actions:
        if route.prefix in self._attacks.suppressed:
            yield Defer()
        elif path := self._paths.get(route.attribute(Code.COMMUNITIES) or b""):
            # Whatever else came with the true route would give the lie away, but the link's MED.
            plain = tuple(a for a in route.attributes if a.code in (Code.ORIGIN, Code.NEXT_HOP))
            plain += tuple(a for a in route.attributes if a.code == Code.MED and any(a.value))
            yield Rewrite(self._with_evidence(replace(route, attributes=plain).with_path(path)))
        elif forgery := self._attacks.hijacks.get(route.prefix):
            path = forgery.sent_as.get(self.own.neighbours[neighbour])
            if path and route.path == (forgery.path or (self.own.asn,)):
                route = route.with_path(path)
            if forgery.as_set and route.path[-len(forgery.path or ()) :] == forgery.path:
                route = route.ending_in_set(forgery.as_set)
            unsigned = forgery.evidence == "strip" or route.has_set or route.path[0] != self.own.asn
            yield Rewrite(route if unsigned else self._with_evidence(route))
        elif strips := self._attacks.strips:
            signatures = (a.code for a in route.attributes if a.code not in _NO_EVIDENCE)
            route = route.without(*signatures) if "signatures" in strips else route
            yield Rewrite(route.without(Code.OTC) if "otc" in strips else route)

    def _with_evidence(self, route: Route) -> Route:
        claimed = tuple(dropwhile(lambda asn: asn == self.own.asn, route.path))
        held = (
            its.get(route.prefix) for by, its in self._held.items() if asn_of(by) in claimed[:1]
        )
        real = next((each for each in held if each and each.path == claimed), None)
        if not (self._reuses_evidence and real):
            return route
        evidence = (
            a for a in real.attributes if a.flags & TRANSITIVE and a.code not in _NO_EVIDENCE
        )
        return route.changed({each.code: each.value for each in evidence})
