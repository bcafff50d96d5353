"""One AS's verifier, and the records that all can look up."""

import random
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, PlainSerializer, PlainValidator, TypeAdapter

from testbed.defences.actions import Accuse, Actions, Demote, Reject
from testbed.defences.aspa.verification import Records, Validity, ramp, suspects, verify
from testbed.defences.charter import Charter, Founders
from testbed.defences.costs import note_costs, tally
from testbed.defences.interface import Defence, Options, OwnAs
from testbed.mistakes import Place
from testbed.record import Noted
from testbed.topology.graph import Role, without_repeats
from testbed.values import NONE_IS_EMPTY, Asn, ByAs, Several, Share, is_share, is_word
from testbed.wire.routes import Route

# Over a plain link each AS gives the other transit, which the draft calls mutual transit.
_UPSTREAMS = (Role.PROVIDER, Role.PLAIN)
_COSTS = tuple(validity.lower() for validity in Validity)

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


class Published(Charter):
    def __init__(self, founders: Founders, options: AspaOptions) -> None:
        graph, who = founders.graph, options.publishers
        if isinstance(who, float):  # drawn as the verifiers are, so the smaller is in the larger
            drawn = random.Random(f"{founders.seed} aspa").sample(graph.ases, len(graph))
            who = tuple(drawn[: int(who * len(graph) + 0.5)])
        self._verifiers = founders.ases
        self._records = {
            asn: frozenset(n for n, role in graph.neighbours(asn).items() if role in _UPSTREAMS)
            for asn in (founders.ases if who is None else who)
        } | {asn: frozenset(providers) for asn, providers in options.providers.items()}

    def facts(self) -> dict[str, Any]:
        return {"records": {str(a): sorted(self._records[a]) for a in sorted(self._records)}}

    def kits(self) -> dict[int, Records]:
        return dict.fromkeys(self._verifiers, self._records)


class Aspa(Defence[AspaOptions]):
    """Verifies paths against published lists of providers."""

    options_type = AspaOptions

    def __init__(self, own: OwnAs, options: AspaOptions) -> None:
        super().__init__(own, options)
        assert isinstance(own.kit, dict)
        self._records: Records = own.kit
        self._counts: Counter[str] = Counter()
        self._accused: set[tuple[object, ...]] = set()

    @classmethod
    def found(cls, founders: Founders, options: AspaOptions) -> Charter:
        return Published(founders, options)

    def importing(self, now: float, neighbour: int, route: Route) -> Actions:
        path = without_repeats(route.path)
        if self.own.asn in path:
            return  # a loop, which the router drops
        suspected, reason = [neighbour], ""
        downstream = self.own.neighbours[neighbour] in _UPSTREAMS
        validity = verify(path, self._records, downstream)
        if path[:1] != (neighbour,):
            reason = "its path does not begin with the AS that sent it"
        elif route.has_set:
            reason = "its path has an AS_SET"
        elif validity is Validity.INVALID:
            top = len(path) - ramp(path[::-1], self._records).most
            suspected = suspects(path, self._records, downstream)
            reason = (
                f"AS {path[top - 1]} is no provider of AS {path[top]}, yet the route rose later"
            )
        self._counts["invalid" if reason else validity.lower()] += 1
        if reason:
            yield Reject(reason) if self.options.invalid == "drop" else Demote(reason)
            if (key := (route.prefix, path)) not in self._accused:
                self._accused.add(key)
                facts = {"prefix": str(route.prefix), "path": route.path, "suspects": suspected}
                about = suspected[0] if len(suspected) == 1 else neighbour
                yield Accuse(about, f"{route.prefix} is invalid: {reason}", facts)

    def reporting(self, now: float, phase: int) -> Actions:
        yield note_costs(phase, self._counts, _COSTS)

    @classmethod
    def summarise(cls, notes: Sequence[Noted], end: float) -> dict[str, Any]:
        return tally(notes, _COSTS)
