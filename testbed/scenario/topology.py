"""The `topology` section, and the graph that it describes."""

from collections.abc import Collection, Iterator
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from testbed.bgp.relationships import Role
from testbed.bgp.values import Asn, Ends
from testbed.inputs.errors import did_you_mean
from testbed.inputs.files import find_file
from testbed.inputs.invalid import Invalid
from testbed.inputs.shipped import shipped
from testbed.inputs.values import Impairment, OneOrMore, Section, Several
from testbed.topology.cut import cut, thinned
from testbed.topology.formats import read_topology
from testbed.topology.generate import barabasi_albert, tiered
from testbed.topology.graph import AsGraph, Edge, Pair, pair

AS_LIMIT = 50_000
LINK_LIMIT = 150_000

_LISTS = {"provider_customer": Role.CUSTOMER, "peers": Role.PEER, "links": Role.PLAIN}

# The keys that belong to each source of a graph, and the one it cannot do without.
_SOURCES = {
    "file": (("size", "around", "relationships", "providers", "peering"), None),
    "barabasi-albert": (("size", "attach", "relationships"), "size"),
    "tiered": (("tiers", "providers", "peering"), "tiers"),
}


class LinkImpairment(Impairment):
    @model_validator(mode="after")
    def _passes_something(self) -> Self:
        if self.loss == 1:
            raise Invalid("no session can form at 100% loss; use a silent fail event", "loss")
        return self


class OneLink(LinkImpairment):
    between: Ends


class Topology(Section):
    provider_customer: tuple[Ends, ...] = ()
    peers: tuple[Ends, ...] = ()
    links: tuple[Ends, ...] = ()
    link: LinkImpairment = Field(default_factory=LinkImpairment)
    per_link: tuple[OneLink, ...] = ()

    file: str | None = None
    around: Several[Asn] | None = None
    generator: Literal["barabasi-albert", "tiered"] | None = None
    size: Annotated[int, Field(ge=2, le=AS_LIMIT)] | None = None
    attach: Annotated[int, Field(ge=1, le=50)] | None = None
    relationships: bool | None = None
    tiers: OneOrMore[Annotated[int, Field(ge=1, le=AS_LIMIT)]] | None = None
    providers: Annotated[int, Field(ge=1, le=20)] | None = None
    peering: Annotated[int, Field(ge=0, le=20)] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.file is not None and self.generator:
            raise Invalid("a topology has a file or a generator, not both", "generator")
        source = "file" if self.file is not None else self.generator or ""
        allowed, needed = _SOURCES.get(source, ((), None))
        for key in sorted(self.model_fields_set):
            owners = [name for name, (keys, _) in _SOURCES.items() if key in keys]
            if owners and key not in allowed:
                raise Invalid(f"{key} goes only with {' or '.join(owners)}", key)
        if needed and getattr(self, needed) is None:
            raise Invalid(f"{source} needs the key {needed}", "generator")
        if self.around and not self.size:
            raise Invalid("around needs a size to cut to", "around")
        if not source and not any(self._inline()):
            raise ValueError(f"no links; give {', '.join(_LISTS)}, a file or a generator")
        return self

    @model_validator(mode="after")
    def _each_link_once(self) -> Self:
        first: dict[Pair, str] = {}
        for (a, b, _), key, index in self._inline():
            here = f"{key}[{index}]"
            if (earlier := first.setdefault(pair(a, b), here)) != here:
                raise Invalid(f"AS {a} and AS {b} are already linked by {earlier}", key, index)
        return self

    def _inline(self) -> Iterator[tuple[Edge, str, int]]:
        for key, role in _LISTS.items():
            for index, (a, b) in enumerate(getattr(self, key)):
                yield (a, b, role), key, index

    @cached_property
    def graph(self) -> AsGraph:
        """The inline links, which after `resolved` are all the links."""
        return AsGraph(edge for edge, _, _ in self._inline())

    @cached_property
    def _overrides(self) -> dict[Pair, OneLink]:
        return {pair(*one.between): one for one in self.per_link}

    def impairment(self, a: int, b: int) -> Impairment:
        one = self._overrides.get(pair(a, b))
        if one is None:
            return self.link
        own = one.model_fields_set - {"between"}
        return self.link.model_copy(update={key: getattr(one, key) for key in own})

    def resolved(self, named: Collection[int], seed: int, folder: Path) -> "Topology":
        """The same topology with every link written out. A cut keeps the `named` ASes."""
        graph = AsGraph([*self._source_edges(seed, folder), *self.graph.edges()])
        if self.file is not None and self.size:
            graph = self._cut(graph, self.size, named, seed)
        if self.file is not None and (self.providers or self.peering is not None):
            fewer = thinned(graph, self.providers, self.peering, seed)
            graph = AsGraph([*fewer.edges(), *self.graph.edges()])
        if len(graph) > AS_LIMIT:
            raise Invalid(f"{len(graph):,} ASes are over the limit of {AS_LIMIT:,}; set a size")
        edges = list(graph.edges())
        if len(edges) > LINK_LIMIT:
            raise Invalid(f"{len(edges):,} links are over the limit of {LINK_LIMIT:,}")
        self._refuse_cycle(graph)
        lists = {
            key: tuple((a, b) for a, b, its in edges if its is role) for key, role in _LISTS.items()
        }
        per_link = tuple(
            one.model_copy(update=dict(self.impairment(*one.between))) for one in self.per_link
        )
        return Topology.model_construct(None, **lists, link=self.link, per_link=per_link)  # type: ignore[arg-type]

    def _source_edges(self, seed: int, folder: Path) -> list[Edge]:
        if self.file is not None:
            return read_topology(
                find_file(self.file, folder, shipped("topologies")), self.relationships
            )
        if self.tiers:
            if not 2 <= sum(self.tiers) <= AS_LIMIT or self.tiers[0] > 100:
                raise Invalid(
                    f"the limits are 2 to {AS_LIMIT:,} ASes in all, and 100 in the top tier",
                    "tiers",
                )
            peering = 1 if self.peering is None else self.peering
            return tiered(self.tiers, self.providers or 2, peering, seed)
        if self.size:
            attach = self.attach or min(2, self.size - 1)
            if attach >= self.size:
                raise Invalid(f"attach must be less than the size, {self.size}", "attach")
            role = Role.PLAIN if self.relationships is False else Role.CUSTOMER
            return barabasi_albert(self.size, attach, seed, role)
        return []

    def _cut(self, graph: AsGraph, size: int, named: Collection[int], seed: int) -> AsGraph:
        for index, asn in enumerate(self.around or ()):
            if asn not in graph:
                hint = did_you_mean(asn, graph.ases)
                raise Invalid(f"AS {asn} is not in {self.file}{hint}", "around", index)
        kept = {*(self.around or ()), *self.graph.ases, *(asn for asn in named if asn in graph)}
        try:
            return cut(graph, size, kept, seed)
        except ValueError as error:
            raise Invalid(str(error), "size") from None

    def _refuse_cycle(self, graph: AsGraph) -> None:
        if cycle := graph.provider_cycle():
            steps = set(pairwise(cycle))
            written = [i for i, link in enumerate(self.provider_customer) if link in steps]
            raise Invalid(
                f"provider cycle: {' > '.join(map(str, cycle))}, each the provider of the next; "
                "turn one of these links round, or make it a peering",
                *(("provider_customer", written[-1]) if written else ("file",)),
            )
