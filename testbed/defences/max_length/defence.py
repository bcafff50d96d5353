from collections.abc import Iterator
from ipaddress import ip_network
from typing import Annotated

from pydantic import Field

from testbed.bgp.policy import PrefixRange, Term
from testbed.defences import (
    Actions,
    Announcement,
    Neighbour,
    Options,
    PublicFacts,
    Reject,
    Role,
    RouteFilter,
)


class Lengths(Options):
    ipv4: Annotated[int, Field(ge=1, le=32)] = 24
    """The longest prefix that passes."""
    ipv6: Annotated[int, Field(ge=1, le=128)] = 48
    """The same for IPv6."""


class MaxLength(RouteFilter[Lengths]):
    """FRR refuses prefixes that are too specific."""

    options_type = Lengths
    in_router = True
    only_origin = True

    @staticmethod
    def terms(records: None, options: Lengths, _: object) -> Iterator[Term]:
        for whole, most in (
            (ip_network("0.0.0.0/0"), options.ipv4),
            (ip_network("::/0"), options.ipv6),
        ):
            if most < whole.max_prefixlen:
                yield Term("refuse", prefixes=(PrefixRange(whole, most + 1, whole.max_prefixlen),))

    @staticmethod
    def judge(route: Announcement, sender: Neighbour, records: None, options: Lengths) -> Actions:
        if route.prefix.prefixlen > (options.ipv4 if route.prefix.version == 4 else options.ipv6):
            yield Reject("the prefix is too long")

    @classmethod
    def why_it_passes(
        cls, route: Announcement, leaked: bool, public: PublicFacts, options: Lengths
    ) -> str | None:
        if any(cls.judge(route, Neighbour(0, Role.PEER), None, options)):
            return None
        return "the attacked prefix is within its limit"
