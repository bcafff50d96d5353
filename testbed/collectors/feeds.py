"""What a lab's collector has heard, in the formats of RouteViews and RIPE RIS."""

import json
import math
import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from ipaddress import ip_address
from typing import Any, NamedTuple

from testbed.bgp.addresses import Address, Network, in_order
from testbed.bgp.bgpsec_path import THROUGH_ROUTER
from testbed.bgp.messages import EXTENDED_SIZE_LIMIT
from testbed.bgp.routes import OPTIONAL, Attribute, Code, Route
from testbed.bgp.update import announcements, key_of, prefix_of, read_update, withdrawals
from testbed.paths.mrt import BGP4MP_ET, HEADER, PEER_INDEX_TABLE, TABLE_DUMP_V2
from testbed.scenario.real import RealPrefixes, to_real

HOST = "testbed"

_MESSAGE_AS4 = 4
_RIB_UNICAST = {4: 2, 6: 4}
_IPV4, _IPV4_PEER_WITH_AS4 = 1, 2
_ORIGINS = "IGP", "EGP", "INCOMPLETE"


class Peer(NamedTuple):
    asn: int
    router_id: Address
    address: Address
    collector_asn: int
    collector_address: Address


class Heard(NamedTuple):
    """One UPDATE. Its routes have the same attributes."""

    unix: float
    peer: Peer
    message: bytes
    routes: list[Route]
    withdrawn: list[Network]


def heard(unix: float, peer: Peer, message: bytes, real: RealPrefixes) -> Iterator[Heard]:
    """With real prefixes for the lab's. Nothing for an End-of-RIB.

    The collector does not speak BGPsec, so it gets a plain UPDATE (RFC 8205, 4.4). Its sessions
    pass no gate, which would have taken off the attribute that carries signatures through a router.
    """
    update, messages = read_update(message), [message]
    if real or any(route.attribute(THROUGH_ROUTER) for route in update.routes()):
        plain = (route.without(THROUGH_ROUTER) for route in update.routes())
        routes = (replace(r, prefix=to_real(real, r.prefix) or r.prefix) for r in plain)
        gone = (key_of(to_real(real, p) or p) for p in map(prefix_of, update.withdrawn))
        limit = EXTENDED_SIZE_LIMIT
        messages = [*withdrawals(gone, limit), *announcements(routes, limit)]
    for each in messages:
        if (update := read_update(each)).announced or update.withdrawn:
            yield Heard(unix, peer, each, update.routes(), [*map(prefix_of, update.withdrawn)])


def _record(unix: int, kind: int, subtype: int, body: bytes) -> bytes:
    return HEADER.pack(unix, kind, subtype, len(body)) + body


def mrt_update(update: Heard) -> bytes:
    """RFC 6396, sections 3 and 4.4.3."""
    peer, (seconds, micros) = update.peer, divmod(round(update.unix * 1e6), 10**6)
    head = struct.pack("!IIIHH", micros, peer.asn, peer.collector_asn, 0, _IPV4)
    ends = peer.address.packed + peer.collector_address.packed
    return _record(seconds, BGP4MP_ET, _MESSAGE_AS4, head + ends + update.message)


def _rib_entry(index: int, unix: float, route: Route) -> bytes:
    attributes = list(route.attributes)
    if hop := route.next_hop:  # section 4.3.4: only the next hop is left of MP_REACH
        attributes.append(Attribute(OPTIONAL, Code.MP_REACH, bytes([len(hop)]) + hop))
    field = b"".join(each.encode() for each in sorted(attributes, key=lambda each: each.code))
    return struct.pack("!HIH", index, math.floor(unix), len(field)) + field


def mrt_table(unix: int, peers: Sequence[Peer], updates: Iterable[Heard]) -> Iterator[bytes]:
    """The routes that stand at that time. RFC 6396, section 4.3."""
    rib: dict[Network, dict[int, tuple[float, Route]]] = {}
    indexes = {peer: index for index, peer in enumerate(peers)}
    for update in (each for each in updates if each.unix < unix):
        for prefix in update.withdrawn:
            rib.get(prefix, {}).pop(indexes[update.peer], None)
        for route in update.routes:
            rib.setdefault(route.prefix, {})[indexes[update.peer]] = update.unix, route
    head = peers[0].collector_address.packed + len(HOST).to_bytes(2) + HOST.encode()
    listed = b"".join(
        bytes([_IPV4_PEER_WITH_AS4]) + p.router_id.packed + p.address.packed + p.asn.to_bytes(4)
        for p in peers
    )
    yield _record(unix, TABLE_DUMP_V2, PEER_INDEX_TABLE, head + len(peers).to_bytes(2) + listed)
    for number, prefix in enumerate(in_order(prefix for prefix in rib if rib[prefix])):
        entries = [_rib_entry(index, *entry) for index, entry in sorted(rib[prefix].items())]
        head = number.to_bytes(4) + key_of(prefix)[1] + len(entries).to_bytes(2)
        yield _record(unix, TABLE_DUMP_V2, _RIB_UNICAST[prefix.version], head + b"".join(entries))


def message_id(number: int) -> str:
    return f"{HOST}-{number}"


def _next_hop(route: Route) -> str:
    """The global address alone, though a link-local one may follow it."""
    return str(ip_address((route.next_hop or route.attribute(Code.NEXT_HOP) or bytes(4))[:16]))


def _announced(routes: Sequence[Route]) -> Mapping[str, Any]:
    first, by_hop = routes[0], dict[str, list[str]]()
    for route in routes:
        by_hop.setdefault(_next_hop(route), []).append(str(route.prefix))
    return {
        "path": first.path,
        "community": [*struct.iter_unpack("!HH", first.attribute(Code.COMMUNITIES) or b"")],
        "origin": _ORIGINS[int.from_bytes(first.attribute(Code.ORIGIN) or b"")],
        "announcements": [{"next_hop": hop, "prefixes": its} for hop, its in by_hop.items()],
    }


def ris_message(number: int, update: Heard) -> dict[str, Any]:
    """The `data` of RIS Live's message."""
    return {
        "timestamp": round(update.unix, 6),
        "peer": str(update.peer.address),
        "peer_asn": str(update.peer.asn),
        "id": message_id(number),
        "host": HOST,
        "type": "UPDATE",
        **(_announced(update.routes) if update.routes else {}),
        "withdrawals": [str(prefix) for prefix in update.withdrawn],
        "raw": update.message.hex().upper(),
    }


def ris_live_line(number: int, update: Heard) -> str:
    return json.dumps({"type": "ris_message", "data": ris_message(number, update)}) + "\n"
