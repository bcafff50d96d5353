"""The `topology` section, and the graph that it describes."""

import warnings
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import cached_property, lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    PlainSerializer,
    PlainValidator,
    TypeAdapter,
    model_validator,
)

from testbed.bgp.relationships import Role
from testbed.bgp.sites import asn_of, is_site, same_as, site
from testbed.bgp.values import Asn, ByAs, LinkEnds
from testbed.inputs.errors import BadInput, InputWarning, did_you_mean, quoted
from testbed.inputs.files import find_file
from testbed.inputs.invalid import Invalid
from testbed.inputs.shipped import shipped
from testbed.inputs.values import Impairment, OneOrMore, Section, Several, is_word, read_as
from testbed.paths.learnt import Learnt
from testbed.scenario.exchanges import (
    Exchange,
    peerings,
    refuse_clashes,
    server_sessions,
    servers_of,
)
from testbed.scenario.learnt_terms import LearntPolicy
from testbed.scenario.links import LinkImpairment, OneLink, note_role
from testbed.scenario.sites import (
    SiteNames,
    Sites,
    between_ases,
    no_such_site,
)
from testbed.topology import cache
from testbed.topology.arrays import as_arrays
from testbed.topology.cut import cut, thinned
from testbed.topology.download import caida_file, parse_month
from testbed.topology.formats import is_as_rel
from testbed.topology.generate import barabasi_albert, tiered
from testbed.topology.graph import LARGE, AsGraph, Edge, Pair, pair

AS_LIMIT = 50_000
LINK_LIMIT = 150_000

_RESOLVED = "is_resolved"  # so that a sweep's trials, which share it, do not check it again
LISTS = {"provider_customer": Role.CUSTOMER, "peers": Role.PEER, "links": Role.PLAIN}
_ALL_LISTS = LISTS | {"siblings": Role.PLAIN}

_INSTEAD = {
    "size": ", which need the whole graph; use sample",
    "links": "; give each link a relationship",
    "learnt": ", from which it is made; keep one of the two",
}

# The keys that belong to each source of a graph, and the one it cannot do without.
_SOURCES = {
    "file": (("size", "around", "relationships", "providers", "peering", "sha256"), None),
    "barabasi-albert": (("size", "attach", "relationships"), "size"),
    "tiered": (("tiers", "providers", "peering"), "tiers"),
}


def _sample(written: object) -> object:
    if is_word(written, "all"):
        return "all"
    if isinstance(written, list | tuple):
        return tuple(dict.fromkeys(TypeAdapter[Any](OneOrMore[Asn]).validate_python(written)))
    if not str(written).strip().isdecimal() or not 0 < int(str(written)[:20]) <= AS_LIMIT:
        raise ValueError(
            f"expected a size from 1 to {AS_LIMIT:,}, a list of ASes or all, not {quoted(written)}"
        )
    return int(str(written))


Sample = Annotated[
    int | tuple[int, ...] | Literal["all"],
    PlainValidator(_sample, json_schema_input_type=int | list[str | float] | Literal["all"]),
    PlainSerializer(lambda sample: list(sample) if isinstance(sample, tuple) else sample),
]


@lru_cache(maxsize=8)
def _overlaid(graph: AsGraph, edges: tuple[Edge, ...]) -> AsGraph:
    return graph.with_edges(edges) if edges else graph


@lru_cache(maxsize=4)
def _provider_cycle(graph: AsGraph) -> list[int] | None:
    return graph.provider_cycle()


class Topology(Section):
    provider_customer: tuple[LinkEnds, ...] = ()
    """Links, as `[provider, customer]`."""
    peers: tuple[LinkEnds, ...] = ()
    """Links between peers."""
    links: tuple[LinkEnds, ...] = ()
    """Links with no business relationship."""
    siblings: tuple[LinkEnds, ...] = ()
    """Links between ASes of one owner."""
    ixps: tuple[Exchange, ...] = ()
    """Exchanges, each with its route server's `asn` and from 2 to 500 `members`."""
    sites: ByAs[SiteNames] = Field(default_factory=dict)
    """By AS, the names of its 2 to 32 routers."""
    link: LinkImpairment = Field(default_factory=LinkImpairment)
    """The properties of every link, in each direction. Jitter is uniform, and can reorder
    packets."""
    per_link: tuple[OneLink, ...] = ()
    """The same for single links."""
    paths: Several[str] = ()
    """Files of AS paths that were seen before the event, from which policy is learnt."""
    learnt: Learnt = Field(default_factory=Learnt)
    """What was learnt from `paths`. A result has this in place of the files."""

    file: str | None = None
    """CAIDA as-rel, BRITE, GraphML or GML, plain or compressed. It is looked for from the
    scenario's folder, then among the shipped topologies."""
    caida: Annotated[str, read_as(parse_month), PlainSerializer(str)] | None = None
    """The month of a CAIDA graph to fetch, like `2024-06`."""
    sha256: Annotated[str, Field(pattern="^[0-9a-f]{64}$")] | None = None
    """The digest that the file must have."""
    sample: Sample | None = None
    """Builds only the routers that decide the routes of so many random ASes, of the ASes listed, or
    of `all`."""
    sample_links: Literal["likely", "all"] = "likely"
    """Builds the links that are `likely` to matter, or `all` the links among those routers."""
    around: Several[Asn] | None = None
    """The ASes that a cut to `size` must keep."""
    generator: Literal["barabasi-albert", "tiered"] | None = None
    """`barabasi-albert` or `tiered`. ASes are numbered from 1, providers first."""
    size: Annotated[int, Field(ge=2, le=AS_LIMIT)] | None = None
    """Cuts a file to this many ASes, or is the size of a `barabasi-albert` graph."""
    attach: Annotated[int, Field(ge=1, le=50)] | None = None
    """How many providers each new AS of a `barabasi-albert` graph takes; by default 2."""
    relationships: bool | None = None
    """`false` makes all links plain. With `true`, of the two ends of a file's plain link the one
    with more links is the provider, and equals are peers. By default a file keeps its own, and a
    generator gives them."""
    tiers: OneOrMore[Annotated[int, Field(ge=1, le=AS_LIMIT)]] | None = None
    """The ASes in each tier, like `[3, 8, 20]`. Those at the top all peer."""
    providers: Annotated[int, Field(ge=1, le=20)] | None = None
    """The most providers of an AS in a `tiered` graph, by default 2, or in a thinned cut."""
    peering: Annotated[int, Field(ge=0, le=20)] | None = None
    """The peers of an AS in a middle tier, by default 1, or in a thinned cut."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if _RESOLVED in vars(self):
            return self
        if self.has_file and self.generator:
            raise Invalid("a topology has a file or a generator, not both", "generator")
        if self.file is not None and self.caida:
            raise Invalid("caida names a file already; keep one of the two", "caida")
        if self.sample_links == "all" and not self.sample:
            raise Invalid("sample_links needs a sample", "sample_links")
        source = "file" if self.has_file else self.generator or ""
        allowed, needed = _SOURCES.get(source, ((), None))
        for key in sorted(self.model_fields_set):
            owners = [name for name, (keys, _) in _SOURCES.items() if key in keys]
            if owners and key not in allowed:
                raise Invalid(f"{key} goes only with {' or '.join(owners)}", key)
        if needed and getattr(self, needed) is None:
            raise Invalid(f"{source} needs the key {needed}", "generator")
        if self.around and not self.size:
            raise Invalid("around needs a size to cut to", "around")
        clashes = (
            "learnt",
            "ixps",
            "links",
            "siblings",
            "providers" * self.has_file,
            "size" * self.has_file,
        )
        for key in filter(None, (*clashes, "peering" * self.has_file)) if self.paths else ():
            if getattr(self, key) or (key == "peering" and self.peering is not None):
                raise Invalid(f"{key} does not go with paths{_INSTEAD.get(key, '')}", key)
        if self.learnt.routes and self.ixps:
            raise Invalid("ixps does not go with what is learnt from paths", "ixps")
        if not (source or self.ixps or self.paths or any(self._inline())):
            raise ValueError(f"no links; give {', '.join(LISTS)}, a file or a generator")
        return self

    @model_validator(mode="after")
    def _each_link_once(self) -> Self:
        if _RESOLVED in vars(self):
            return self
        first, roles = dict[Pair, str](), defaultdict[Pair, set[Role]](set)
        for index, each in enumerate(self.ixps):
            for at, member in enumerate(each.members):
                self._require_site(member, "ixps", index, "members", at)
        for (*ends, role), key, index in self._inline():
            for at, end in enumerate(ends):
                self._require_site(end, key, index, at)
            for a, b, _ in self._named_sites.meeting(ends[0], ends[1], role):
                if (
                    earlier := first.setdefault(pair(a, b), f"{key}[{index}]")
                ) != f"{key}[{index}]":
                    hint = "; for a second link, give one of them sites" * (not is_site(max(a, b)))
                    raise Invalid(
                        f"AS {a} and AS {b} are already linked by {earlier}{hint}", key, index
                    )
            if self.sites:
                note_role(roles, (asn_of(ends[0]), asn_of(ends[1]), role), key, index)
        return self

    def _require_site(self, router: int, *place: str | int) -> None:
        if is_site(router) and router not in self._named_sites.of(asn_of(router)):
            raise Invalid(no_such_site(router, self._named_sites), *place)

    @property
    def has_file(self) -> bool:
        """Once it is resolved, only a large graph has."""
        return self.file is not None or self.caida is not None

    def _inline(self) -> Iterator[tuple[Edge, str, int]]:
        for key, role in _ALL_LISTS.items():
            for index, (a, b) in enumerate(getattr(self, key)):
                yield (a, b, role), key, index

    @cached_property
    def direct(self) -> AsGraph:
        """The inline links; after `resolved`, all the links but those of exchanges."""
        edges = (edge for edge, _, _ in self._inline())
        return AsGraph(between_ases(edges) if self.sites else edges)

    @cached_property
    def graph(self) -> AsGraph:
        """The ASes that can follow each other in a path. No route server is among them."""
        return _overlaid(self.direct, tuple(peerings(self._exchanges_of_ases, self.direct)))

    @cached_property
    def sessions(self) -> AsGraph:
        """The ASes that have a BGP session with each other."""
        return _overlaid(self.direct, tuple(server_sessions(self._exchanges_of_ases)))

    @property
    def _exchanges_of_ases(self) -> list[Exchange]:
        own = ((asn_of(each.asn), dict.fromkeys(map(asn_of, each.members))) for each in self.ixps)
        return [Exchange.model_construct(asn=asn, members=(*its,)) for asn, its in own]

    @cached_property
    def _named_sites(self) -> Sites:
        return Sites({asn: tuple(site(asn, n) for n in its) for asn, its in self.sites.items()})

    @cached_property
    def exchanges(self) -> list[Exchange]:
        """With routers for ASes."""
        return [
            Exchange.model_construct(asn=server, members=(*self._named_sites.of_all(each.members),))
            for server, each in zip(servers_of(self.ixps), self.ixps, strict=True)
        ]

    def _listed_at_sites(self) -> dict[Pair, list[Edge]]:
        """By their ASes: the inline links of those that have sites."""
        found = defaultdict(list)
        for (a, b, role), _, _ in self._inline() if self.sites else ():
            if self.sites.keys() & (ends := pair(asn_of(a), asn_of(b))):
                found[ends].append((a, b, role))
        return found

    @cached_property
    def all_sites(self) -> Sites:
        """Route servers that share an ASN are among them, though no link joins those."""
        return self._named_sites.linked(self.direct, self._listed_at_sites(), self.exchanges)

    @cached_property
    def router_sessions(self) -> AsGraph:
        """As `sessions`, with sites for ASes. Those of one AS have links with no relationship."""
        sites = self.all_sites
        return sites.in_place_of_ases(self.sessions, sites.links) if sites else self.sessions

    @cached_property
    def router_graph(self) -> AsGraph:
        """As `graph`, likewise: the routers that can follow each other on a packet's way."""
        if not self.sites:
            return self.graph
        own = (e for e in self.all_sites.links if asn_of(e[0]) not in self.route_servers)
        direct = self.all_sites.in_place_of_ases(self.direct, own)
        return _overlaid(direct, tuple(peerings(self.exchanges, direct)))

    @cached_property
    def learnt_policy(self) -> LearntPolicy:
        return LearntPolicy(self.learnt, self.direct)

    @cached_property
    def route_servers(self) -> frozenset[int]:
        return frozenset(asn_of(each.asn) for each in self.ixps)

    def servers_between(self, a: int, b: int) -> list[int]:
        return [e.asn for e in self._exchanges_of_ases if a in e.members and b in e.members]

    @cached_property
    def _overrides(self) -> dict[Pair, OneLink]:
        return {ends: one for one in self.per_link for ends in self.all_sites.between(*one.between)}

    def impairment(self, a: int, b: int) -> Impairment:
        return self._impairment(one) if (one := self._overrides.get(pair(a, b))) else self.link

    def _impairment(self, one: OneLink) -> Impairment:
        own = one.model_fields_set & LinkImpairment.model_fields.keys()
        return self.link.model_copy(update={key: getattr(one, key) for key in own})

    def cost(self, a: int, b: int) -> int:
        """Between two sites of one AS. By default it is their delay in milliseconds."""
        given = (one := self._overrides.get(pair(a, b))) and one.cost
        return given or max(1, round(1000 * self.impairment(a, b).delay))

    @cached_property
    def meds(self) -> dict[tuple[int, int], int]:
        """By the router that sends one, and that which hears it."""
        return {
            (sender, other): med
            for ends, one in self._overrides.items()
            for named, med in (one.med or {}).items()
            for sender, other in (ends, ends[::-1])
            if same_as(sender, named)
        }

    @cached_property
    def hearing_meds(self) -> frozenset[int]:
        """The ASes that are sent one."""
        return frozenset(asn_of(router) for _, router in self.meds)

    def resolved(
        self, named: Collection[int], seed: int, folder: Path, sources: Collection[int] = ()
    ) -> "Topology":
        """With every link written out, or for a large file its digest.

        A cut keeps the `named` ASes, and the routes of the `sources` are learnt from the paths.
        """
        if _RESOLVED in vars(self):
            return self
        taught = self._taught(seed, folder, sources) if self.paths else self
        vars(resolved := taught._resolved(named, seed, folder))[_RESOLVED] = True
        _ = resolved.all_sites
        return resolved

    def _taught(self, seed: int, folder: Path, sources: Collection[int]) -> "Topology":
        """With what its paths show in place of them. The links that it lists stay as they are."""
        from testbed.paths.files import read_paths  # the readers are slow to import
        from testbed.paths.learning import learn

        graph = self._read(folder)[0] if self.has_file else AsGraph(self._generated(seed))
        self._refuse_cycle(graph := _overlaid(graph, tuple(self.direct.edges())))
        if len(graph) and as_arrays(graph).plain_ends:
            raise Invalid("nothing can be learnt where links have no relationship", "paths")
        try:
            seen = read_paths([find_file(name, folder) for name in self.paths], sources)
        except Invalid as invalid:
            raise Invalid(str(invalid), "paths") from None
        if not (seen.paths or seen.others):
            raise Invalid("there is no path of two or more ASes in it", "paths")
        if seen.others and not len(graph):
            raise Invalid(
                "a whole table's relationships cannot be told from it; add caida or file", "paths"
            )
        edges, learnt, left_out = learn(
            graph, seen, (pair(a, b) for a, b, _ in self.direct.edges())
        )
        if left_out:
            cause = "contradict commoner ones, or the links that the scenario lists"
            warnings.warn(f"{left_out:,} of the paths {cause}, and are left out", InputWarning, 2)
        keys = {key: getattr(self, key) for key in Topology.model_fields}
        for key, role in LISTS.items():
            keys[key] += tuple((a, b) for a, b, its in edges if its is role)
        keys.update(paths=(), learnt=learnt)
        return Topology.model_construct(None, **keys)

    def as_data(self) -> dict[str, Any]:
        data = self.model_dump(mode="json", by_alias=True, exclude_defaults=True)
        for written, one in zip(data.get("per_link", ()), self.per_link, strict=True):
            written |= one.model_dump(mode="json", exclude_none=True)  # a zero overrides too
        return data

    def _resolved(self, named: Collection[int], seed: int, folder: Path) -> "Topology":
        if not self.has_file:
            graph = AsGraph([*self._generated(seed), *self.direct.edges()])
            return self.written_out(self._with_servers(graph))
        graph, reference = self._read(folder)
        if more := self._siblings_of_file(graph, folder):
            longer = {key: getattr(self, key) for key in Topology.model_fields}
            longer["siblings"] += more
            return Topology.model_construct(None, **longer)._resolved(named, seed, folder)
        graph = _overlaid(graph, tuple(self.direct.edges()))
        if self.size:
            graph = self._cut(graph, self.size, named, seed)
        if thins := self.providers or self.peering is not None:
            fewer = thinned(graph, self.providers, self.peering, seed)
            graph = AsGraph([*fewer.edges(), *self.direct.edges()])
        sessions = self._with_servers(graph)
        if self.size or thins or not reference:
            return self.written_out(sessions)
        whole = self.model_copy(update=reference | {"per_link": self._per_link()})
        for cached in vars(whole).keys() - Topology.model_fields.keys():
            del vars(whole)[cached]
        vars(whole).update(direct=graph, sessions=sessions)
        return whole

    def _siblings_of_file(self, graph: AsGraph, folder: Path) -> tuple[Pair, ...]:
        """They are the only plain links of an as-rel file. Those that are listed are left out."""
        if self.relationships is not None or not as_arrays(graph).plain_ends:
            return ()
        ends = ((a, b) for a, b, role in graph.edges() if role is Role.PLAIN)
        new = tuple(
            (a, b) for a, b in ends if a not in self.direct or b not in self.direct.neighbours(a)
        )
        with suppress(BadInput, Invalid):  # a machine may have a large graph, and not its file
            return new if new and is_as_rel(self._path(folder)) else ()
        return ()

    @cached_property
    def siblings_of(self) -> dict[int, frozenset[int]]:
        graph = AsGraph(between_ases((a, b, Role.PLAIN) for a, b in self.siblings))
        return {asn: frozenset(graph.neighbours(asn)) for asn in graph}

    def _path(self, folder: Path) -> Path:
        if self.caida:
            return caida_file(self.caida)
        return find_file(self.file or "", folder, shipped("topologies"))

    def _with_servers(self, graph: AsGraph) -> AsGraph:
        self._refuse_cycle(graph)
        refuse_clashes(self.ixps, graph)
        return _overlaid(graph, tuple(server_sessions(self._exchanges_of_ases)))

    def written_out(self, graph: AsGraph) -> "Topology":
        """With those sessions in place of its own."""
        if len(graph) > AS_LIMIT:
            raise Invalid(f"{len(graph):,} ASes are over the limit of {AS_LIMIT:,}; set a size")
        if graph.link_count > LINK_LIMIT:
            raise Invalid(f"{graph.link_count:,} links are over the limit of {LINK_LIMIT:,}")
        edges = [edge for edge in graph.edges() if edge[0] not in self.route_servers]
        if listed := self._listed_at_sites():
            edges = [each for edge in edges for each in listed.get(pair(*edge[:2]), [edge])]
        keys: dict[str, Any] = {
            key: tuple((a, b) for a, b, its in edges if its is role) for key, role in LISTS.items()
        }
        if siblings := {pair(*ends) for ends in self.siblings}:
            plain = keys["links"]
            keys["siblings"] = tuple(ends for ends in plain if pair(*ends) in siblings)
            keys["links"] = tuple(ends for ends in plain if pair(*ends) not in siblings)
        keys["ixps"] = tuple(
            Exchange(asn=each.asn, members=sorted(m for m in each.members if asn_of(m) in laid))
            for each in self.ixps
            if (laid := asn_of(each.asn) in graph and graph.neighbours(asn_of(each.asn)))
        )
        keys |= {"link": self.link, "per_link": self._per_link(), "learnt": self.learnt}
        keys |= {"sample": self.sample, "sample_links": self.sample_links, "sites": self.sites}
        return Topology.model_construct(None, **keys)

    def _per_link(self) -> tuple[OneLink, ...]:
        return tuple(one.model_copy(update=dict(self._impairment(one))) for one in self.per_link)

    def _read(self, folder: Path) -> tuple[AsGraph, dict[str, Any]]:
        """The file's graph, and if that is large, the keys by which it is found again."""
        if self.sha256 and (graph := cache.cached(self.sha256, self.relationships)):
            return graph, {"sha256": self.sha256}
        path = self._path(folder)
        keys = {} if self.caida else {"file": str(path.resolve())}
        if self.sha256 not in (None, digest := cache.digest_of(path)):
            raise Invalid(f"{path} is another file, whose digest is {digest}", "sha256")
        graph = cache.read_graph(path, self.relationships)
        return graph, keys | {"sha256": digest} if len(graph) > LARGE else {}

    def _generated(self, seed: int) -> list[Edge]:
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
                raise Invalid(
                    f"AS {asn} is not in {self.file or self.caida}{hint}", "around", index
                )
        named = {*named, *(asn for each in self.ixps for asn in each.members)}
        kept = {*(self.around or ()), *self.direct.ases, *(asn for asn in named if asn in graph)}
        try:
            return cut(graph, size, kept, seed)
        except ValueError as error:
            raise Invalid(str(error), "size") from None

    def _refuse_cycle(self, graph: AsGraph) -> None:
        if cycle := _provider_cycle(graph):
            steps = set(pairwise(cycle))
            written = [i for i, link in enumerate(self.provider_customer) if link in steps]
            raise Invalid(
                f"provider cycle: {' > '.join(map(str, cycle))}, each the provider of the next; "
                "turn one of these links round, or make it a peering",
                *(("provider_customer", written[-1]) if written else ("file",)),
            )
