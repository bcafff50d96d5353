"""One AS's gate, joined to the sockets and the clock of the lab."""

import asyncio
import errno
import socket
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from ipaddress import ip_network

from pyroute2.netlink.rtnl import RTMGRP_LINK

from testbed.bgp.addresses import Network
from testbed.bgp.ports import BGP_PORT, POST_PORT
from testbed.bgp.relationships import Role
from testbed.bgp.sites import asn_of
from testbed.defences import Emit, Post, SendFlow, SendTrain, WatchesPackets
from testbed.defences.base.records import BaseRecord, Fault, Related
from testbed.defences.registry import find
from testbed.gate import liar
from testbed.gate.gate import Gate
from testbed.lab.clock import lab_time
from testbed.lab.gates.agenda import Agenda
from testbed.lab.gates.agent_connections import AgentConnections
from testbed.lab.gates.bgp_connections import BgpConnections
from testbed.lab.gates.flows import Flows
from testbed.lab.gates.protocol import GateSpec
from testbed.lab.network.fib import Fibs, open_route_socket
from testbed.lab.system import netlink, syscalls
from testbed.results.records import Talk


class OwnRoutes:
    def __init__(self, spec: GateSpec, gate: Gate) -> None:
        self._gate = gate
        self._fib = Fibs({where.index: (gate.asn, n) for n, where in spec.attachments.items()})
        self._socket = open_route_socket([spec.host_pid])
        asyncio.get_running_loop().add_reader(self._socket, self.read)

    def read(self) -> None:
        while True:
            try:
                notifications = self._socket.recv(1 << 16)
            except BlockingIOError:
                return
            except OSError as error:
                if error.errno == errno.ENOBUFS:
                    error.add_note("a gate missed route changes; raise net.core.rmem_max")
                raise
            for _, prefix, next_hop in self._fib.changes(notifications, self._gate.asn):
                self._gate.tell("rerouted", ip_network(prefix), next_hop or None)


Recorder = Callable[[BaseRecord], None]


class RunningGate:
    """A gate, and the sockets through which it acts."""

    def __init__(
        self, spec: GateSpec, epoch: float, record: Recorder, directory: Mapping[int, str]
    ) -> None:
        self.record = record
        self.dialled: set[int] = set()
        self._spec, self._epoch = spec, epoch
        self._listener: socket.socket | None = None
        kinds = {name: kind for name in spec.defences if (kind := find(name))}
        own = replace(spec.own, asn=asn_of(spec.own.asn))
        defences = {
            name: kind(replace(own, config=spec.configs.get(name)), spec.defences[name])
            for name, kind in kinds.items()
        }
        if spec.tampers:
            defences[liar.NAME] = liar.Liar(own, spec.lies, spec.reuses_evidence)
        self.agenda = Agenda(self._catch_up)
        self.gate = Gate(spec.own.asn, defences, self)
        self._connections = {
            neighbour: BgpConnections(self.gate, self.agenda, spec.host_pid, neighbour, where)
            for neighbour, where in spec.attachments.items()
        }
        sending = [name for name, kind in kinds.items() if kind.sends_trains]
        self._trains = self._sampler = None
        if sending:
            from testbed.lab.gates.trains import Trains  # scapy is slow to import

            self._trains = Trains(spec, sending, epoch, self.gate)
        follows = any(kind.samples or kind.blackholes for kind in kinds.values())
        self._routes = OwnRoutes(spec, self.gate) if follows else None
        if shares := [d.sampling for d in defences.values() if isinstance(d, WatchesPackets)]:
            from testbed.lab.gates.sampling import Sampler

            self._sampler = Sampler(spec, epoch, self.gate, max(shares))
        witnesses = any(kind.witnesses for kind in kinds.values())
        self._flows = Flows(spec, epoch, self.gate) if witnesses else None
        self._post = None
        if spec.own.asn in directory:
            self._post = AgentConnections(spec, directory, self._posted)

    def listen(self) -> socket.socket:
        if not self._listener:
            with syscalls.network_of(self._spec.host_pid):
                self._listener = socket.create_server(("", BGP_PORT), backlog=1024)
        return self._listener

    async def serve(self) -> None:
        loop, listener = asyncio.get_running_loop(), self.listen()
        with syscalls.network_of(self._spec.host_pid):
            links = netlink.open_socket()
        links.bind((0, RTMGRP_LINK))
        for sock in (listener, links):
            sock.setblocking(False)
        loop.add_reader(links, self._links_changed, links)
        self._links_changed(links)
        self.gate.tell("started")
        by_address = {str(bgp.where.their_address): bgp for bgp in self._connections.values()}
        async with asyncio.TaskGroup() as tasks:
            for bgp in self._connections.values():
                tasks.create_task(bgp.serve(self._complain))
            while True:
                with suppress(ConnectionError):
                    sock, (address, _) = await loop.sock_accept(listener)
                    if address in by_address:
                        by_address[address].offer(sock)
                    else:
                        sock.close()

    def _links_changed(self, links: socket.socket) -> None:
        """As a router does: hang up when a link goes down, and dial as soon as it is back."""
        with suppress(OSError):
            while True:
                links.recv(1 << 16)
        running = netlink.with_carrier(links, [b.where.index for b in self._connections.values()])
        for neighbour, bgp in self._connections.items():
            if (up := bgp.where.index in running) != bgp.carrier:
                bgp.carrier = up
                self.gate.refused.discard(neighbour)
                if up:
                    bgp.came_up()
                else:
                    bgp.hang_up()

    def _complain(self, neighbour: int, message: str) -> None:
        where = {"asn": self.gate.asn, "defence": None, "neighbour": neighbour}
        self.record(Fault(t=self.now(), **where, message=message))

    def now(self) -> float:
        return round(lab_time.now() - self._epoch, 6)

    def to_wire(self, neighbour: int, data: bytes) -> None:
        if wire := self._connections[neighbour].wire:
            wire.write(data)

    def to_router(self, neighbour: int, data: bytes) -> None:
        if router := self._connections[neighbour].router:
            router.write(data)

    def open_router(self, neighbour: int) -> None:
        self._connections[neighbour].admitted.set()

    def close(self, neighbour: int) -> None:
        self._connections[neighbour].hang_up()

    def call_at(self, when: float, callback: Callable[[], None]) -> None:
        self.agenda.call_at(self._epoch + when, callback)

    def _catch_up(self) -> None:
        """A timer must not overtake packets that came before it, however busy the worker is."""
        for source in (self._trains, self._routes, self._flows):
            if source:
                source.read()
        if self._sampler:
            self._sampler.read_tests()

    def rerouted(self, prefix: Network, next_hop: int | None) -> None:
        """Late word from the lab, of no use to a gate that reads the kernel's table itself."""
        if not self._routes:
            self.gate.tell("rerouted", prefix, next_hop)

    def emit(self, packets: Emit) -> None:
        assert self._sampler, "a defence that emits packets must inherit WatchesPackets"
        self._sampler.emit(packets)

    def send_flow(self, defence: str, flow: SendFlow) -> None:
        assert self._flows, "a defence that sends flows must inherit Witnesses"
        self._flows.send(defence, flow)

    def post(self, defence: str, post: Post) -> None:
        assert self._post, "a defence that posts must inherit Posts"
        self._post.send(post.to, defence, post.payload)

    def _posted(self, sender: int, defence: str, payload: bytes, size: int) -> None:
        ends = {"sender": sender, "receiver": self.gate.asn}
        self.record(Talk(t=self.now(), **ends, defence=defence, size=size))
        posted = partial(self.gate.tell, "posted", sender, payload, only=defence)
        self.agenda.arrived(sender, POST_PORT, posted)

    def dial(self, neighbour: int, wanted: bool) -> None:
        if not (bgp := self._connections.get(neighbour)):
            if wanted:
                self._complain(neighbour, "dialled a spare link that no event gave cause to lay")
        elif bgp.where.spare and wanted != bgp.dials:
            bgp.dials = wanted
            if wanted:
                self.dialled.add(neighbour)
                bgp.woken.set()
            else:
                self.dialled.remove(neighbour)
                bgp.hang_up()

    def relate(self, defence: str, neighbour: int, role: Role | None) -> None:
        assert neighbour in self._connections, f"AS {neighbour} is not a neighbour"
        where = {"asn": self.gate.asn, "defence": defence, "neighbour": neighbour}
        self.record(Related(t=self.now(), **where, role=role))

    def send_train(self, defence: str, train: SendTrain) -> None:
        assert self._trains, "a defence that sends trains must inherit SendsTrains"
        self._trains.send(defence, train)
