"""A router's state as its kernel is to have it: addresses, rules, and routes that are not BGP's."""

import socket
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from ipaddress import ip_network
from typing import Any

from pyroute2.netlink.rtnl import rt_scope
from pyroute2.netlink.rtnl.rtmsg import RTNH_F_ONLINK

from testbed.bgp.addresses import Address, Network
from testbed.bgp.ports import DNS_PORT, POST_PORT, PROBE_PORT, ROUTER_PORT
from testbed.lab.network import requests
from testbed.lab.network.hosts import Entry, Host
from testbed.lab.network.requests import LOOPBACK
from testbed.lab.plan import Plan, RouterPlan
from testbed.scenario.router_state import RouterState
from testbed.scenario.situation import LinkState, Situation

# zebra reads a metric's top byte as a distance, so these routes lose to any that BGP installs.
_LAST_RESORT = 0xFF000000
_DETOUR_TABLE, _GATE_TABLE, _AGENT_TABLE, _FIRST_COVER_TABLE = 100, 101, 102, 1000
_LOCAL_TABLE = 255
_PAST_DETOUR = 13  # a rule's priority; those for cover traffic follow it
EVERYWHERE = {4: ip_network("0.0.0.0/0"), 6: ip_network("::/0")}

Entries = Iterator[tuple[Hashable, Entry]]
"""One takes the place of another that has its key."""


def _entry(request: Callable[..., bytes], *values: Any, **form: Any) -> tuple[Hashable, Entry]:
    add, delete = (request(*values, command=command, **form) for command in ("add", "del"))
    return add, Entry(add, delete)


def _route(prefix: Network, *via: Any, table: int = 254, **form: Any) -> tuple[Hashable, Entry]:
    form |= {"dst_len": prefix.prefixlen, "table": table}
    return (prefix, table), _entry(requests.route, prefix.network_address, *via, **form)[1]


def _rules(versions: Iterable[int], priority: int, **form: Any) -> Entries:
    return (_entry(requests.rule, version=v, priority=priority, **form) for v in versions)


def _address(own: Address, is_source: bool = True) -> tuple[Hashable, Entry]:
    scope = "universe" if is_source or own.version == 6 else "host"
    entry = _entry(requests.address, LOOPBACK, own, length=own.max_prefixlen, scope=scope)[1]
    return own, entry._replace(replaces=False)


def for_originations(
    router: RouterPlan, state: RouterState, answered: Sequence[Address], now: Situation
) -> Entries:
    """Routes of last resort: to the neighbour that an interceptor keeps, or else to nowhere."""
    holds_prefix = any(each.version == 4 for each in answered)  # its programs then send from that
    yield from (_address(each, not holds_prefix) for each in router.address.values())
    yield from map(_address, answered)
    for prefix, own in state.originations.items():
        if not own.kept:
            yield _route(prefix, type="blackhole", priority=_LAST_RESORT)
        elif now.link_state(router.asn, own.kept.sender) is not LinkState.DOWN:
            port = router.ports[own.kept.sender]
            members = port.lan.addresses if port.lan else {}  # their server forwards nothing
            gateway = members.get(own.kept.path[1], port.gateway)[prefix.version]
            yield _route(prefix, port.index, gateway, priority=_LAST_RESORT)


def for_users(plan: Plan, router: RouterPlan, now: Situation) -> Entries:
    """Answers return to a neighbour that holds no prefix, so that `ping` works across a link."""
    for neighbour, port in router.ports.items() if plan.hold and 4 in plan.versions else ():
        if (
            neighbour in plan.routers
            and now.link_state(router.asn, neighbour) is not LinkState.DOWN
        ):
            own = ip_network(plan.routers[neighbour].address[4])
            yield _route(own, port.index, port.gateway[4], priority=_LAST_RESORT)


def for_hijacked_services(taken: Sequence[Address]) -> Entries:
    """The AS answers for these addresses. UDP other than DNS, such as probes, goes on as before."""
    if not taken:
        return
    yield from _rules([4], 4, action="nop")
    yield from _rules([4], 3, table=_LOCAL_TABLE)
    key, first = _entry(requests.rule, version=4, priority=0, table=_LOCAL_TABLE)
    yield key, Entry(first.delete, first.add)  # the kernel's own rule, which the last one replaces
    for address in taken:
        udp = {"dst": str(address), "dst_len": 32, "ip_proto": socket.IPPROTO_UDP}
        yield from _rules([4], 1, **udp, dport_range=f"{DNS_PORT}:{DNS_PORT}", table=_LOCAL_TABLE)
        yield from _rules([4], 2, **udp, action="goto", goto=4)
        yield _address(address, is_source=False)


def for_defences(
    plan: Plan, router: RouterPlan, state: RouterState, agents: Mapping[Network, int]
) -> Entries:
    """`agents` has the next hops towards them."""
    tcp = {"ip_proto": socket.IPPROTO_TCP}
    if router.gated:
        # bgpd takes its gate for the neighbour, so what it sends there must stay in the host.
        yield from _rules(
            [4], 5, **tcp, sport_range=f"{ROUTER_PORT}:{ROUTER_PORT}", table=_GATE_TABLE
        )
        local = {"type": "local", "scope": rt_scope["host"]}
        yield _route(EVERYWHERE[4], LOOPBACK, table=_GATE_TABLE, prompt=True, **local)
    for address in plan.discard.values() if plan.discard and state.imports.discards else ():
        yield _route(ip_network(address), type="blackhole")
    for side in ("sport_range", "dport_range") if plan.posting else ():
        yield from _rules([4], 6, **tcp, **{side: f"{POST_PORT}:{POST_PORT}"}, table=_AGENT_TABLE)
    for prefix, hop in agents.items():
        port = router.ports[hop]
        yield _route(prefix, port.index, port.gateway[4], table=_AGENT_TABLE, prompt=True)


def for_attacks(plan: Plan, router: RouterPlan, state: RouterState, now: Situation) -> Entries:
    for prefix, (hop, _) in state.cover.items():
        port, table = router.ports[hop], _cover_table(router, hop)
        yield from _rules([prefix.version], 14, fwmark=table, table=table)
        if now.link_state(router.asn, hop) is not LinkState.DOWN:
            yield _route(prefix, port.index, port.gateway[prefix.version], table=table)
    if not (state.degrades and router.detour):
        return
    # What the AS forwards goes round its detour first. Its own packets go straight out.
    (out, back), past = router.detour.ends, {"action": "goto", "goto": _PAST_DETOUR}
    for version, gateway in plan.detour_gateway.items():
        yield _route(
            EVERYWHERE[version], out.index, gateway, table=_DETOUR_TABLE, flags=RTNH_F_ONLINK
        )
    yield from _rules(plan.versions, _PAST_DETOUR, action="nop")
    # All that an AS can know for a test: ICMP, and packets for routers.
    for block in plan.blocks if state.degrades.favours_tests else ():
        icmp = socket.IPPROTO_ICMP if block.version == 4 else socket.IPPROTO_ICMPV6
        yield from _rules([block.version], 9, dst=str(block[0]), dst_len=block.prefixlen, **past)
        yield from _rules([block.version], 9, ip_proto=icmp, **past)
    yield from _rules(plan.versions, 10, iifname="lo", **past)
    yield from _rules(plan.versions, 11, iifname=back.name, **past)
    yield from _rules(plan.versions, 12, table=_DETOUR_TABLE)


def _cover_table(router: RouterPlan, hop: int) -> int:
    return _FIRST_COVER_TABLE + list(router.ports).index(hop)


async def mark_cover(host: Host, state: RouterState) -> None:
    """Every nth packet takes the announced hop. Probes never do, as they show the main path."""
    rules = [
        f"{'ip' if prefix.version == 4 else 'ip6'} daddr {prefix} "
        f"numgen inc mod {round(1 / share)} 0 meta mark set {_cover_table(host.plan, hop)}"
        for prefix, (hop, share) in state.cover.items()
    ]
    if state.degrades:  # packets then come in again from the detour, and are counted there
        rules.insert(0, 'iifname "eth*" accept')
    script = ["add table inet cover", "delete table inet cover", "table inet cover {"]
    for kind, hook in (("filter", "prerouting"), ("route", "output")):
        script += [f"chain {hook} {{", f"type {kind} hook {hook} priority mangle"]
        script += [f"udp dport {PROBE_PORT} accept", *rules, "}"]
    await host.run(["nft", "-f", "/dev/stdin"], [*script, "}"])
