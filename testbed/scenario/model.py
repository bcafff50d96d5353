"""The scenario as a whole."""

from bisect import bisect_right
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PlainSerializer, PlainValidator, model_validator

from testbed.bgp.addresses import Address, Network, covers
from testbed.bgp.communities import BLACKHOLE
from testbed.bgp.sites import asn_of
from testbed.bgp.values import AsesOrAll, ByAs, ByAsOrSite, Prefix, Watched
from testbed.defences import Blackhole, Blackholes, Defence, RouteFilter
from testbed.defences.base.publishers import Providers
from testbed.defences.base.setup import PublicFacts, Setup, by_holder
from testbed.defences.registry import find
from testbed.inputs.errors import did_you_mean, quoted
from testbed.inputs.invalid import Invalid
from testbed.inputs.values import Duration, OneOrMore, Section, Several, Text
from testbed.scenario import shared
from testbed.scenario.deployment import BIRD, Deployment, read_defences, read_routers
from testbed.scenario.events import Announce, Event
from testbed.scenario.expect import Expectation
from testbed.scenario.policy import Preference, Ranking, Withheld
from testbed.scenario.real import Observed, RealPrefixes, to_real
from testbed.scenario.real_origins import with_lab_prefixes
from testbed.scenario.roas import Roas, payloads
from testbed.scenario.rpki import Rpki
from testbed.scenario.services import Services
from testbed.scenario.sites import Sites
from testbed.scenario.situation import Situation
from testbed.scenario.topo import to_topo
from testbed.scenario.topology import Topology
from testbed.scenario.weights import Weights
from testbed.topology.arrays import as_arrays
from testbed.topology.graph import AsGraph, Edge, Pair, pair
from testbed.topology.selection import adjusted
from testbed.topology.ties import TieOrder, tie_order

START = "start"


def _whole_seconds(low: int, high: int) -> AfterValidator:
    def check(seconds: float) -> float:
        if seconds % 1 or not low <= seconds <= high:
            raise ValueError(f"FRR takes this timer in whole seconds, from {low}s to {high}s")
        return seconds

    return AfterValidator(check)


Clock = Literal["lab", "wall"]


class Settings(Section):
    """What is left out here is filled in when the scenario is resolved."""

    mrai: Annotated[Duration, _whole_seconds(0, 600)] = 0.0
    """The minimum route advertisement interval, in whole seconds."""
    keepalive: Annotated[Duration, _whole_seconds(1, 21845)] = 60.0
    """If only this or `hold_time` is given, the hold time is three keepalives."""
    hold_time: Annotated[Duration, _whole_seconds(3, 65535)] = 180.0
    """BGP's hold time."""
    timeout: Duration = 60.0
    """How long a phase may take to settle. The default is 60 s, plus 20 times the sum of MRAI and
    the slowest delay, plus any wait for a hold timer, a defence or a validator."""
    probes: Annotated[int, Field(ge=1, le=10_000)] = 1
    """Packets for each AS, address and phase; by default 1, or 20 if anything has loss."""
    prefix_per_as: bool = False
    """Gives each AS without `origins` a /24."""
    cold_start: bool = False
    """Links come up with the start phase, whose time then includes session set-up."""
    clock: Clock = "lab"
    """The `lab` keeps its own time, or the host's `wall` clock does."""
    ties: Literal["lowest", "random"] | None = None
    """The neighbour with the `lowest` ASN wins a tie, or the first in a `random` order. The default
    is `lowest`, but `random` in a sweep without `expect`."""
    ases_per_process: Annotated[int, Field(ge=1, le=1000)] | None = None
    """The most ASes that share one zebra and one bgpd. The default is 1 in a lab of up to 32 ASes,
    and up to 50 in a larger one."""

    @model_validator(mode="after")
    def _timers_agree(self) -> Self:
        both = {"keepalive", "hold_time"} <= self.model_fields_set
        if both and self.keepalive * 3 > self.hold_time:
            raise Invalid(
                "FRR sends three keepalives within the hold time; "
                f"use at most {self.hold_time // 3:g}s",
                "keepalive",
            )
        if "timeout" in self.model_fields_set and self.timeout < self.mrai + 2:
            raise Invalid(
                f"no phase can be seen to settle that soon; use at least {self.mrai + 2:g}s",
                "timeout",
            )
        return self


class Collector(Section):
    peers: AsesOrAll

    @model_validator(mode="after")
    def _has_a_peer(self) -> Self:
        if self.peers == ():
            raise Invalid("name the ASes that feed it, or write all", "peers")
        return self


_AS_DATA = PlainSerializer(lambda chosen: {name: each.as_data() for name, each in chosen.items()})
Defences = Annotated[
    dict[str, Deployment],
    PlainValidator(read_defences, json_schema_input_type=dict[str, dict[str, Any]]),
    _AS_DATA,
]
Routers = Annotated[
    dict[str, Deployment],
    PlainValidator(read_routers, json_schema_input_type=dict[str, dict[str, Any]]),
    _AS_DATA,
]


def _standby(setups: Mapping[str, Setup]) -> list[tuple[int, Iterable[Edge]]]:
    relating = (setup for name, setup in setups.items() if (kind := find(name)) and kind.relates)
    return [each for setup in relating for each in setup.standby().items()]


@lru_cache(maxsize=4)
def _with_sites(order: TieOrder, ases: AsGraph, routers: AsGraph, sites: Sites) -> TieOrder:
    """They take their AS's place, as they are listed."""
    if not sites:
        return order
    ordered = sites.of_all(ases.ases[at] for at in order.places.tolist())
    return TieOrder([as_arrays(routers).place[each] for each in ordered])


class Scenario(Section):
    """The lab runs resolved scenarios, as `testbed.scenario.load` returns them."""

    name: Text | None = None
    """The title of its results."""
    description: Text | None = None
    """Shown in its report."""
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    """Fixes every random choice, such as the graph and the adopters."""
    topology: Topology
    """The AS graph: links, a file or a generator. Links that you write are added to the others."""
    names: ByAs[Text] = Field(default_factory=dict)
    """By AS, a name for the report."""
    origins: ByAsOrSite[OneOrMore[Prefix]]
    """By AS, the prefixes that it rightfully holds and announces."""
    prefer: ByAs[Preference] = Field(default_factory=dict)
    """By AS, its ranking of routes for all prefixes: a list of whole paths, best first, or a
    mapping with those as `paths`."""
    withhold: ByAs[Several[Withheld]] = Field(default_factory=dict)
    """By AS, routes that some neighbours are not given. A lie ignores this."""
    weights: Weights | None = None
    """What each AS counts for, such as its users. Shares are then also given by weight."""
    real: RealPrefixes = Field(default_factory=dict)
    """By lab prefix, the real prefix that it stands for."""
    roas: Roas = ()
    """A ROA, the `file` of a validator's export or of SLURM exceptions, or `origins` for one ROA
    for each origin; or a list of these."""
    aspas: ByAs[Providers] | None = None
    """By AS, the providers in its ASPA record. An export under `roas` adds its own."""
    rpki: Rpki = Field(default_factory=Rpki)
    """The RPKI validators. Without this key, every router learns of a change at once."""
    defences: Defences = Field(default_factory=dict)
    """By name, who runs a defence, and its options."""
    routers: Routers = Field(default_factory=dict)
    """Under `bird`, the ASes that run BIRD in place of FRR. They are chosen like a defence's."""
    collector: Collector | None = None
    """Its `peers` are the ASes, or `all`, whose routes are recorded as MRT and RIS Live."""
    services: Services | None = None
    """Web servers, their name server and a CA, which clients in the ASes use."""
    events: Annotated[tuple[Event, ...], Field(max_length=1000)] = ()
    """In order. Each has one action, and is one measured phase."""
    watch: Several[Watched] | None = None
    """The addresses that every AS probes after every phase. The default is one in each prefix that
    an event or an attack can touch, or else one in each prefix of `origins`."""
    settings: Settings = Field(default_factory=Settings)
    """Timers and probes."""
    expect: Several[Expectation] = ()
    """What must be true of a phase. If any entry fails, the run ends with status 1."""
    observed: tuple[Observed, ...] = ()
    """The paths that real vantage points had to an address at the end of a phase. The run is scored
    against them."""

    @model_validator(mode="before")
    @classmethod
    def _in_lab_ranges(cls, written: Any) -> Any:
        return with_lab_prefixes(written) if isinstance(written, dict) else written

    @property
    def graph(self) -> AsGraph:
        return self.topology.graph

    @property
    def sessions(self) -> AsGraph:
        return self.topology.sessions

    @property
    def sites(self) -> Sites:
        return self.topology.all_sites

    @property
    def router_graph(self) -> AsGraph:
        return self.topology.router_graph

    @property
    def router_sessions(self) -> AsGraph:
        return self.topology.router_sessions

    @cached_property
    def on_bird(self) -> frozenset[int]:
        return frozenset(self.sites.of_all(self.routers[BIRD].ases) if self.routers else ())

    def originated_by(self, router: int) -> tuple[Network, ...]:
        """At the start."""
        return tuple(p for named in {asn_of(router), router} for p in self.origins.get(named, ()))

    @cached_property
    def tagged(self) -> tuple[Announce, ...]:
        """The announcements and hijacks that carry communities."""
        sent = (event.announce or event.hijack for event in self.events)
        return tuple(how for how in sent if how and how.communities)

    @cached_property
    def own_blackholes(self) -> dict[int, list[Network]]:
        """By AS: the prefixes of its own that it ever asks to be blackholed."""
        found: dict[int, list[Network]] = {}
        for how in (event.announce for event in self.events):
            if how and BLACKHOLE in how.communities:
                found.setdefault(asn_of(how.by), []).extend(how.prefix)
        return found

    @property
    def tie_order(self) -> TieOrder:
        seed = self.seed if self.settings.ties == "random" else None
        order = tie_order(as_arrays(self.sessions), self.topology.learnt.ties, seed)
        return _with_sites(order, self.sessions, self.router_sessions, self.sites)

    def in_tie_order(self) -> list[int]:
        ases = self.router_sessions.ases
        return [ases[at] for at in self.tie_order.places.tolist()]

    def for_a_sweep(self) -> Self:
        """No AS number is favoured, unless the scenario asks for that or expects what it brings."""
        if self.settings.ties or self.expect:
            return self
        return self.model_copy(
            update={"settings": self.settings.model_copy(update={"ties": "random"})}
        )

    def topo(self) -> Any:
        """Its topology as Mininet's `Topo`."""
        return to_topo(self.topology)

    def shown(self, prefix: Network) -> Network:
        """The real prefix for which it stands, or else itself."""
        return to_real(self.real, prefix) or prefix

    @cached_property
    def phase_names(self) -> list[str]:
        return [START, *(event.title_with(self.shown) for event in self.events)]

    @property
    def steps(self) -> list[tuple[int, ...]]:
        """The phases' numbers, with those of events that come at the same time together."""
        steps: list[tuple[int, ...]] = [(0,)]
        for number, event in enumerate(self.events, start=1):
            same_time = event.at is not None and event.at == self.events[steps[-1][0] - 1].at
            joins = number > 1 and (event.together or same_time)
            steps.append((*steps.pop(), number) if joins else (number,))
        return steps

    @cached_property
    def situations(self) -> tuple[Situation, ...]:
        """One for each phase."""
        situations = [
            replace(Situation.at_start(self.origins, self.sites), roas=payloads(self.roas))
        ]
        for index, event in enumerate(self.events):
            try:
                situations.append(situations[-1].after(event.action))
            except Invalid as invalid:
                raise Invalid(str(invalid), "events", index, event.kind, *invalid.place) from None
        return tuple(situations)

    def course(self, phases: Sequence[int]) -> list[tuple[float, Situation]]:
        """The situations through which events that come together lead, each with its time."""
        last, flaps = self.situations[phases[-1]], [self.events[n - 1].flap for n in phases if n]
        changes = {each: each.changes_s for each in flaps if each}
        return [
            (t, last.without(each for each, its in changes.items() if bisect_right(its, t) % 2))
            for t in sorted(set[float]().union(*changes.values()))
        ] or [(0.0, last)]

    @cached_property
    def rpki_takes_time(self) -> bool:
        return bool(self.rpki.delay[-1]) or any(e.fail and e.fail.validator for e in self.events)

    def without_rpki(self, now: Situation) -> Situation:
        """As an AS knows it whose validator's data has expired."""
        published = *self.graph.ases, *(self.aspas or ())
        return replace(now, roas=frozenset(), aspas=dict.fromkeys(published))

    @cached_property
    def setups(self) -> dict[str, Setup]:
        """One for each defence, from what is so at the start."""
        return self._setups(())

    @cached_property
    def final_setups(self) -> dict[str, Setup]:
        """With every prefix that is ever held. For checks and the result, and for no gate."""
        announces = (event.announce for event in self.events if event.announce)
        later = [(asn_of(each.by), prefix) for each in announces for prefix in each.prefix]
        transfers = (event.transfer for event in self.events if event.transfer)
        later += [(each.to, prefix) for each in transfers for prefix in each.prefix]
        return self._setups(later) if later else self.setups

    @cached_property
    def standby_links(self) -> frozenset[Pair]:
        """Those on which a defence may change the relationship."""
        return frozenset(pair(a, b) for _, edges in _standby(self.setups) for a, b, _ in edges)

    def public_facts(self, name: str, now: Situation, setups: Mapping[str, Setup]) -> PublicFacts:
        links = (self.topology.link, *self.topology.per_link)
        slowest, loss = max(link.slowest_s for link in links), max(link.loss for link in links)
        added = frozenset(link.between for each in setups.values() for link in each.links)
        standby = _standby(setups)
        return PublicFacts(
            standby=frozenset(edge for _, edges in standby for edge in edges),
            standing_in=frozenset(e for asn, edges in standby if now.was_lost(asn) for e in edges),
            graph=self.graph,
            ases=self.defences[name].ases,
            holdings=by_holder(now.holdings),
            slowest_link_s=slowest,
            seed=str(self.seed),
            draw=self.defences[name].draw(self.seed),
            mrai_s=self.settings.mrai,
            worst_loss=loss,
            on_wall_clock=self.settings.clock == "wall",
            added_links=added,
            roas=now.roas,
            least_bandwidth=min(filter(None, (link.bandwidth for link in links)), default=None),
            keys=now.keys,
            route_servers=self.topology.route_servers,
            deployed=tuple((each.ases, each.options) for each in self.defences.values()),
            draws=tuple(each.draw(self.seed) for each in self.defences.values()),
            aspas=self.aspas,
            changed_aspas=now.aspas,
        )

    def _setups(self, later: Iterable[tuple[int, Network]]) -> dict[str, Setup]:
        start = Situation.at_start(self.origins, self.sites)
        start = replace(start, holdings=start.holdings.union(later), roas=payloads(self.roas))
        kinds = {name: kind for name in self.defences if (kind := find(name))}
        setups: dict[str, Setup] = {}
        for name in sorted(kinds, key=lambda name: not kinds[name].relates):
            public = self.public_facts(name, start, setups)
            try:
                setups[name] = kinds[name].set_up(public, self.defences[name].options)
            except Invalid as invalid:
                raise Invalid(str(invalid), "defences", name, *invalid.place) from None
            except Exception as error:
                raise Invalid(f"this defence crashed: {error!r}", "defences", name) from error
        return {name: setups[name] for name in kinds}

    @cached_property
    def as_sets(self) -> dict[tuple[int, ...], int]:
        """By the forged paths that end in one: its size."""
        hijacks = (event.hijack for event in self.events if event.hijack)
        return {how.path: how.as_set for how in hijacks if how.path and how.as_set}

    def runs_in_router(self, kind: type[Defence[Any]]) -> bool:
        """FRR gives a path with an AS_SET no state under ROV, against RFC 6811; a gate does."""
        return kind.in_router and not (self.as_sets and issubclass(kind, RouteFilter))

    def deployments(self, part: type) -> list[Deployment]:
        """Of the defences that inherit this part."""
        kinds = ((find(name), each) for name, each in self.defences.items())
        return [each for kind, each in kinds if kind and issubclass(kind, part)]

    def running(self, part: type) -> set[int]:
        """The ASes that run such a defence."""
        return {asn for deployment in self.deployments(part) for asn in deployment.ases}

    def forgers(self) -> list[int]:
        """The AS of each hijack and each lie."""
        return [how.by for event in self.events if (how := event.hijack or event.lie)]

    def adopters(self, name: str) -> Sequence[int]:
        """The ASes that run a defence, and no other that includes it."""
        ases = self.defences[name].ases
        for other, each in self.defences.items():
            if (kind := find(other)) and name in kind.includes:
                ases = adjusted(ases, removed=each.ases)
        return ases

    def standing_blackholes(
        self, now: Situation
    ) -> Iterator[tuple[Network, Blackhole, Collection[int]]]:
        """Those that bear on an announced prefix, each with the ASes that originate it."""
        for name, deployment in self.defences.items():
            if now.begun and (kind := find(name)) and issubclass(kind, Blackholes):
                announced = set(self.prefixes())
                for options, ases in deployment.by_options():
                    for prefix, how in kind.standing_blackholes(now.roas, options).items():
                        if any(covers(p, prefix) or covers(prefix, p) for p in announced):
                            yield prefix, how, ases

    def ranking(self, asn: int) -> Ranking:
        written = self.prefer.get(asn, ())
        return written if isinstance(written, Ranking) else Ranking.model_construct(paths=written)

    def prefixes(self) -> Iterator[Network]:
        """Every prefix that is announced at some point."""
        named = (event.prefixes for event in self.events if event.announce or event.hijack)
        for prefixes in (*self.origins.values(), *named):
            yield from prefixes

    @property
    def served(self) -> tuple[Address, ...]:
        """The addresses of its services."""
        return self.services.addresses if self.services else ()

    def phase_of(self, expectation: Expectation) -> int:
        names, wanted = self.phase_names, expectation.phase
        if wanted is None:
            return len(names) - 1
        if names.count(wanted) > 1:
            raise Invalid(f"several phases are named {quoted(wanted)}; use a number", "phase")
        if wanted in names:
            return names.index(wanted)
        if wanted in map(str, range(len(names))):
            return int(wanted)
        hint = did_you_mean(wanted, names) or f"; use a name, or 0 to {len(names) - 1}"
        raise Invalid(f"there is no phase {quoted(wanted)}{hint}", "phase")

    def followed_by(self, event: Event) -> "Scenario":
        """With one more event, whose references are not checked. Raises Invalid."""
        longer = self.model_copy(update={"events": (*self.events, event)})
        for cached in vars(self).keys() - Scenario.model_fields.keys():
            del vars(longer)[cached]
        vars(longer)["situations"] = *self.situations, self.situations[-1].after(event.action)
        return longer

    def with_keys(self, **changed: Any) -> "Scenario":
        """A copy without what it has cached."""
        keys = {key: getattr(self, key) for key in Scenario.model_fields}
        return Scenario.model_construct(**keys | changed)

    def as_data(self) -> dict[str, Any]:
        """Plain data that loads as this scenario."""
        parts = {key: part for key in shared.KEYS if (part := getattr(self, key))}
        data = self.model_dump(mode="json", by_alias=True, exclude_defaults=True, exclude={*parts})
        data |= {key: shared.reference_to(part) or part.as_data() for key, part in parts.items()}
        data = {key: data[key] for key in Scenario.model_fields if key in data}
        settings = self.settings.model_dump(mode="json", exclude_none=True)
        return data | {"seed": self.seed, "settings": settings}
