"""A route collector: a passive BGP speaker in the seal's own namespace, with a link to each peer.

The sessions are the routers' own. They pass no gate, and are no part of a phase's UPDATEs.
"""

import asyncio
import os
import socket
from collections.abc import Callable, Mapping
from contextlib import suppress

from testbed.bgp.addresses import Address
from testbed.bgp.capabilities import open_message
from testbed.bgp.messages import HEADER_SIZE, Framer, Kind, frame
from testbed.bgp.ports import BGP_PORT
from testbed.inputs.errors import LabBroke
from testbed.lab.network import links, requests
from testbed.lab.network.hosts import Host
from testbed.lab.plan import Plan
from testbed.lab.system import netlink
from testbed.lab.system.journal import Journal
from testbed.lab.wiring import Feed, Interface
from testbed.results.records import Collected

TIMEOUT_S = 120


def _towards(own: Interface, address: Address, other: Interface, theirs: Address) -> list[bytes]:
    entry = requests.add_neighbour(own.index, theirs, requests.mac_of(other))
    return [entry, requests.make_tcp_prompt(own.index, address)]


def _lay_link(feed: Feed, host: Host) -> None:
    (near, far), own, theirs = feed.ends, feed.address[4], feed.gateway[4]
    with netlink.open_socket() as outside:
        veth = requests.add_veth(far, os.getpid(), near, host.pid, up=True)
        address = requests.address(far.index, theirs, length=31)
        netlink.send(outside, [veth, address, *_towards(far, theirs, near, own)])
    addresses = links.addressed(near.index, feed.address, 1)
    up = requests.set_link(near.index, "collector")
    host.request([*addresses, up, *_towards(near, own, far, theirs)])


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
