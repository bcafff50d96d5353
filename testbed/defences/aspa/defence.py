"""One AS's verifier, and the records that all can look up."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, PlainSerializer, PlainValidator, TypeAdapter

from testbed.bgp.relationships import Role
from testbed.bgp.values import Asn, ByAs
from testbed.defences.aspa.verification import Records, Validity, ramp, suspects, verify
from testbed.defences.base.actions import Accuse, Actions, Demote, Increment, Reject
from testbed.defences.base.defence import Options
from testbed.defences.base.parts import Reports
from testbed.defences.base.route_filter import Announcement, Neighbour, RouteFilter
from testbed.defences.base.setup import PublicFacts, Published, Setup
from testbed.inputs.invalid import Place
from testbed.inputs.values import NONE_IS_EMPTY, Several, Share, is_share, is_word
from testbed.topology.graph import AsGraph, without_repeats

# Over a plain link each AS gives the other transit, which the draft calls mutual transit.
_UPSTREAMS = (Role.PROVIDER, Role.PLAIN)

_Ases = Annotated[Several[Asn], NONE_IS_EMPTY]


def _who(written: object) -> float | tuple[int, ...]:
    if is_word(written, "all"):
        return 1.0
    return TypeAdapter[Any](Share if is_share(written) else _Ases).validate_python(written)  # type: ignore[no-any-return]


_Who = Annotated[
    float | tuple[int, ...],
    PlainValidator(_who, json_schema_input_type=str | int | list[str | float]),
    PlainSerializer(lambda who: list(who) if isinstance(who, tuple) else f"{who * 100:.12g}%"),
]


class AspaOptions(Options):
    common: ClassVar[tuple[str, ...]] = ("publishers", "providers")

    invalid: Literal["drop", "demote"] = "drop"
    publishers: _Who | None = None  # None: those who verify
    providers: ByAs[_Ases] = Field(default_factory=dict)

    def mentions(self) -> Iterable[tuple[int, Place]]:
        listed = self.publishers if isinstance(self.publishers, tuple) else ()
        return [(asn, ("publishers", at)) for at, asn in enumerate(listed)]


@lru_cache(maxsize=1)
def _true_records(graph: AsGraph) -> Records:
    return {
        asn: frozenset(other for role in _UPSTREAMS for other in graph.having_role(asn, role))
        for asn in graph.ases
    }


class _Listed(Published):
    def facts(self) -> dict[str, Any]:
        return {"records": {str(a): sorted(self.records[a]) for a in sorted(self.records)}}


class Aspa(Reports, RouteFilter[AspaOptions]):
    """Verifies paths against published lists of providers."""

    options_type = AspaOptions
    counters = tuple(validity.lower() for validity in Validity)

    @staticmethod
    def publish(public: PublicFacts, options: AspaOptions) -> Records:
        graph, who = public.graph, options.publishers
        if isinstance(who, float):  # drawn as the verifiers are, so the smaller is in the larger
            from testbed.topology.choice import choose  # numpy is slow to import

            who = choose(graph, f"{public.seed} aspa", who)
        true = _true_records(graph)
        return {asn: true[asn] for asn in (public.ases if who is None else who)} | {
            asn: frozenset(providers) for asn, providers in options.providers.items()
        }

    @staticmethod
    def judge(
        route: Announcement, sender: Neighbour, records: Records, options: AspaOptions
    ) -> Actions:
        path, suspected, reason = without_repeats(route.path), [sender.asn], ""
        downstream = sender.role in _UPSTREAMS
        validity = verify(path, records, downstream)
        if path[:1] != (sender.asn,):
            reason = "its path does not begin with the AS that sent it"
        elif route.has_set:
            reason = "its path has an AS_SET"
        elif validity is Validity.INVALID:
            top = len(path) - ramp(path[::-1], records).most
            suspected = suspects(path, records, downstream)
            reason = (
                f"AS {path[top - 1]} is no provider of AS {path[top]}, yet the route rose later"
            )
        yield Increment("invalid" if reason else validity.lower())
        if reason:
            yield Reject(reason) if options.invalid == "drop" else Demote(reason)
            facts = {"prefix": str(route.prefix), "path": route.path, "suspects": suspected}
            about = suspected[0] if len(suspected) == 1 else sender.asn
            yield Accuse(about, f"{route.prefix} is invalid: {reason}", facts)

    @classmethod
    def set_up(cls, public: PublicFacts, options: AspaOptions) -> Setup:
        return _Listed(public, lambda facts: cls.publish(facts, options))
