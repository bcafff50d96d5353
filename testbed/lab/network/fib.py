"""Changes to one kernel's BGP routes, from its netlink notifications."""

import socket
from collections.abc import Iterator, Mapping
from ipaddress import ip_network

from pyroute2.netlink import rtnl
from pyroute2.netlink.rtnl.marshal import MarshalRtnl

from testbed.lab.system import syscalls

_RTPROT_BGP = 186
_IFF_UP = 1


def open_route_socket() -> socket.socket:
    """Read directly: netlink carries no timestamps, so decoding must wait until after stamping."""
    sock = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
    sock.bind((0, rtnl.RTMGRP_IPV4_ROUTE | rtnl.RTMGRP_IPV6_ROUTE | rtnl.RTMGRP_LINK))
    return syscalls.prepare_to_read(sock)


class Fib:
    def __init__(self, neighbours: Mapping[int, int]) -> None:
        self._neighbours = neighbours  # by interface index
        self.next_hops: dict[str, int] = {}
        self._marshal = MarshalRtnl()

    def changes(self, notifications: bytes) -> Iterator[tuple[str, int | None]]:
        """Each prefix whose next hop is now another AS, or none."""
        for message in self._marshal.parse(notifications):
            kind = message["header"]["type"]
            if kind == rtnl.RTM_NEWLINK and not message["flags"] & _IFF_UP:
                # IPv4 routes go with their link, and get no notification of their own.
                lost = self._neighbours.get(message["index"])
                for prefix in [p for p, hop in self.next_hops.items() if hop == lost]:
                    del self.next_hops[prefix]
                    yield prefix, None
            elif kind in (rtnl.RTM_NEWROUTE, rtnl.RTM_DELROUTE) and message["proto"] == _RTPROT_BGP:
                prefix = str(ip_network((message.get_attr("RTA_DST"), message["dst_len"])))
                hop = self._neighbours.get(message.get_attr("RTA_OIF"))
                if kind == rtnl.RTM_NEWROUTE and hop and self.next_hops.get(prefix) != hop:
                    self.next_hops[prefix] = hop
                    yield prefix, hop
                elif kind == rtnl.RTM_DELROUTE and hop and self.next_hops.get(prefix) == hop:
                    del self.next_hops[prefix]
                    yield prefix, None
