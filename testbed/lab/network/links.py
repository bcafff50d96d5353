"""The wires between hosts: made in bulk, failed and restored."""

import asyncio
import time
from collections.abc import Callable, Iterator, Mapping, Sequence

from testbed.inputs.errors import LabBroke
from testbed.lab.gates.protocol import ROUTER_PORT
from testbed.lab.network import agent_routes, interfaces, lans
from testbed.lab.network.hosts import Host
from testbed.lab.network.interfaces import PROMPT_TCP, End
from testbed.lab.network.shaping import middle
from testbed.lab.plan import Plan, RouterPlan
from testbed.lab.routers import lies
from testbed.lab.system import netlink, processes, syscalls
from testbed.lab.wiring import Port, Wire

CARRIER_TIMEOUT_S = 120
_DETOUR_TABLE, _GATE_TABLE = 100, 101
_PAST_DETOUR = 13  # a rule's priority; those for cover traffic follow it


async def lay_links(plan: Plan, hosts: Mapping[int, Host], advance: Callable[[int], None]) -> None:
    """Each host is finished as soon as its links are there. `advance` takes how many are."""
    wires: dict[int, list[Wire]] = {asn: [] for asn in hosts}
    for wire in plan.wires:
        wires[wire.ends[0].asn].append(wire)  # the lower ASN's
    done, up = 0, not plan.scenario.settings.cold_start
    with netlink.open_socket() as outside:
        for asn, host in hosts.items():
            for wire in wires[asn]:
                netlink.request(outside, _veths(wire, hosts, up))
                for end in wire.ends if wire.relayed else ():
                    with hosts[end.asn].udp_socket() as sock:
                        syscalls.stop_offloading(sock, end.name)
            with host.network(), netlink.open_socket() as inside:
                netlink.request(inside, list(_addressing(plan, host.plan)))
            advance(done := min(len(plan.links), done + len(wires[asn])))
            await asyncio.sleep(0)
    tables = agent_routes.tables(plan, plan.before_start)

    async def route(host: Host) -> None:
        router = host.plan
        changes = agent_routes.changes(plan, router.asn, {}, tables[router.asn])
        routes = (line for _, line in changes)
        own = *lans.set_up(plan, router), *_for_gates(plan, router), *_for_detour(plan, router)
        await host.batch("ip", [*own, *routes])
        for version in plan.versions if (rules := list(lies.cover_rules(router))) else ():
            await host.run(["ip", f"-{version}", "-batch", "-"], rules)

    await processes.in_parallel(route, hosts.values())


def _veths(wire: Wire, hosts: Mapping[int, Host], up: bool) -> list[netlink.Request]:
    """The far end is up at once: the kernel slows down with each link that awaits its carrier."""
    near, far = (End(e.name, e.index, e.mac, host_pid=hosts[e.asn].pid) for e in wire.ends)
    if not wire.relayed:
        return [interfaces.add_veth(far._replace(up=up), near)]
    middles = (End(middle(end), end.index + (1 << 24), up=True) for end in wire.ends)
    return list(map(interfaces.add_veth, middles, (near, far)))


def _addressing(plan: Plan, router: RouterPlan) -> Iterator[netlink.Request]:
    up = not plan.scenario.settings.cold_start
    yield interfaces.set_link(interfaces.LOOPBACK, up=True)
    for address in router.address.values():
        yield interfaces.add_address(interfaces.LOOPBACK, address, address.max_prefixlen)
    for neighbour, port in router.ports.items():
        for address in () if router.serves else port.address.values():
            yield interfaces.add_address(
                port.index, address, address.max_prefixlen - port.host_bits
            )
        yield interfaces.set_link(port.index, up, f"AS{neighbour}")
        if up and not router.serves:
            yield interfaces.make_tcp_prompt(port.index, port.address[4], port.host_bits)
        for gateway in () if port.lan else port.gateway.values():
            mac = plan.routers[neighbour].ports[router.asn].mac
            yield interfaces.add_neighbour(port.index, gateway, mac)


def _for_detour(plan: Plan, router: RouterPlan) -> Iterator[str]:
    if router.detour:
        out, back = router.detour.ends
        yield from (f"link set {end.name} up" for end in (out, back))
        for gateway in plan.detour_gateway.values():
            yield f"neighbour add {gateway} lladdr {back.mac} dev {out.name} nud permanent"
            yield f"route add default via {gateway} dev {out.name} onlink table {_DETOUR_TABLE}"


def _for_gates(plan: Plan, router: RouterPlan) -> Iterator[str]:
    if router.gated:
        # bgpd takes its gate for the neighbour, so what it sends there must stay in the host.
        yield f"rule add priority 5 ipproto tcp sport {ROUTER_PORT} lookup {_GATE_TABLE}"
        yield f"route add local default dev lo table {_GATE_TABLE} {PROMPT_TCP}"
    if plan.discard and router.blackholes:
        yield from (f"route add blackhole {address}" for address in plan.discard.values())
    if plan.posting:
        yield from agent_routes.RULES


async def change_plan(old: Plan, new: Plan, hosts: Mapping[int, Host]) -> None:
    """Change the kernels' rules and static routes for a plan with the same wiring."""
    before, after = (agent_routes.tables(plan, plan.before_start) for plan in (old, new))

    async def change(asn: int) -> None:
        had, has = ([*_for_gates(plan, plan.routers[asn])] for plan in (old, new))
        lines = [line.replace(" add ", " del ") for line in had if line not in has]
        lines += [line for line in has if line not in had]
        lines += [line for _, line in agent_routes.changes(new, asn, before[asn], after[asn])]
        await hosts[asn].batch("ip", lines)

    await processes.in_parallel(change, hosts)


def neighbour_entries(plan: Plan, port: Port) -> list[str]:
    """Permanent entries: they need no ARP, and the machine-wide table limit does not count them."""
    if port.lan:
        return list(lans.entries(plan, port.lan, port.asn)) if port.faces_server else []
    mac = plan.routers[port.neighbour].ports[port.asn].mac
    return [
        f"neighbour replace {gateway} lladdr {mac} dev {port.name} nud permanent"
        for gateway in port.gateway.values()
    ]


def set_carriers(changes: Sequence[tuple[Host, Port, bool]]) -> None:
    """Both ends of each link. The kernel's own threads finish this, unseen by the lab's clock."""
    for host, port, up in changes:
        with host.udp_socket() as sock:
            syscalls.set_up(sock, port.name, up)
        if up and not host.plan.serves:
            with host.network(), netlink.open_socket() as inside:
                prompt = interfaces.make_tcp_prompt(port.index, port.address[4], port.host_bits)
                netlink.request(inside, [prompt])
    deadline = time.monotonic() + CARRIER_TIMEOUT_S
    for host, port in ((host, port) for host, port, up in changes if up):
        with host.udp_socket() as sock:
            while not syscalls.has_carrier(sock, port.name):
                if time.monotonic() > deadline:
                    raise LabBroke(f"the link of AS {port.asn} to AS {port.neighbour} stays down")
                time.sleep(0.0002)


async def spare_tests(plan: Plan, host: Host, on: bool) -> None:
    """Keep from the detour all that an AS can know for a test: ICMP, and packets for routers."""
    for block in plan.blocks:
        tests = f"to {block}", f"ipproto {'icmp' if block.version == 4 else 'ipv6-icmp'}"
        lines = [f"rule {'add' if on else 'del'} priority 9 {t} goto {_PAST_DETOUR}" for t in tests]
        await host.run(["ip", f"-{block.version}", "-batch", "-"], lines)


async def set_detour(plan: Plan, host: Host, detour: Wire, on: bool) -> None:
    """Send what the AS forwards round its detour first. Its own packets go straight out."""
    rules = [
        f"priority {_PAST_DETOUR} nop",
        f"priority 10 iif lo goto {_PAST_DETOUR}",
        f"priority 11 iif {detour.ends[1].name} goto {_PAST_DETOUR}",
        f"priority 12 lookup {_DETOUR_TABLE}",
    ]
    lines = [f"rule add {r}" for r in rules] if on else [f"rule del {r}" for r in reversed(rules)]
    for version in plan.versions:
        await host.run(["ip", f"-{version}", "-batch", "-"], lines)
