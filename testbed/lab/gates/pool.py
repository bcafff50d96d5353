"""The gate workers, as the lab sees them."""

import asyncio
import socket
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from ipaddress import ip_network

from testbed.defences.interface import OwnAs
from testbed.errors import LabBroke
from testbed.lab import processes
from testbed.lab.gates import protocol
from testbed.lab.hosts import Host
from testbed.lab.journal import Journal
from testbed.lab.layout import RUN
from testbed.lab.plan import Plan
from testbed.lab.vty import ANSWER_TIMEOUT_S
from testbed.record import Forwarding, Noted
from testbed.topology.graph import Pair

GATES_PER_WORKER = 20


def _order(plan: Plan, host: Host) -> protocol.GateOrder:
    router, scenario = host.plan, plan.scenario
    own = OwnAs(
        asn=router.asn,
        neighbours={neighbour: port.role for neighbour, port in router.ports.items()},
        prefixes=scenario.origins.get(router.asn, ()),
        seed=f"{scenario.seed} {router.asn}",
    )
    attachments = {
        neighbour: protocol.Attachment(
            interface=port.name,
            mac=port.mac,
            their_mac=plan.routers[neighbour].ports[router.asn].mac,
            address=port.address[4],
            their_address=port.gateway[4],
            dials=port.dials,
            retry_s=port.connect_retry_s,
        )
        for neighbour, port in router.ports.items()
    }
    return protocol.GateOrder(own, router.defences, attachments, host.pid)


class _Worker:
    def __init__(self, streams: tuple[asyncio.StreamReader, asyncio.StreamWriter]) -> None:
        self._reader, self._writer = streams
        self._asked: deque[asyncio.Future[protocol.Status]] = deque()

    def tell(self, message: object) -> None:
        protocol.send(self._writer, message)

    async def status(self) -> protocol.Status:
        answer = asyncio.Future[protocol.Status]()
        self._asked.append(answer)
        self.tell(protocol.Ask())
        return await answer

    async def listen(self, journal: Journal, stir: Callable[[], None]) -> None:
        with suppress(asyncio.IncompleteReadError, ConnectionError):  # its watcher tells why
            while True:
                message = await protocol.receive(self._reader)
                if isinstance(message, protocol.Status):
                    self._asked.popleft().set_result(message)
                    continue
                journal.write(message)
                if not isinstance(message, Noted):
                    stir()


class Gates:
    def __init__(self) -> None:
        self._workers: list[_Worker] = []
        self._by_asn: dict[int, _Worker] = {}

    async def prepare(
        self,
        plan: Plan,
        hosts: Mapping[int, Host],
        journal: Journal,
        stir: Callable[[], None],
        supervise: processes.Supervise,
    ) -> None:
        orders = [_order(plan, host) for host in hosts.values() if host.plan.defences]
        count = min(processes.cpu_count(), -(-len(orders) // GATES_PER_WORKER))
        for number in range(count):
            ours, theirs = socket.socketpair()
            log = RUN / f"gates-{number}.log"
            with theirs, log.open("w") as output:
                process = subprocess.Popen(
                    [sys.executable, "-P", "-m", "testbed.lab.gates.worker"],
                    stdin=theirs.fileno(),
                    stdout=output,
                    stderr=output,
                )
            processes.yield_to_lab(process)
            supervise(processes.watch(f"gate worker {number}", process, log))
            self._workers.append(worker := _Worker(await asyncio.open_connection(sock=ours)))
            supervise(worker.listen(journal, stir))
            worker.tell(protocol.Prepare(tuple(orders[number::count]), journal.epoch))
            self._by_asn |= {order.own.asn: worker for order in orders[number::count]}

    def start(self) -> None:
        for worker in self._workers:
            worker.tell(protocol.Start())

    def rerouted(self, change: Forwarding) -> None:
        """An AS may know its own forwarding table."""
        if worker := self._by_asn.get(change.asn):
            worker.tell(protocol.Rerouted(change.asn, ip_network(change.prefix), change.next_hop))

    async def refused(self) -> frozenset[Pair]:
        """By the time of the answer, the workers have also read all that had reached them."""
        try:
            async with asyncio.timeout(ANSWER_TIMEOUT_S):
                answers = await asyncio.gather(*(worker.status() for worker in self._workers))
        except TimeoutError:
            raise LabBroke(f"a gate worker hung for {ANSWER_TIMEOUT_S} s") from None
        return frozenset().union(*(answer.refused for answer in answers))
