"""The links of a lab, with their interfaces and addresses.

Names and addresses come from positions, never from ASNs, which are too long for them.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from ipaddress import ip_network
from itertools import count

from testbed.bgp.addresses import Address, Network, free_blocks, in_order
from testbed.bgp.relationships import Role
from testbed.defences import AddedLink
from testbed.inputs.errors import BadInput
from testbed.inputs.values import Impairment
from testbed.scenario.exchanges import Exchange
from testbed.scenario.model import Scenario
from testbed.scenario.references import forged_ases
from testbed.scenario.router_state import Compiler
from testbed.scenario.situation import LinkState
from testbed.topology.graph import Pair, pair

ByVersion = Mapping[int, Address]
"""An address for IP version 4, and for 6 if the lab uses it."""


BETWEEN_BIRDS_S = 0.001
"""BIRD sends at once, so on the lab's clock routes that never settle would take no time to flap."""
FIRST_COLLECTOR_ASN = 64496


@dataclass(frozen=True)
class Interface:
    asn: int
    name: str
    index: int  # unique in the lab: the kernel delays carrier events of a veth with twin indexes

    @property
    def mac(self) -> str:
        return (b"\x02\x00" + self.index.to_bytes(4)).hex(":")


@dataclass(frozen=True)
class Lan:
    """Of an exchange."""

    bridge: Interface  # at its route server
    addresses: Mapping[int, ByVersion]  # of the server and the members
    host_bits: int


@dataclass(frozen=True)
class Port(Interface):
    """An interface that faces a neighbour."""

    neighbour: int
    role: Role | None  # none on a link that a defence has added
    address: ByVersion
    gateway: ByVersion
    connect_retry_s: int
    dials: bool  # only one side does: when both dial at once, FRR can drop both calls and back off
    spare: bool = False
    lan: Lan | None = None
    cost: int = 0  # the metric of its subnet, which BGP takes for the IGP's

    @cached_property
    def peer(self) -> str:
        """The address of the neighbour's router."""
        return str(self.gateway[4])

    @property
    def host_bits(self) -> int:
        return self.lan.host_bits if self.lan else 1

    @property
    def faces_server(self) -> bool:
        return bool(self.lan and self.lan.bridge.asn == self.neighbour)

    @property
    def mac(self) -> str:
        """With its bridge's, a server's port takes the frames for the server as its own."""
        return self.lan.bridge.mac if self.lan and not self.faces_server else super().mac


@dataclass(frozen=True)
class Wire:
    ends: tuple[Interface, Interface]
    impairment: Impairment
    falls_silent: bool = False  # at some time
    least_bgp_delay: float = 0.0

    @property
    def relayed(self) -> bool:
        return (
            self.impairment.impairs
            or self.falls_silent
            or self.is_detour
            or bool(self.least_bgp_delay)
        )

    @property
    def is_detour(self) -> bool:
        return self.ends[0].asn == self.ends[1].asn


@dataclass(frozen=True)
class Feed:
    """An AS's link to the collector."""

    ends: tuple[Interface, Interface]  # its own first
    address: ByVersion
    gateway: ByVersion
    collector: int  # an ASN that no path has


class Wiring:
    """Gives out the lab's own addresses and interface indexes, in the order of the calls."""

    def __init__(self, scenario: Scenario, added: Mapping[Pair, tuple[str, AddedLink]]) -> None:
        self._scenario, self.added, graph = scenario, added, scenario.router_sessions
        self._edges = sorted([*(pair(a, b) for a, b, _ in graph.edges()), *self.added])
        collector = scenario.collector
        self._feeding = (collector.peers or scenario.graph.ases) if collector else ()
        addresses = *(scenario.watch or ()), *scenario.served
        used = in_order({*scenario.prefixes(), *map(ip_network, addresses)})
        self.versions = (4, 6) if any(prefix.version == 6 for prefix in used) else (4,)
        needed = 2 * (len(self._edges) + len(self._feeding)) + len(graph) + 2
        needed += sum(1 << _host_bits(each) for each in scenario.topology.exchanges)
        self.blocks = tuple(_own_block(version, needed, used) for version in self.versions)
        self._offsets, self._indexes = count(), count(2)
        # The largest first, at the start of the lab's block, so that each subnet is aligned.
        exchanges = sorted(scenario.topology.exchanges, key=_host_bits, reverse=True)
        self.lans = {each.asn: self._lan(each) for each in exchanges}
        self.ports: dict[int, dict[int, Port]] = {asn: {} for asn in graph.ases}
        self.links: dict[Pair, Wire] = {}

    def address(self) -> ByVersion:
        offset = next(self._offsets)
        return {block.version: block[offset] for block in self.blocks}

    def _interface(self, asn: int, kind: str) -> Interface:
        index = next(self._indexes)
        return Interface(asn, f"{kind}{index}", index)

    def _lan(self, exchange: Exchange) -> Lan:
        subnet = [self.address() for _ in range(1 << _host_bits(exchange))]
        hosts = dict(zip((exchange.asn, *exchange.members), subnet[1:], strict=False))
        return Lan(self._interface(exchange.asn, "lan"), hosts, _host_bits(exchange))

    def lay_links(self, compiler: Compiler, late: Collection[int], packed: bool) -> None:
        """Fills `ports` and `links`. The ASes that start `late` dial, and are not dialled."""
        lans, added, ports = self.lans, self.added, self.ports
        failures = [situation for situation in self._scenario.situations if situation.failed]
        birds = {*self._scenario.on_bird} if self._scenario.settings.clock == "lab" else set()
        for a, b in self._edges:
            impairment = self._scenario.topology.impairment(a, b)
            # FRR abandons a handshake when this timer fires, so it must outlast the round trip.
            retry = 1 + math.floor(4 * impairment.slowest_s)
            lan = lans.get(a) or lans.get(b)
            ends = lan.addresses if lan else {a: self.address(), b: self.address()}
            for here, there in ((a, b), (b, a)):
                ports[here][there] = Port(
                    asn=here,
                    index=(index := next(self._indexes)),
                    name=f"eth{index if packed else len(ports[here])}",  # unique in its process
                    neighbour=there,
                    role=compiler.sessions(here)[there].role,
                    address=ends[here],
                    gateway=ends[there],
                    connect_retry_s=retry,
                    dials=there in lans if lan else (there in late, here) < (here in late, there),
                    lan=lan,
                    cost=compiler.sessions(here)[there].cost,
                    spare=(a, b) in added and added[a, b][1].spare_for is not None,
                )
            self.links[a, b] = Wire(
                (ports[a][b], ports[b][a]),
                impairment,
                falls_silent=any(now.link_state(a, b) is LinkState.SILENT for now in failures),
                least_bgp_delay=BETWEEN_BIRDS_S * (a in birds and b in birds),
            )

    def feeds(self) -> dict[int, Feed]:
        graph, forged, feeds = self._scenario.sessions, forged_ases(self._scenario), {}
        own = next(n for n in count(FIRST_COLLECTOR_ASN) if not (n in graph or n in forged))
        for asn in dict.fromkeys(self._feeding):
            ends = self._interface(asn, "feed"), self._interface(asn, "feed")
            feeds[asn] = Feed(ends, self.address(), self.address(), own)
        return feeds

    def detour(self, asn: int) -> Wire:
        return Wire((self._interface(asn, "detour"), self._interface(asn, "detour")), Impairment())


def _host_bits(exchange: Exchange) -> int:
    """For the members, the server, and the subnet's first and last address."""
    return (len(exchange.members) + 2).bit_length()


def _own_block(version: int, addresses: int, used: list[Network]) -> Network:
    """Room for the lab's own addresses: outside all prefixes, or else inside a larger one.

    Inside is safe, since connected routes are more specific and no watched address is there.
    """
    length = (32 if version == 4 else 128) - addresses.bit_length()
    used = [prefix for prefix in used if prefix.version == version]
    for ignored in sorted({0, *(p.prefixlen for p in used if p.prefixlen < length)}):
        taken = [prefix for prefix in used if prefix.prefixlen > ignored]
        if block := next(free_blocks(version, length, taken), None):
            return block
    raise BadInput(f"the scenario's prefixes leave no IPv{version} /{length} for the links")
