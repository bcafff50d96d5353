"""One AS's gate, joined to the sockets and the clock of the lab."""

import asyncio
import socket
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace

from testbed.addresses import Network
from testbed.defences.actions import Emit, Post, SendTrain
from testbed.defences.registry import find
from testbed.gate import liar
from testbed.gate.gate import Gate
from testbed.lab import syscalls
from testbed.lab.gates.line import Line
from testbed.lab.gates.post import PostOffice
from testbed.lab.gates.protocol import GateOrder
from testbed.lab.gates.trains import Trains
from testbed.lab.tap import BGP_PORT
from testbed.record import Fault, Record, Related, Talk
from testbed.topology.graph import Role

_RTMGRP_LINK = 1


class RunningGate:
    """A gate, and the outlet through which it acts."""

    def __init__(
        self,
        order: GateOrder,
        epoch: float,
        record: Callable[[Record], None],
        directory: Mapping[int, str] | None = None,
    ) -> None:
        self.record = record
        self.dialled: set[int] = set()
        self._order, self._epoch = order, epoch
        kinds = {name: kind for name in order.defences if (kind := find(name))}
        defences = {
            name: kind(replace(order.own, kit=order.kits.get(name)), order.defences[name])
            for name, kind in kinds.items()
        }
        if order.lies or order.reuses_evidence:
            defences[liar.NAME] = liar.Liar(order.own, order.lies, order.reuses_evidence)
        self.gate = Gate(order.own.asn, defences, self)
        self._lines = {
            neighbour: Line(self.gate, order.host_pid, neighbour, where)
            for neighbour, where in order.attachments.items()
        }
        sending = [name for name, kind in kinds.items() if kind.sends_trains]
        self._trains = Trains(order, sending, epoch, self.gate.returned) if sending else None
        self._traffic = None
        if any(kind.samples for kind in kinds.values()):
            from testbed.lab.gates.traffic import Traffic  # its libraries cost memory

            self._traffic = Traffic(order, epoch, self.gate)
        self._post = None
        if directory and order.own.asn in directory:
            self._post = PostOffice(order, directory, self._posted)

    async def serve(self) -> None:
        loop = asyncio.get_running_loop()
        with syscalls.network_of(self._order.host_pid):
            listener = socket.create_server(("", BGP_PORT), backlog=1024)
            links = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        links.bind((0, _RTMGRP_LINK))
        for sock in (listener, links):
            sock.setblocking(False)
        loop.add_reader(links, self._links_changed, links)
        self._links_changed(links)
        self.gate.start()
        by_address = {str(line.where.their_address): line for line in self._lines.values()}
        async with asyncio.TaskGroup() as tasks:
            for line in self._lines.values():
                tasks.create_task(line.serve(self._complain))
            while True:
                with suppress(ConnectionError):
                    sock, (address, port) = await loop.sock_accept(listener)
                    if address in by_address:
                        by_address[address].offer(sock, port)
                    else:
                        sock.close()

    def _links_changed(self, links: socket.socket) -> None:
        """As a router does: hang up when a link goes down, and dial as soon as it is back."""
        with suppress(OSError):
            while True:
                links.recv(1 << 16)
        for neighbour, line in self._lines.items():
            up = syscalls.has_carrier(links, line.where.interface)
            if up != line.carrier:
                line.carrier = up
                self.gate.refused.discard(neighbour)
                if up:
                    line.came_up()
                else:
                    line.hang_up()

    def _complain(self, neighbour: int, message: str) -> None:
        self.record(
            Fault(
                t=self.now(), asn=self.gate.asn, defence=None, neighbour=neighbour, message=message
            )
        )

    def now(self) -> float:
        return round(time.monotonic() - self._epoch, 6)

    def to_wire(self, neighbour: int, data: bytes) -> None:
        if wire := self._lines[neighbour].wire:
            wire.write(data)

    def to_router(self, neighbour: int, data: bytes) -> None:
        if router := self._lines[neighbour].router:
            router.write(data)

    def open_router(self, neighbour: int) -> None:
        self._lines[neighbour].admitted.set()

    def close(self, neighbour: int) -> None:
        self._lines[neighbour].hang_up()

    def call_at(self, when: float, callback: Callable[[], None]) -> None:
        asyncio.get_running_loop().call_at(self._epoch + when, self._caught_up, callback)

    def _caught_up(self, callback: Callable[[], None]) -> None:
        """A timer must not overtake packets that came before it, however busy the worker is."""

        def call() -> None:
            if self._traffic:
                self._traffic.catch_up()
            callback()

        if self._trains:
            self._trains.after_arrivals(call)
        else:
            call()

    def rerouted(self, prefix: Network, next_hop: int | None) -> None:
        """Late word from the lab, of no use to a gate that reads the kernel's table itself."""
        if not self._traffic:
            self.gate.rerouted(prefix, next_hop)

    def emit(self, packets: Emit) -> None:
        assert self._traffic, "a defence that emits packets must set samples"
        self._traffic.emit(packets)

    def post(self, defence: str, post: Post) -> None:
        assert self._post, "a defence that posts must set posts"
        self._post.send(post.to, defence, post.payload)

    def _posted(self, sender: int, defence: str, payload: bytes, size: int) -> None:
        ends = {"sender": sender, "receiver": self.gate.asn}
        self.record(Talk(t=self.now(), **ends, defence=defence, size=size))
        self.gate.posted(sender, defence, payload)

    def dial(self, neighbour: int, wanted: bool) -> None:
        if not (line := self._lines.get(neighbour)):
            if wanted:
                self._complain(neighbour, "dialled a spare link that no event gave cause to lay")
        elif line.where.spare and wanted != line.dials:
            line.dials = wanted
            if wanted:
                self.dialled.add(neighbour)
                line.stirred.set()
            else:
                self.dialled.remove(neighbour)
                line.hang_up()

    def relate(self, defence: str, neighbour: int, role: Role | None) -> None:
        assert neighbour in self._lines, f"AS {neighbour} is not a neighbour"
        self.record(
            Related(
                t=self.now(), asn=self.gate.asn, defence=defence, neighbour=neighbour, role=role
            )
        )

    def send_train(self, defence: str, train: SendTrain) -> None:
        assert self._trains, "a defence that sends trains must set sends_trains"
        self._trains.send(defence, train)
