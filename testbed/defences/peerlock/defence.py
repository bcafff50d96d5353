from collections.abc import Iterable, Iterator
from typing import ClassVar

from testbed.bgp.policy import PathPattern, Paths, Term
from testbed.defences import (
    Actions,
    Announcement,
    Asn,
    Labels,
    Neighbour,
    Options,
    PublicFacts,
    Reject,
    Role,
    RouteFilter,
)
from testbed.defences.base.rule import marked_receiver
from testbed.inputs.invalid import Place
from testbed.inputs.values import OneOrMore

Tier1 = frozenset[int]


class Protected(Options):
    common: ClassVar[tuple[str, ...]] = ("tier1",)

    tier1: OneOrMore[Asn] | None = None
    """The protected ASes; by default the graph's top clique."""

    def mentions(self) -> Iterable[tuple[int, Place]]:
        return [(asn, ("tier1", at)) for at, asn in enumerate(self.tier1 or ())]


class Peerlock(RouteFilter[Protected]):
    """FRR refuses a customer's route that has a tier-1 AS in its path."""

    options_type = Protected
    in_router = True
    senders = (Role.CUSTOMER,)

    @staticmethod
    def publish(public: PublicFacts, options: Protected) -> Tier1:
        return frozenset(options.tier1 or public.graph.top_clique)

    @staticmethod
    def terms(tier1: Tier1, *_: object) -> Iterator[Term]:
        through = (PathPattern(((asn,),), after_any=True, before_any=True) for asn in sorted(tier1))
        if tier1:
            yield Term("refuse", roles=(Role.CUSTOMER,), paths=Paths(tuple(through)))

    @staticmethod
    def labels(tier1: Tier1, options: Protected) -> Labels:
        return Labels(tier1, marked_receiver)

    @staticmethod
    def judge(route: Announcement, sender: Neighbour, tier1: Tier1, options: Protected) -> Actions:
        if found := tier1.intersection(route.path):
            yield Reject(f"AS {min(found)} is nobody's customer")
