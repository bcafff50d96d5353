"""A scenario laid out as routers, with their links and processes. Nothing is running yet."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from testbed.bgp.addresses import Address, Network, first_host
from testbed.bgp.sites import asn_of
from testbed.defences import AddedLink, Options, Posts, UsesRoas
from testbed.lab.routers.packs import Pack, default_ases_per_process, group
from testbed.lab.wiring import ByVersion, Feed, Lan, Port, Wire, Wiring
from testbed.scenario.model import Scenario, Settings
from testbed.scenario.placement import Placement
from testbed.scenario.router_state import Compiler, RouterState
from testbed.scenario.servers import Servers
from testbed.scenario.situation import LinkState, Situation
from testbed.topology.graph import Pair


@dataclass(frozen=True)
class RouterPlan:
    asn: int  # or a site, here and wherever the lab names a router
    address: ByVersion
    router_id: Address  # the lower one wins a tie
    ports: Mapping[int, Port]
    defences: Mapping[str, Options]  # those in its gate
    detour: Wire | None  # a link from the AS to itself, for the traffic that it degrades
    lies: tuple[tuple[int, ...], ...]  # the paths of all that it will ever tell, by their numbers
    lied_to: tuple[int, ...]
    needs_roas: bool
    reuses_evidence: bool  # it forges paths where others sign them, and has no keys
    tampers: bool  # it sends what no router can be configured to
    feed: Feed | None
    serves: Lan | None  # as its route server

    @property
    def session_count(self) -> int:
        return len(self.ports) + bool(self.feed)

    @property
    def gated(self) -> bool:
        return bool(self.defences or self.tampers)


@dataclass(frozen=True)
class Plan:
    scenario: Scenario
    compiler: Compiler
    versions: tuple[int, ...]
    routers: Mapping[int, RouterPlan]
    links: Mapping[Pair, Wire]
    detour_gateway: ByVersion
    answered: tuple[Address, ...]  # by their holders, which send from the first that they have
    added: Mapping[Pair, tuple[str, AddedLink]] = field(default_factory=dict)  # with its defence
    posting: tuple[int, ...] = ()  # the ASes whose agents talk across the network
    blocks: tuple[Network, ...] = ()  # of the lab's own addresses
    ases_per_process: int = 1
    packs: tuple[Pack, ...] = ()
    discard: ByVersion | None = None  # the next hop of a blackhole
    hold: bool = False  # the routers keep the routes that they refuse, for `received-routes`

    @cached_property
    def timers(self) -> tuple[int, int]:
        """Keepalive and hold time. When packed, the longest unless the run depends on them."""
        own, usual = ((s.keepalive, s.hold_time) for s in (self.scenario.settings, Settings()))
        needed = any(wire.falls_silent for wire in self.links.values())
        if self.ases_per_process > 1 and not needed and own == usual:
            return 21845, 65535  # with 0, bgpd spins for a moment as each session comes up
        return int(own[0]), int(own[1])

    @property
    def has_gates(self) -> bool:
        return any(pack.gated for pack in self.packs)

    @cached_property
    def feeds(self) -> dict[int, Feed]:
        return {asn: router.feed for asn, router in self.routers.items() if router.feed}

    @cached_property
    def lans(self) -> list[Lan]:
        return [router.serves for router in self.routers.values() if router.serves]

    def descriptors(self, pack: Pack) -> int:
        """The most that one of its daemons may open. FRR allocates for each of them."""
        return 112 + sum(16 + 4 * self.routers[asn].session_count for asn in pack.ases)

    @cached_property
    def before_start(self) -> Situation:
        """The lab as it is built: no prefix is announced, and for a cold start no link is up."""
        down = self.links if self.scenario.settings.cold_start else ()
        roas = self.scenario.situations[0].roas
        return Situation(
            failed=dict.fromkeys(down, LinkState.DOWN), roas=roas, sites=self.scenario.sites
        )

    @cached_property
    def at_rest(self) -> dict[int, RouterState]:
        """The routers' states as they are built, before any announcement or failure."""
        return dict(self.compiler.compile(Situation()))

    @property
    def wires(self) -> list[Wire]:
        detours = (router.detour for router in self.routers.values())
        return [*self.links.values(), *(wire for wire in detours if wire)]


def make_plan(scenario: Scenario, hold: bool = False) -> Plan:
    graph, watch = scenario.router_sessions, scenario.watch or ()
    most = scenario.settings.ases_per_process or default_ases_per_process(len(graph))
    compiler = Compiler(scenario, placement := Placement(scenario))
    attackers = compiler.attackers
    keyless, tampering, validating = (
        {*scenario.sites.of_all(ases)}
        for ases in (attackers.without_keys(), attackers.with_gates(), scenario.running(UsesRoas))
    )
    # Gates start last. In a large lab, calling them until then would take much of the CPUs' time.
    late = {asn for asn in graph.ases if placement.gated[asn_of(asn)]} | tampering
    wiring = Wiring(scenario, placement.added)
    wiring.lay_links(compiler, late if most > 1 else set(), packed=most > 1)
    feeds = wiring.feeds()
    degraders = {asn for now in scenario.situations for asn in now.degraded}
    addresses = {asn: wiring.address() for asn in graph.ases}
    router_ids = dict(zip(scenario.in_tie_order(), addresses.values(), strict=True))
    routers = {
        asn: RouterPlan(
            asn=asn,
            address=addresses[asn],
            router_id=router_ids[asn][4],
            ports=wiring.ports[asn],
            defences=placement.gated[asn_of(asn)],
            detour=wiring.detour(asn) if asn in degraders else None,
            lies=tuple(lie.path for lie in attackers.lies.get(asn, ())),
            lied_to=attackers.lied_to(asn),
            needs_roas=asn in validating,
            reuses_evidence=asn in keyless,
            tampers=asn in tampering,
            feed=feeds.get(asn),
            serves=wiring.lans.get(asn),
        )
        for asn in graph.ases
    }
    firsts = (first_host(prefix) for held in scenario.origins.values() for prefix in held)
    sources = Servers(scenario).sources.values() if scenario.services else ()
    return Plan(
        scenario=scenario,
        compiler=compiler,
        versions=wiring.versions,
        routers=routers,
        links=wiring.links,
        detour_gateway=wiring.address(),
        answered=tuple(dict.fromkeys((*sources, *firsts, *watch, *scenario.served))),
        added=wiring.added,
        posting=tuple(sorted(scenario.running(Posts))),
        blocks=wiring.blocks,
        ases_per_process=most,
        packs=_packs(compiler, routers, most),
        discard=wiring.address()
        if any(compiler.imports(asn_of(a)).discards for a in routers)
        else None,
        hold=hold,
    )


def _packs(compiler: Compiler, routers: Mapping[int, RouterPlan], most: int) -> tuple[Pack, ...]:
    """Routers share a bgpd only if they agree in all that it has once: ROAs, and how it damps."""
    scenario, alike = compiler.scenario, defaultdict[object, dict[int, int]](dict)
    # A shared bgpd has the ROAs even if none of its ASes uses them yet, as one may in a warm lab.
    shared = most > 1 and bool(scenario.deployments(UsesRoas)) and not scenario.rpki_takes_time
    birds = [routers[asn] for asn in scenario.on_bird]
    packs = [Pack((each.asn,), each.gated, each.needs_roas, is_bird=True) for each in birds]
    for asn, each in ((asn, each) for asn, each in routers.items() if asn not in scenario.on_bird):
        validator = asn_of(asn) if each.needs_roas and not shared else None
        damping = frozenset(filter(None, (its.damping for its in compiler.sessions(asn).values())))
        alike[each.gated, validator, damping][asn] = len(each.ports)
    for ases in (ases for sessions in alike.values() for ases in group(sessions, most)):
        packs.append(Pack(ases, routers[ases[0]].gated, shared or routers[ases[0]].needs_roas))
    return tuple(sorted(packs, key=lambda pack: pack.ases))
