from collections.abc import Collection, Mapping
from typing import Annotated, NamedTuple

from pydantic import Field

from testbed.bgp.addresses import covers, enclosing
from testbed.bgp.relationships import RESTRICTED
from testbed.defences import (
    Actions,
    Announcement,
    Blackhole,
    Blackholes,
    Neighbour,
    Network,
    Options,
    OwnAs,
    PublicFacts,
    Reconsider,
    Reject,
    Route,
    RouteFilter,
    Rule,
    Vrp,
)
from testbed.defences.base.setup import Holdings
from testbed.defences.rov.defence import is_invalid, why_invalid, why_valid


class Version(Options):
    version: Annotated[int, Field(ge=1, le=2)] = 1
    """Version 2 also announces a blackhole to customers, unless the invalid route came from one."""


class Rpki(NamedTuple):
    roas: frozenset[Vrp]
    holdings: Holdings


class Rovpp(Blackholes, RouteFilter[Version]):
    """ROV that discards the traffic which would still follow a hijack."""

    options_type = Version
    includes = ("rov",)
    only_origin = True

    def __init__(self, own: OwnAs, options: Version) -> None:
        super().__init__(own, options)
        self._next_hops: dict[Network, int | None] = {}
        self._invalid: set[Network] = set()

    @staticmethod
    def publish(public: PublicFacts, options: Version) -> Rpki:
        return Rpki(public.roas, public.holdings)

    @staticmethod
    def judge(route: Announcement, sender: Neighbour, rpki: Rpki, options: Version) -> Actions:
        if is_invalid(route, rpki.roas):
            announced = options.version == 2 and sender.role in RESTRICTED
            yield Blackhole(why_invalid(route, rpki.roas), announced)

    @staticmethod
    def standing_blackholes(roas: Collection[Vrp], options: Version) -> Mapping[Network, Blackhole]:
        """Non-routed prefixes, which a hijack of a covering prefix would draw."""
        routed = [roa for roa in roas if roa.asn]
        return {
            prefix: Blackhole("it is not to be routed", announced=options.version == 2)
            for prefix in (roa.prefix for roa in roas if not roa.asn)
            if not any(
                covers(r.prefix, prefix) and prefix.prefixlen <= r.max_length for r in routed
            )
        }

    @classmethod
    def rule(cls, public: PublicFacts, options: Version) -> Rule | None:
        return super().rule(public, options)

    def importing(self, now: float, neighbour: int, route: Route) -> Actions:
        for action in super().importing(now, neighbour, route):
            assert isinstance(action, Blackhole)
            self._invalid.add(route.prefix)
            yield action if self._is_hole(route.prefix, neighbour) else Reject(action.reason)

    def _is_hole(self, prefix: Network, neighbour: int) -> bool:
        """Whether the AS would send the prefix's traffic to the neighbour that has the hijack."""
        if any(covers(own, prefix) for own in self._records.holdings.get(self.own.asn, ())):
            return False
        hops = (self._next_hops.get(each) for each in enclosing(prefix) if each != prefix)
        return next(filter(None, hops), None) == neighbour

    def rerouted(self, now: float, prefix: Network, next_hop: int | None) -> Actions:
        self._next_hops[prefix] = next_hop
        inside = (each for each in self._invalid if each != prefix and covers(prefix, each))
        return [Reconsider(prefix=each) for each in inside]

    @classmethod
    def why_it_passes(
        cls, route: Announcement, leaked: bool, public: PublicFacts, options: Version
    ) -> str | None:
        if any(not roa.asn for roa in public.roas):
            return None
        return why_valid(route, leaked, public.roas)
