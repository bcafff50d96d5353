"""A gate's test packets: built and read with scapy, behind a kernel filter.

Both kinds come back as ICMP echo replies, which the AS's own kernel ignores.
"""

import asyncio
import struct
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial

from testbed.defences import ReturnedPacket, SendTrain
from testbed.gate.gate import Gate
from testbed.lab.gates.protocol import Attachment, GateSpec
from testbed.lab.system import syscalls
from testbed.lab.traffic import tap

_ECHO_REPLY, _ECHO_REQUEST = 0, 8
_ETHERNET_AND_IP = 34
_ICMP = struct.Struct("!BxHHH")
_BODY = struct.Struct("!BI?d")  # the defence, the train, whether forwarded, when sent


@cache
def _headers(where: Attachment, forwarded: bool, size: int) -> bytes:
    from scapy.layers.inet import IP
    from scapy.layers.l2 import Ether

    target = where.address if forwarded else where.their_address
    ip = IP(src=str(where.address), dst=str(target), proto="icmp", ttl=tap.TRAIN_TTL, len=size - 14)
    return bytes(Ether(src=where.mac, dst=where.their_mac) / ip)


class Trains:
    def __init__(self, spec: GateSpec, defences: Sequence[str], epoch: float, gate: Gate) -> None:
        from scapy.layers.inet import ICMP
        from scapy.utils import checksum

        self._dissect, self._checksum = ICMP, checksum
        self._attachments, self._defences = spec.attachments, defences
        self._epoch, self._gate = epoch, gate
        self._neighbours = {where.interface: n for n, where in spec.attachments.items()}
        self._waiting: deque[Callable[[], None]] = deque()
        with syscalls.network_of(spec.host_pid):
            self._socket = tap.open_train_tap()
        asyncio.get_running_loop().add_reader(self._socket, self._read)

    def send(self, defence: str, train: SendTrain) -> None:
        where = self._attachments[train.neighbour]
        for position, (forwarded, size) in enumerate(train.packets):
            headers = _headers(where, forwarded, size)
            kind = _ECHO_REPLY if forwarded else _ECHO_REQUEST
            body = _BODY.pack(
                self._defences.index(defence), train.number, forwarded, time.monotonic()
            )
            # The padding is zeros, which add nothing to the checksum.
            total = self._checksum(_ICMP.pack(kind, 0, tap.TRAIN_ID, position) + body)
            frame = headers + _ICMP.pack(kind, total, tap.TRAIN_ID, position) + body
            with suppress(OSError):  # the link is down or full, and the packet is lost
                self._socket.sendto(frame.ljust(size, b"\0"), (where.interface, 0))

    def after_arrivals(self, callback: Callable[[], None]) -> None:
        self._read()
        self._queue(callback)

    def _read(self) -> None:
        for arrival, frame, interface in syscalls.arrivals(self._socket, most=1024):
            if neighbour := self._neighbours.get(interface):
                self._queue(partial(self._take, neighbour, arrival, frame))

    def _queue(self, work: Callable[[], None]) -> None:
        if not self._waiting:
            asyncio.get_running_loop().call_soon(self._work)
        self._waiting.append(work)

    def _work(self) -> None:
        """One packet for each turn of the loop, so that BGP messages do not wait for scapy."""
        self._waiting[0]()
        self._waiting.popleft()
        if self._waiting:
            asyncio.get_running_loop().call_soon(self._work)

    def _take(self, neighbour: int, arrival: float, frame: bytes) -> None:
        end = _ETHERNET_AND_IP + _ICMP.size + _BODY.size
        if len(frame) < end:
            return
        reply = self._dissect(frame[_ETHERNET_AND_IP:end])
        defence, train, forwarded, sent = _BODY.unpack(reply.load)
        if defence < len(self._defences):
            times = sent - self._epoch, arrival - self._epoch
            packet = ReturnedPacket(neighbour, train, reply.seq, forwarded, *times)
            self._gate.tell("returned", packet, only=self._defences[defence])
