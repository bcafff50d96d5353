"""Changes to one kernel's BGP routes, from its netlink notifications."""

import socket
from collections.abc import Iterator, Mapping
from ipaddress import ip_network

from pyroute2.netlink.rtnl import (
    RTM_DELROUTE,
    RTM_NEWLINK,
    RTM_NEWROUTE,
    RTMGRP_IPV4_ROUTE,
    RTMGRP_IPV6_ROUTE,
    RTMGRP_LINK,
)
from pyroute2.netlink.rtnl.marshal import MarshalRtnl

from testbed.lab import syscalls
from testbed.lab.plan import RouterPlan

_RTPROT_BGP = 186
_IFF_UP = 1


def open_route_socket() -> socket.socket:
    """Read directly: netlink carries no timestamps, so decoding must wait until after stamping."""
    sock = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
    sock.bind((0, RTMGRP_IPV4_ROUTE | RTMGRP_IPV6_ROUTE | RTMGRP_LINK))
    return syscalls.prepare_to_read(sock)


class Fib:
    def __init__(self, router: RouterPlan | Mapping[int, int]) -> None:
        """A gate has no plan, and gives its neighbours by interface index."""
        if isinstance(router, RouterPlan):
            router = {port.index: port.neighbour for port in router.ports.values()}
        self._neighbours = router
        self.next_hops: dict[str, int] = {}
        self._marshal = MarshalRtnl()

    def changes(self, notifications: bytes) -> Iterator[tuple[str, int | None]]:
        """Each prefix whose next hop is now another AS, or none."""
        for message in self._marshal.parse(notifications):
            kind = message["header"]["type"]
            if kind == RTM_NEWLINK and not message["flags"] & _IFF_UP:
                # IPv4 routes go with their link, and get no notification of their own.
                lost = self._neighbours.get(message["index"])
                for prefix in [p for p, hop in self.next_hops.items() if hop == lost]:
                    del self.next_hops[prefix]
                    yield prefix, None
            elif kind in (RTM_NEWROUTE, RTM_DELROUTE) and message["proto"] == _RTPROT_BGP:
                prefix = str(ip_network((message.get_attr("RTA_DST"), message["dst_len"])))
                hop = self._neighbours.get(message.get_attr("RTA_OIF"))
                if kind == RTM_NEWROUTE and hop and self.next_hops.get(prefix) != hop:
                    self.next_hops[prefix] = hop
                    yield prefix, hop
                elif kind == RTM_DELROUTE and hop and self.next_hops.get(prefix) == hop:
                    del self.next_hops[prefix]
                    yield prefix, None
