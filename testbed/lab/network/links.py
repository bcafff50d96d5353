"""The wires between hosts: made in bulk, failed and restored."""

import asyncio
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from testbed.inputs.errors import LabBroke
from testbed.lab.clock import lab_time
from testbed.lab.clock.driver import driver
from testbed.lab.network import requests
from testbed.lab.network.hosts import Host
from testbed.lab.network.requests import LOOPBACK, mac_of
from testbed.lab.network.shaping import middle
from testbed.lab.plan import Plan, RouterPlan
from testbed.lab.system import netlink, syscalls
from testbed.lab.wiring import ByVersion, Interface, Lan, Port, Wire

CARRIER_TIMEOUT_S = 120


async def lay_links(plan: Plan, hosts: Mapping[int, Host], advance: Callable[[int], None]) -> None:
    """Each host is finished as soon as its links are there. `advance` takes how many are."""
    wires: dict[int, list[Wire]] = {asn: [] for asn in hosts}
    for wire in plan.wires:
        wires[wire.ends[0].asn].append(wire)  # the lower ASN's
    done, up = 0, not plan.scenario.settings.cold_start
    with netlink.open_socket() as outside:
        netlink.send(outside, [requests.set_link(LOOPBACK)])
        for asn, host in hosts.items():
            netlink.send(outside, [veth for each in wires[asn] for veth in _veths(each, hosts, up)])
            for end in (end for wire in wires[asn] if wire.relayed for end in wire.ends):
                with hosts[end.asn].udp_socket() as sock:
                    syscalls.stop_offloading(sock, end.name)
            host.request(list(_interfaces(plan, host.plan, up)))
            advance(done := min(len(plan.links), done + len(wires[asn])))
            await asyncio.sleep(0)


def _veths(wire: Wire, hosts: Mapping[int, Host], up: bool) -> list[bytes]:
    """The far end is up at once: the kernel slows down with each link that awaits its carrier."""
    near, far = ((end, hosts[end.asn].pid) for end in wire.ends)
    if not wire.relayed:
        return [requests.add_veth(*far, *near, up=up)]
    return [requests.add_veth(middle(e), os.getpid(), e, pid, up=True) for e, pid in (near, far)]


def addressed(index: int, addresses: ByVersion, host_bits: int, metric: int = 0) -> Iterator[bytes]:
    """The kernel takes a packet's source from the widest scope, and so from the loopback."""
    for each in addresses.values():
        length, scope = each.max_prefixlen - host_bits, "link" if each.version == 4 else "universe"
        yield requests.address(index, each, length=length, scope=scope, metric=metric)


def _interfaces(plan: Plan, router: RouterPlan, up: bool) -> Iterator[bytes]:
    yield requests.set_link(LOOPBACK)
    for neighbour, port in router.ports.items():
        yield from (
            ()
            if router.serves
            else addressed(port.index, port.address, port.host_bits, metric=port.cost)
        )
        yield requests.set_link(port.index, f"AS{neighbour}", up=up)
        yield from _while_up(plan, port) if up else ()
    if lan := router.serves:
        bridge, own = lan.bridge, lan.addresses[router.asn]
        yield requests.add_bridge(bridge.index, bridge.name, mac_of(bridge))
        yield from (requests.join_bridge(p.index, bridge.index) for p in router.ports.values())
        yield from addressed(bridge.index, own, lan.host_bits)
        yield requests.set_link(bridge.index)
        yield requests.make_tcp_prompt(bridge.index, own[4], lan.host_bits)
        yield from _neighbours(bridge, _others_on(plan, lan, router.asn))
    if router.detour:
        out, back = router.detour.ends
        yield from (requests.set_link(end.index) for end in (out, back))
        yield from _neighbours(out, [(back, plan.detour_gateway)])


def _others_on(plan: Plan, lan: Lan, asn: int) -> list[tuple[Interface, ByVersion]]:
    server = lan.bridge.asn
    return [
        (lan.bridge if other == server else plan.routers[other].ports[server], addresses)
        for other, addresses in lan.addresses.items()
        if other != asn
    ]


def _neighbours(own: Interface, others: Sequence[tuple[Interface, ByVersion]]) -> Iterator[bytes]:
    for theirs, addresses in others:
        yield from (
            requests.add_neighbour(own.index, a, mac_of(theirs)) for a in addresses.values()
        )


def _while_up(plan: Plan, port: Port) -> Iterator[bytes]:
    """All that the kernel forgets when the port goes down. A server's ports have none of it."""
    if port.faces_server or not port.lan:
        yield requests.make_tcp_prompt(port.index, port.address[4], port.host_bits, port.cost)
        theirs = [(plan.routers[port.neighbour].ports[port.asn], port.gateway)]
        yield from _neighbours(port, _others_on(plan, port.lan, port.asn) if port.lan else theirs)


def set_carriers(plan: Plan, changes: Iterable[tuple[Host, Port, bool]]) -> None:
    """Both ends of each link. Of one that comes up, the end that dials stays dormant."""
    for host, port, up in changes:
        # The kernel may take a second of its own time to note that a link which was up is down.
        first = [requests.make_dormant(port.index)] if (dormant := up and port.dials) else []
        change = requests.set_link(port.index, up=up, dormant=dormant)
        host.request([*first, change, *(_while_up(plan, port) if up else ())])


async def let_dial(ends: Sequence[tuple[Host, Port]]) -> None:
    """Once the other ends are ready, or the host's speed would decide whether a call fails."""
    for dials in (False, True) if ends else ():
        deadline = time.monotonic() + CARRIER_TIMEOUT_S
        for host, port in (each for each in ends if each[1].dials == dials):
            with host.network(), netlink.open_socket() as sock:
                netlink.send(sock, [requests.wake(port.index)] * dials)
                # The kernel's own threads finish this, unseen by the lab's clock.
                while not netlink.with_carrier(sock, [port.index]):
                    if time.monotonic() > deadline:
                        raise LabBroke(
                            f"the link of AS {port.asn} to AS {port.neighbour} stays down"
                        )
                    time.sleep(0.0002)
        if not (dials or lab_time.is_running()):
            await driver().idle()
