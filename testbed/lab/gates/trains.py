"""A gate's test packets: built with scapy, and read behind a kernel filter.

Both kinds come back as ICMP echo replies, which the AS's own kernel ignores.
"""

import asyncio
import struct
from collections.abc import Sequence
from contextlib import suppress
from functools import cache

from testbed.defences import ReturnedPacket, SendTrain
from testbed.gate.gate import Gate
from testbed.lab.clock import lab_time
from testbed.lab.gates.protocol import Attachment, GateSpec
from testbed.lab.system import syscalls
from testbed.lab.system.arrivals import arrivals
from testbed.lab.traffic import tap

_ECHO_REPLY, _ECHO_REQUEST = 0, 8
_ETHERNET_AND_IP = 34
_ICMP = struct.Struct("!BxHHH")
_BODY = struct.Struct("!BI?d")  # the defence, the train, whether forwarded, when sent
_END = _ETHERNET_AND_IP + _ICMP.size + _BODY.size


@cache
def _headers(where: Attachment, forwarded: bool, size: int) -> bytes:
    from scapy.layers.inet import IP
    from scapy.layers.l2 import Ether

    target = where.address if forwarded else where.their_address
    ip = IP(src=str(where.address), dst=str(target), proto="icmp", ttl=tap.TRAIN_TTL, len=size - 14)
    return bytes(Ether(src=where.mac, dst=where.their_mac) / ip)


class Trains:
    def __init__(self, spec: GateSpec, defences: Sequence[str], epoch: float, gate: Gate) -> None:
        from scapy.utils import checksum

        self._checksum = checksum
        self._attachments, self._defences = spec.attachments, defences
        self._epoch, self._gate = epoch, gate
        self._neighbours = {where.interface: n for n, where in spec.attachments.items()}
        with syscalls.network_of(spec.host_pid):
            self._socket = tap.open_train_tap()
        asyncio.get_running_loop().add_reader(self._socket, self.read)

    def send(self, defence: str, train: SendTrain) -> None:
        where = self._attachments[train.neighbour]
        for position, (forwarded, size) in enumerate(train.packets):
            headers = _headers(where, forwarded, size)
            kind = _ECHO_REPLY if forwarded else _ECHO_REQUEST
            body = _BODY.pack(
                self._defences.index(defence), train.number, forwarded, lab_time.now()
            )
            # The padding is zeros, which add nothing to the checksum.
            total = self._checksum(_ICMP.pack(kind, 0, tap.TRAIN_ID, position) + body)
            frame = headers + _ICMP.pack(kind, total, tap.TRAIN_ID, position) + body
            with suppress(OSError):  # the link is down or full, and the packet is lost
                self._socket.sendto(frame.ljust(size, b"\0"), (where.interface, 0))

    def read(self) -> None:
        for arrival, frame, interface in arrivals(self._socket, most=1024):
            if not (neighbour := self._neighbours.get(interface)) or len(frame) < _END:
                continue
            *_, position = _ICMP.unpack_from(frame, _ETHERNET_AND_IP)
            defence, train, forwarded, sent = _BODY.unpack_from(frame, _END - _BODY.size)
            if defence < len(self._defences):
                times = sent - self._epoch, arrival - self._epoch
                packet = ReturnedPacket(neighbour, train, position, forwarded, *times)
                self._gate.tell("returned", packet, only=self._defences[defence])
