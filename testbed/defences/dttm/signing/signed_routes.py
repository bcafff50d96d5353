"""The signed routes that an AS has out, and those that it holds: what it revokes, and rechecks."""

from collections.abc import Iterator

from testbed.bgp.update import Key, prefix_of
from testbed.defences import Actions, Reconsider
from testbed.defences.dttm.signing.evidence import read_hops
from testbed.defences.dttm.signing.revocation import Revocations
from testbed.defences.dttm.signing.verification import Claim, Unknown


class SignedRoutes:
    def __init__(self, asn: int, signers: frozenset[int], revocations: Revocations) -> None:
        self._asn, self._signers, self._revocations = asn, signers, revocations
        # By neighbour, then prefix.
        self._held: dict[int, dict[Key, Claim]] = {}
        self._sent: dict[int, dict[Key, Claim]] = {}
        self._renewed: dict[int, set[Key]] = {}

    def accepted(self, neighbour: int, claim: Claim) -> Actions:
        self._held.setdefault(neighbour, {})[claim.prefix] = claim
        renewed = self._renewed.get(neighbour)
        if renewed is None or claim.prefix in renewed:
            return ()
        # From a neighbour that does not sign, a route comes back just as it was. The router may
        # then send nothing anew, and leave out the signatures that the lost session revoked.
        renewed.add(claim.prefix)
        return (Reconsider(prefix=prefix_of(claim.prefix), exports=True),)

    def dropped(self, neighbour: int, prefix: Key) -> None:
        self._held.get(neighbour, {}).pop(prefix, None)

    def sent(self, now: float, neighbour: int, prefix: Key, claim: Claim | None) -> Actions:
        """A route, signed or not, has replaced the one before."""
        routes = self._sent.setdefault(neighbour, {})
        before = routes.pop(prefix, None)
        if claim:
            routes[prefix] = claim
        # A transit route is replaced too often to revoke it each time; the old one still exists.
        own = before and before.travelled[0] == self._asn
        if before and own and not (claim and claim.travelled == before.travelled):
            return self._revocations.revoke(now, neighbour, prefix)
        return ()

    def retracted(self, now: float, neighbour: int, prefix: Key) -> Actions:
        if not (claim := self._sent.get(neighbour, {}).pop(prefix, None)):
            return ()
        try:
            if self._revocations.against(claim, read_hops(claim.route or b"")):
                return ()  # the cause has a notice already
        except Unknown:
            pass
        return self._revocations.revoke(now, neighbour, prefix)

    def disconnected(self, now: float, neighbour: int) -> Actions:
        had_routes = [table.pop(neighbour, None) for table in (self._held, self._sent)]
        if had_routes == [None, None]:
            return ()
        if neighbour not in self._signers:
            self._renewed[neighbour] = set()
        return self._revocations.revoke(now, neighbour, None)

    def revoked(self, signers: set[int]) -> Iterator[Reconsider]:
        """The routes still held against which these ASes have notices."""
        for neighbour, routes in self._held.items():
            for prefix, claim in routes.items():
                if not signers.isdisjoint(claim.travelled) and any(
                    self._revocations.bearing_on(claim, read_hops(claim.route or b""))
                ):
                    yield Reconsider(neighbour, prefix_of(prefix))
