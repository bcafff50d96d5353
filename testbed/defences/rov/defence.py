from collections.abc import Iterator
from typing import Literal

from testbed.bgp import marks
from testbed.bgp.addresses import Network, PrefixTable
from testbed.bgp.policy import Term
from testbed.bgp.vrps import Vrp
from testbed.defences import Announcement, Neighbour, Options, PublicFacts, RouteFilter, UsesRoas
from testbed.defences.base.actions import Actions, Demote, Reject

Roas = frozenset[Vrp]


_tables: dict[int, tuple[object, list[Vrp], PrefixTable]] = {}
"""By identity, since comparing two sets of ROAs takes as long as searching one."""


def covering_roas(prefix: Network, roas: Roas) -> list[Vrp]:
    if id(roas) not in _tables:
        if len(_tables) >= 8:
            del _tables[next(iter(_tables))]
        listed = list(roas)
        _tables[id(roas)] = roas, listed, PrefixTable(enumerate(roa.prefix for roa in listed))
    _, listed, table = _tables[id(roas)]
    return [listed[at] for each in table.covering(prefix) for at in each]


def is_invalid(route: Announcement, roas: Roas) -> bool:
    """RFC 6811, section 2. A path that has an AS_SET has no origin."""
    origin = None if route.has_set else route.path[-1]
    covering = covering_roas(route.prefix, roas)
    allowed = {roa.asn for roa in covering if route.prefix.prefixlen <= roa.max_length}
    return bool(covering) and origin not in allowed


def why_invalid(route: Announcement, roas: Roas) -> str:
    origin = None if route.has_set else route.path[-1]
    if any(roa.asn == origin for roa in covering_roas(route.prefix, roas)):
        return "it is invalid, since its origin's ROA allows no prefix so long"
    return "its origin is invalid"


def why_valid(route: Announcement, leaked: bool, roas: Roas) -> str | None:
    if leaked:
        return "it checks only origins, and a leak keeps the true one"
    if not covering_roas(route.prefix, roas):
        return "no ROA covers the attacked prefix (see the key `roas`)"
    if is_invalid(route, roas):
        return None
    return "a ROA allows the origin that the attacker claims, and it checks no more of the path"


class RovOptions(Options):
    invalid: Literal["drop", "demote"] = "drop"
    """`drop`, or `demote`, which does not stop a more specific hijack."""


class Rov(UsesRoas, RouteFilter[RovOptions]):
    """FRR validates origins against the scenario's ROAs."""

    options_type = RovOptions
    in_router = True
    only_origin = True

    @staticmethod
    def publish(public: PublicFacts, options: RovOptions) -> Roas:
        return public.roas

    @staticmethod
    def terms(roas: Roas, options: RovOptions, _: object) -> Iterator[Term]:
        demote = Term("continue", invalid=True, add=(marks.DEMOTED,))
        yield Term("refuse", invalid=True) if options.invalid == "drop" else demote

    @staticmethod
    def judge(route: Announcement, sender: Neighbour, roas: Roas, options: RovOptions) -> Actions:
        if is_invalid(route, roas):
            yield (Reject if options.invalid == "drop" else Demote)(why_invalid(route, roas))

    @classmethod
    def why_it_passes(
        cls, route: Announcement, leaked: bool, public: PublicFacts, options: RovOptions
    ) -> str | None:
        return why_valid(route, leaked, public.roas)
