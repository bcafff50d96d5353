"""A route collector: a passive BGP speaker in the seal's own namespace, with a link to each peer.

The sessions are the routers' own. They pass no gate, and are no part of a phase's UPDATEs.
"""

import asyncio
import socket
from collections.abc import Callable, Mapping
from contextlib import suppress

from testbed.bgp.capabilities import open_message
from testbed.bgp.messages import HEADER_SIZE, Framer, Kind, frame
from testbed.inputs.errors import LabBroke
from testbed.lab.network import interfaces
from testbed.lab.network.hosts import Host
from testbed.lab.network.interfaces import End
from testbed.lab.plan import Plan
from testbed.lab.system import netlink
from testbed.lab.system.journal import Journal
from testbed.lab.traffic.tap import BGP_PORT
from testbed.lab.wiring import Feed
from testbed.results.records import Collected

TIMEOUT_S = 120


def _lay_link(feed: Feed, host: Host) -> None:
    near, far = feed.ends
    ends = End(far.name, far.index, far.mac, up=True), End(near.name, near.index, near.mac)
    with netlink.open_socket() as outside:
        veth = interfaces.add_veth(ends[0], ends[1]._replace(host_pid=host.pid))
        own = interfaces.add_address(far.index, feed.gateway[4], 31)
        entry = interfaces.add_neighbour(far.index, feed.address[4], near.mac)
        netlink.request(
            outside, [veth, own, entry, interfaces.make_tcp_prompt(far.index, feed.gateway[4])]
        )
    with host.network(), netlink.open_socket() as inside:
        requests = [
            interfaces.add_address(near.index, address, address.max_prefixlen - 1)
            for address in feed.address.values()
        ]
        requests.append(interfaces.set_link(near.index, True, "collector"))
        requests.append(interfaces.add_neighbour(near.index, feed.gateway[4], far.mac))
        requests.append(interfaces.make_tcp_prompt(near.index, feed.address[4]))
        netlink.request(inside, requests)


class Collector:
    def __init__(self, plan: Plan, journal: Journal, note_activity: Callable[[], None]) -> None:
        self._plan, self._journal, self._note_activity = plan, journal, note_activity
        self._peers = {str(feed.address[4]): asn for asn, feed in plan.feeds.items()}
        self._silent = set(plan.feeds)

    async def start(self, hosts: Mapping[int, Host]) -> None:
        for asn, feed in self._plan.feeds.items():
            _lay_link(feed, hosts[asn])
        if self._peers:
            listener = socket.create_server(("", BGP_PORT), backlog=len(self._peers))
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            await asyncio.start_server(self._serve, sock=listener, backlog=len(self._peers))

    async def established(self) -> None:
        try:
            async with asyncio.timeout(TIMEOUT_S):
                while self._silent:
                    await asyncio.sleep(0.02)
        except TimeoutError:
            raise LabBroke(f"AS {min(self._silent)} has no session with the collector") from None

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        peer, framer = self._peers[writer.get_extra_info("peername")[0]], Framer()
        feed = self._plan.feeds[peer]
        writer.write(open_message(feed.collector, feed.gateway[4], self._plan.versions))
        with suppress(ConnectionError):
            while data := await reader.read(1 << 16):
                t = self._journal.now()
                for message in framer.feed(data):
                    if (kind := message[HEADER_SIZE - 1]) == Kind.UPDATE:
                        self._note_activity()
                        self._journal.write(Collected(t=t, peer=peer, message=message.hex()))
                    elif kind in (Kind.OPEN, Kind.KEEPALIVE):
                        writer.write(frame(Kind.KEEPALIVE))
                    if kind == Kind.KEEPALIVE:
                        self._silent.discard(peer)
        writer.close()
