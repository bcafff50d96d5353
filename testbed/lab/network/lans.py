"""An exchange's LAN: a bridge in its route server's host, with a port for each member."""

from collections.abc import Iterator
from ipaddress import ip_interface

from testbed.lab.network.interfaces import PROMPT_TCP
from testbed.lab.plan import Plan, RouterPlan
from testbed.lab.wiring import Lan


def set_up(plan: Plan, router: RouterPlan) -> Iterator[str]:
    """The lines for `ip`, at a server or at a member."""
    if lan := router.serves:
        name, index, mac = lan.bridge.name, lan.bridge.index, lan.bridge.mac
        yield f"link add {name} index {index} address {mac} type bridge mcast_snooping 0"
        yield from (f"link set {port.name} master {name}" for port in router.ports.values())
        for address in lan.addresses[router.asn].values():
            yield f"address add {address}/{address.max_prefixlen - lan.host_bits} dev {name}"
        yield f"link set {name} up"
        own = ip_interface((lan.addresses[router.asn][4], 32 - lan.host_bits))
        yield f"route replace {own.network} dev {name} proto kernel src {own.ip} {PROMPT_TCP}"
    for lan in (each for each in plan.lans if router.asn in each.addresses):
        yield from entries(plan, lan, router.asn)


def entries(plan: Plan, lan: Lan, asn: int) -> Iterator[str]:
    """For all the others on the LAN. A member's go down with its link."""
    for other in lan.addresses.keys() - {asn}:
        own, theirs = (
            lan.bridge if each == lan.bridge.asn else plan.routers[each].ports[lan.bridge.asn]
            for each in (asn, other)
        )
        for address in lan.addresses[other].values():
            yield f"neighbour replace {address} lladdr {theirs.mac} dev {own.name} nud permanent"
