"""One AS's verifier, and the records that all can look up."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, Literal

from pydantic import Field

from testbed.bgp.relationships import OPPOSITE, Role
from testbed.bgp.values import ByAs
from testbed.defences.aspa.verification import Records, Validity, ramp, suspects, verify
from testbed.defences.base.actions import Accuse, Actions, Demote, Increment, Reject
from testbed.defences.base.parts import Reports
from testbed.defences.base.publishers import (
    UPSTREAMS,
    Providers,
    Publishing,
    TrueLists,
    true_lists,
    why_last_link_passes,
)
from testbed.defences.base.route_filter import Announcement, Neighbour, RouteFilter
from testbed.defences.base.rule import Labels
from testbed.defences.base.setup import PublicFacts, Published, Setup
from testbed.topology.graph import without_repeats
from testbed.topology.selection import adjusted


class AspaOptions(Publishing):
    common: ClassVar[tuple[str, ...]] = ("publishers", "providers")

    invalid: Literal["drop", "demote"] = "drop"
    """`drop` or `demote`."""
    providers: ByAs[Providers] = Field(default_factory=dict)
    """Records to add or replace, right or wrong, like `{777: [2], 1: none}`."""


def refusal(
    route: Announcement, sender: int, reason: str, suspected: list[int], how: str
) -> Actions:
    yield Increment("invalid")
    yield Reject(reason) if how == "drop" else Demote(reason)
    facts = {"prefix": str(route.prefix), "path": route.path, "suspects": suspected}
    about = suspected[0] if len(suspected) == 1 else sender
    yield Accuse(about, f"{route.prefix} is invalid: {reason}", facts)


def _denied_hops(sender: bool, receiver: bool, role: Role) -> int:
    """Whether a true record denies that the link leads up, and whether one that it leads down."""
    return (sender and OPPOSITE[role] not in UPSTREAMS) + 2 * (receiver and role not in UPSTREAMS)


class _Listed(Published):
    def facts(self) -> dict[str, Any]:
        return {"records": {str(a): sorted(self.records[a]) for a in sorted(self.records)}}


class Aspa(Reports, RouteFilter[AspaOptions]):
    """Verifies paths against published lists of providers."""

    options_type = AspaOptions
    counters = tuple(validity.lower() for validity in Validity)

    @staticmethod
    def publish(public: PublicFacts, options: AspaOptions) -> TrueLists:
        """All that are in the RPKI, for whichever defence they were published."""
        beside = [
            (replace(public, ases=ases, draw=draw), its)
            for (ases, its), draw in zip(public.deployed, public.draws, strict=True)
            if isinstance(its, AspaOptions) and its is not options
        ]
        publishers: Sequence[int] = ()
        for facts, its in (*beside, (public, options)):
            if public.aspas is None or its.publishers is not None:
                publishers = adjusted(publishers, its.who_publishes(facts))
        records = true_lists(public.graph, publishers, UPSTREAMS, public.standing_in)
        own = (its.providers for _, its in (*beside, (public, options)))
        for given in (public.aspas or {}, *own, public.changed_aspas):
            records |= {asn: None if its is None else frozenset(its) for asn, its in given.items()}
        return records

    @staticmethod
    def labels(records: TrueLists, options: AspaOptions) -> Labels | None:
        return Labels(records.publishers, _denied_hops, records.given)

    @staticmethod
    def judge(
        route: Announcement, sender: Neighbour, records: Records, options: AspaOptions
    ) -> Actions:
        path, suspected, reason = without_repeats(route.path), [sender.asn], ""
        downstream = sender.role in UPSTREAMS
        validity = verify(path, records, downstream)
        if path[:1] != (sender.asn,) and not sender.is_route_server:
            reason = "its path does not begin with the AS that sent it"
        elif route.has_set:
            reason = "its path has an AS_SET"
        elif validity is Validity.INVALID:
            top = len(path) - ramp(path[::-1], records).most
            suspected = suspects(path, records, downstream)
            reason = (
                f"AS {path[top - 1]} is no provider of AS {path[top]}, "
                "so the path is forged or leaked"
            )
        if reason:
            return refusal(route, sender.asn, reason, suspected, options.invalid)
        return (Increment(validity.lower()),)

    @classmethod
    def set_up(cls, public: PublicFacts, options: AspaOptions) -> Setup:
        return _Listed(public, lambda facts: cls.publish(facts, options))

    @classmethod
    def why_it_passes(
        cls, route: Announcement, leaked: bool, public: PublicFacts, options: AspaOptions
    ) -> str | None:
        path, records = without_repeats(route.path), cls.publish(public, options)
        if verify(path, records, False) is Validity.INVALID:
            return None
        if leaked:
            return (
                "no AS that passed the route to a peer or a customer before the leak publishes a "
                "record, so the path seems only to rise (see the option `publishers`)"
            )
        return why_last_link_passes(path, public.graph, records)
