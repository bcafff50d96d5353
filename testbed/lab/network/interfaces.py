"""The netlink requests that make and address links. A large lab needs some hundred thousand."""

import socket
import struct
from typing import NamedTuple

from testbed.bgp.addresses import Address
from testbed.lab.system.netlink import Request, attributes

LOOPBACK = 1
# TCP keeps the kernel's time, so its routes leave it nothing to wait for: it acknowledges at once,
# repeats nothing for a minute, and has no slow start. The first is for `ip`.
PROMPT_TCP = "quickack 1 rto_min 60s initcwnd 1000 initrwnd 1000"
_PROMPT_TCP = {15: 1, 13: 60_000, 11: 1000, 14: 1000, 1: 1 << 13}  # the last locks rto_min

_NEW_LINK, _SET_LINK, _NEW_ADDRESS, _NEW_ROUTE, _NEW_NEIGHBOUR = 16, 19, 20, 24, 28
_CREATE, _REPLACE = 0x200 | 0x400, 0x100 | 0x400
_INTERFACE, _SOURCE, _METRICS = 4, 7, 8
_MAIN_TABLE, _OF_KERNEL, _ON_LINK, _UNICAST = 254, 2, 253, 1
_MAC, _NAME, _INFO, _PID, _ALIAS, _TX_QUEUES, _RX_QUEUES = 1, 3, 18, 19, 20, 31, 32
_INFO_KIND, _INFO_DATA, _VETH_PEER = 1, 2, 1
_ADDRESS, _LOCAL = 1, 2
_DESTINATION, _LINK_ADDRESS, _PERMANENT = 1, 2, 0x80
_FAMILIES = {4: socket.AF_INET, 6: socket.AF_INET6}
_LINK, _NUMBER = struct.Struct("=4xiII"), struct.Struct("=I")


class End(NamedTuple):
    name: str
    number: int  # its index
    mac: str = ""
    up: bool = False
    host_pid: int = 0  # without one it stays in the seal's own namespace


def _bytes(mac: str) -> bytes:
    return bytes.fromhex(mac.replace(":", ""))


def _link(end: End) -> bytes:
    one = _NUMBER.pack(1)  # by default there is a queue for each CPU
    values = {_NAME: end.name.encode() + b"\0", _TX_QUEUES: one, _RX_QUEUES: one}
    if end.mac:
        values[_MAC] = _bytes(end.mac)
    if end.host_pid:
        values[_PID] = _NUMBER.pack(end.host_pid)
    return _LINK.pack(end.number, end.up, 1) + attributes(values)


def add_veth(one: End, other: End) -> Request:
    """Only the first can be `up` from the start."""
    info = attributes({_INFO_KIND: b"veth", _INFO_DATA: attributes({_VETH_PEER: _link(other)})})
    return _NEW_LINK, _CREATE, _link(one) + attributes({_INFO: info})


def set_link(index: int, up: bool, alias: str = "") -> Request:
    named = attributes({_ALIAS: alias.encode()}) if alias else b""
    return _SET_LINK, 0, _LINK.pack(index, up, 1) + named


def add_address(index: int, address: Address, length: int) -> Request:
    head = struct.pack("=BB2xI", _FAMILIES[address.version], length, index)
    values = {_LOCAL: address.packed, _ADDRESS: address.packed}
    return _NEW_ADDRESS, _CREATE, head + attributes(values)


def add_neighbour(index: int, address: Address, mac: str) -> Request:
    head = struct.pack("=B3xiH2x", _FAMILIES[address.version], index, _PERMANENT)
    values = {_DESTINATION: address.packed, _LINK_ADDRESS: _bytes(mac)}
    return _NEW_NEIGHBOUR, _CREATE, head + attributes(values)


def make_tcp_prompt(index: int, address: Address, host_bits: int = 1) -> Request:
    """Replaces the route to the subnet of an interface that is up. It goes down with that."""
    kind = _MAIN_TABLE, _OF_KERNEL, _ON_LINK, _UNICAST
    head = struct.pack("=BB2x4B4x", socket.AF_INET, 32 - host_bits, *kind)
    values = {
        _DESTINATION: (int(address) >> host_bits << host_bits).to_bytes(4),
        _INTERFACE: _NUMBER.pack(index),
        _SOURCE: address.packed,
        _METRICS: attributes({key: _NUMBER.pack(value) for key, value in _PROMPT_TCP.items()}),
    }
    return _NEW_ROUTE, _REPLACE, head + attributes(values)
