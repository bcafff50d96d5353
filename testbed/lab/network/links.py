"""The wires between hosts: made in bulk, failed and restored."""

from collections.abc import Iterator, Mapping

from testbed.lab.gates.protocol import ROUTER_PORT
from testbed.lab.network import agent_routes
from testbed.lab.network.hosts import Host
from testbed.lab.network.shaping import Shaper, middle
from testbed.lab.plan import Interface, Plan, Port, RouterPlan, Wire
from testbed.lab.routers import lies
from testbed.lab.system import processes, syscalls

NOBODY = "02:ff:ff:ff:ff:ff"

_DETOUR_TABLE, _GATE_TABLE = 100, 101
_PAST_DETOUR = 13  # a rule's priority; those for cover traffic follow it


async def lay_links(plan: Plan, hosts: Mapping[int, Host], shaper: Shaper) -> None:
    wires = plan.wires
    pairs = (line for wire in wires for line in _veths(wire, hosts, shaper.relays(wire)))
    await processes.run(["ip", "-batch", "-"], pairs)
    for wire in wires:
        if wire.impairment.impairs or wire.is_detour:
            for end in wire.ends:
                syscalls.stop_offloading(hosts[end.asn].control, end.name)
    tables = agent_routes.tables(plan, plan.before_start)

    async def address(host: Host) -> None:
        asn = host.plan.asn
        routes = (line for _, line in agent_routes.changes(plan, asn, {}, tables[asn]))
        await host.batch("ip", [*_addressing(plan, host), *routes])
        for version in plan.versions if (rules := list(lies.cover_rules(host.plan))) else ():
            await host.run(["ip", f"-{version}", "-batch", "-"], rules)

    await processes.in_parallel(address, hosts.values())


def _veths(wire: Wire, hosts: Mapping[int, Host], relayed: bool) -> Iterator[str]:
    def placed(end: Interface) -> str:
        return f"name {end.name} index {end.index} address {end.mac} netns {hosts[end.asn].pid}"

    if not relayed:
        yield f"link add {placed(wire.ends[0])} type veth peer {placed(wire.ends[1])}"
        return
    for end in wire.ends:
        index = end.index + (1 << 24)
        yield f"link add name {middle(end)} index {index} up type veth peer {placed(end)}"


def _addressing(plan: Plan, host: Host) -> Iterator[str]:
    router = host.plan
    state = "down" if plan.scenario.settings.cold_start else "up"
    yield "link set lo up"
    for address in router.address.values():
        yield f"address add {address} dev lo"
    for port in router.ports.values():
        for address in port.address.values():
            yield f"address add {address}/{address.max_prefixlen - 1} dev {port.name}"
        yield f"link set {port.name} alias AS{port.neighbour} {state}"
        yield from neighbour_entries(plan, port)
    yield from _for_gates(plan, router)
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
        yield f"route add local default dev lo table {_GATE_TABLE}"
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


def neighbour_entries(plan: Plan, port: Port, silent: bool = False) -> list[str]:
    """Permanent entries: they need no ARP, and the machine-wide table limit does not count them.

    On a silent link they name a MAC that nobody has, so frames vanish and no one is told.
    """
    mac = NOBODY if silent else plan.routers[port.neighbour].ports[port.asn].mac
    return [
        f"neighbour replace {gateway} lladdr {mac} dev {port.name} nud permanent"
        for gateway in port.gateway.values()
    ]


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
