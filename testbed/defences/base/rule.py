"""What a defence does to settled routes, which is all that the model can know of it."""

from typing import Any, NamedTuple

from testbed.bgp.addresses import Network
from testbed.bgp.relationships import Role
from testbed.defences.base.actions import Actions


class Source(NamedTuple):
    """The announcement, hijack or lie with which a route began."""

    path: tuple[int, ...]  # from the AS that made it up
    rightful: bool = False
    unsigned: bool = False  # on purpose
    held: tuple["SettledRoute", ...] = ()  # what that AS had been offered, if a defence signs


class SettledRoute(NamedTuple):
    prefix: Network
    path: tuple[int, ...]  # the sender first, and the origin last
    source: Source

    @property
    def crossed(self) -> tuple[int, ...]:
        """The ASes that have really sent it, in that order."""
        return self.path[len(self.path) - len(self.source.path) :: -1]


class Rule:
    """It passes every route, unless a method is replaced."""

    only_origin = False  # it reads no more than a route's prefix and origin, and so is asked less

    def judge(self, route: SettledRoute, sender: Role, options: Any) -> Actions:
        """At an AS that runs the defence. It may `Reject` or `Demote` the route."""
        return ()

    def withholds(self, route: SettledRoute, receiver: Role) -> bool:
        """Whether its sender, which runs the defence, keeps it from a neighbour in this role."""
        return False

    def depends_on_time(self, before: Source, after: Source) -> bool:
        """Whether it matters that the source has since been offered other routes."""
        return False
