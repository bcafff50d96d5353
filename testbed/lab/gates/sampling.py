"""A gate's view of its AS's data plane: the packets that arrive, and packets to send.

Test packets are all read, and a loss of any is reported, since their absence is evidence. Of other
traffic a few packets a second are taken, and the kernel drops the rest.
"""

import asyncio
import random
import socket
import time
from collections.abc import Mapping
from contextlib import suppress
from ipaddress import ip_address

from scapy.layers import inet, inet6

from testbed.bgp.addresses import Address
from testbed.defences import Emit, SampledPacket
from testbed.gate.gate import Gate
from testbed.lab.gates.protocol import GateSpec
from testbed.lab.system import syscalls
from testbed.lab.system.arrivals import arrivals
from testbed.lab.traffic import tap
from testbed.lab.traffic.probes import FAMILIES

SAMPLES_AT_ONCE, PAUSE_S = 4, 0.1
MOST_AT_ONCE, MOST_FLOWS = 20_000, 10_000
DISSECTED_PER_S = 500  # and twice that in a burst
REST = 20  # times as long as it took to overflow, since a flood must not starve BGP

_SMALL_BUFFER = 8 << 10


class Sampler:
    def __init__(self, spec: GateSpec, epoch: float, gate: Gate, share: float = 1.0) -> None:
        self._share, self._chance = share, random.Random(f"{spec.own.seed} sampling")
        self._headers = {4: (inet.IP, 20), 16: (inet6.IPv6, 40)}  # by the size of an address
        self._epoch, self._gate = epoch, gate
        places = spec.attachments.items()
        self._neighbours: Mapping[str, int] = {where.interface: n for n, where in places}
        self._flows: dict[bytes, Address] = {}
        self._resting, self._budget_spent_at = False, 0.0
        self._senders: dict[int, socket.socket] = {}
        with syscalls.network_of(spec.host_pid):
            self._tests = tap.open_traffic_tap(spec.lab_blocks, tests=True)
            self._others = tap.open_traffic_tap(spec.lab_blocks, tests=False)
            for address in spec.addresses:
                sender = socket.socket(FAMILIES[address.version], socket.SOCK_DGRAM)
                sender.setblocking(False)
                sender.bind((str(address), 0))
                self._senders[address.version] = sender
        self._others.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _SMALL_BUFFER)
        self._loop = loop = asyncio.get_running_loop()
        loop.add_reader(self._tests, self.read_tests)
        loop.add_reader(self._others, self._sample)

    def emit(self, packets: Emit) -> None:
        sender, target = self._senders[packets.to.version], (str(packets.to), tap.TEST_PORT)
        for _ in range(packets.count):
            with suppress(OSError):  # no route, or a full link
                sender.sendto(b"", target)

    def read_tests(self) -> None:
        began = time.thread_time()
        if self._resting:
            self._gate.tell("overflowed")
        elif frames := list(arrivals(self._tests, MOST_AT_ONCE)):
            whole = self._report(frames) and len(frames) < MOST_AT_ONCE
            if syscalls.frames_missed(self._tests) or not whole:
                self._gate.tell("overflowed")
            if not whole:
                self._resting = True
                self._loop.remove_reader(self._tests)
                self._loop.call_later(REST * (time.thread_time() - began), self._resume)

    def _resume(self) -> None:
        self._resting = False
        self._loop.add_reader(self._tests, self.read_tests)

    def _sample(self) -> None:
        self._report(list(arrivals(self._others, SAMPLES_AT_ONCE)))
        self._loop.remove_reader(self._others)
        self._loop.call_later(PAUSE_S, self._loop.add_reader, self._others, self._sample)

    def _report(self, frames: list[tuple[float, bytes, str]]) -> bool:
        """Whether there was time for all. scapy dissects one packet for each destination."""
        if len(self._flows) > MOST_FLOWS:
            self._flows.clear()
        if self._share < 1:
            frames = [frame for frame in frames if self._chance.random() < self._share]
        latest = {(port, tap.destination(frame)): (at, frame) for at, frame, port in frames}
        now = self._loop.time()
        for (port, flow), (at, frame) in latest.items():
            if flow not in self._flows:
                if self._budget_spent_at > now:
                    return False
                self._budget_spent_at = max(self._budget_spent_at, now - 2) + 1 / DISSECTED_PER_S
                if len(flow) in self._headers:
                    layer, size = self._headers[len(flow)]
                    self._flows[flow] = ip_address(layer(frame[14 : 14 + size]).dst)
            if flow in self._flows and (neighbour := self._neighbours.get(port)):
                packet = SampledPacket(neighbour, self._flows[flow], at - self._epoch)
                self._gate.tell("sampled", packet)
        return True
