"""Who publishes a defence's records, and the records that are true of the graph."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Final, Literal

from pydantic import BeforeValidator, PlainSerializer, PlainValidator, TypeAdapter

from testbed.bgp.asn import is_as_0
from testbed.bgp.relationships import OPPOSITE, Role
from testbed.bgp.values import Asn
from testbed.defences.base.defence import Options
from testbed.defences.base.setup import PublicFacts
from testbed.inputs.invalid import Place
from testbed.inputs.values import NONE_IS_EMPTY, Several, Share, is_share, is_word
from testbed.topology.graph import AsGraph, Edge
from testbed.topology.selection import adjusted, as_set

# Over a plain link each AS gives the other transit.
UPSTREAMS = (Role.PROVIDER, Role.PLAIN)

Ases = Annotated[Several[Asn], NONE_IS_EMPTY]
Lists = Mapping[int, frozenset[int]]
"""The ASes that each publisher has listed."""


def _without_as_0(written: object) -> object:
    if isinstance(written, list | tuple):
        return [asn for asn in written if not is_as_0(asn)]
    return () if is_as_0(written) else written


Providers = Annotated[Ases, BeforeValidator(_without_as_0)]
"""In an ASPA record, where AS 0 stands for no provider."""

ADOPTERS: Final = "adopters"
_Publishers = float | tuple[int, ...] | Literal["adopters"]


def _who(written: object) -> _Publishers:
    if is_word(written, ADOPTERS):
        return ADOPTERS
    if is_word(written, "all"):
        return 1.0
    return TypeAdapter[Any](Share if is_share(written) else Ases).validate_python(written)  # type: ignore[no-any-return]


def _as_data(who: _Publishers) -> object:
    if isinstance(who, float):
        return f"{who * 100:.12g}%"
    return who if who == ADOPTERS else list(who)


_Who = Annotated[
    _Publishers,
    PlainValidator(_who, json_schema_input_type=str | int | list[str | float]),
    PlainSerializer(_as_data),
]


class TrueLists(Lists):
    """The lists that the graph gives the `publishers`, but where others are `given`, or None.

    Each is made when it is read, since few of a large graph's ever are.
    """

    def __init__(
        self,
        graph: AsGraph,
        publishers: Collection[int],
        roles: tuple[Role, ...],
        given: Mapping[int, frozenset[int] | None],
    ) -> None:
        self._graph, self.publishers, self._roles, self.given = graph, publishers, roles, given

    def __contains__(self, asn: Any) -> bool:
        if asn in self.given:
            return self.given[asn] is not None
        return asn in self._graph and asn in self.publishers

    def __getitem__(self, asn: int) -> frozenset[int]:
        if asn not in self:
            raise KeyError(asn)
        its = self.given.get(asn)
        return _true_list(self._graph, asn, self._roles) if its is None else its

    def __iter__(self) -> Iterator[int]:
        return filter(self.__contains__, sorted({*self.publishers, *self.given}))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __or__(self, given: Mapping[int, frozenset[int] | None]) -> "TrueLists":
        return TrueLists(self._graph, self.publishers, self._roles, {**self.given, **given})

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


@lru_cache(maxsize=1 << 14)
def _true_list(graph: AsGraph, asn: int, roles: tuple[Role, ...]) -> frozenset[int]:
    return frozenset(other for role in roles for other in graph.having_role(asn, role))


def true_lists(
    graph: AsGraph, ases: Iterable[int], roles: Iterable[Role] = Role, beside: Iterable[Edge] = ()
) -> TrueLists:
    """For each of the ASes but route servers, its neighbours in these roles.

    The relationships `beside` those of the graph, such as a backup's, count as well.
    """
    given: dict[int, frozenset[int] | None] = {}
    lists = TrueLists(graph, as_set(ases), roles := tuple(roles), given)
    for a, b, role in beside:
        for asn, neighbour, its in ((a, b, role), (b, a, OPPOSITE[role])):
            if asn in lists and its in roles:
                given[asn] = lists[asn] | {neighbour}
    return lists


class Publishing(Options):
    common: ClassVar[tuple[str, ...]] = ("publishers",)

    publishers: _Who | None = None
    """Who publishes a record: a list, a share, `adopters`, `all` or `none`. By default the adopters
    do, and every holder that has a ROA."""

    @property
    def draws(self) -> bool:
        return isinstance(self.publishers, float)

    def mentions(self) -> Iterable[tuple[int, Place]]:
        listed = self.publishers if isinstance(self.publishers, tuple) else ()
        return [(asn, ("publishers", at)) for at, asn in enumerate(listed)]

    def who_publishes(self, public: PublicFacts) -> Sequence[int]:
        """A share is drawn as the adopters are, so the smaller is in the larger."""
        if self.publishers is None:
            return adjusted(public.ases, sorted(public.holders_with_roas))
        if not isinstance(self.publishers, float):
            return public.ases if self.publishers == ADOPTERS else self.publishers
        from testbed.topology.choice import choose  # numpy is slow to import

        return choose(public.graph, public.draw, self.publishers)


def why_last_link_passes(
    path: Sequence[int], graph: AsGraph, records: Collection[int]
) -> str | None:
    """For a defence that checks links against `records`. The path has no repeats."""
    if len(path) == 1:
        return "it checks links and not origins, so it needs `rov` beside it"
    if len(path) == 2 and path[1] not in records and path[1] not in graph.neighbours(path[0]):
        return (
            "the victim publishes no record, so nothing contradicts the forged link to it "
            "(see the option `publishers`)"
        )
    return None
