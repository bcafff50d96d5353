"""The gate workers, as the lab sees them."""

import asyncio
import socket
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from ipaddress import ip_network
from itertools import product

from testbed.defences.charter import by_holder
from testbed.defences.interface import Conduct, Forgery, OwnAs
from testbed.errors import LabBroke
from testbed.lab import processes
from testbed.lab.gates import protocol
from testbed.lab.hosts import Host
from testbed.lab.journal import Journal
from testbed.lab.layout import RUN
from testbed.lab.plan import Plan
from testbed.lab.vty import ANSWER_TIMEOUT_S
from testbed.record import Forwarding, Noted, Related
from testbed.scenario.events import Hijack
from testbed.topology.graph import Pair, Role

GATES_PER_WORKER = 20


def _order(plan: Plan, host: Host, kits: Mapping[str, Mapping[int, object]]) -> protocol.GateOrder:
    router, scenario = host.plan, plan.scenario
    own = OwnAs(
        asn=router.asn,
        neighbours={n: port.role or Role.PLAIN for n, port in router.ports.items()},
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
            spare=port.spare,
            index=port.index,
        )
        for neighbour, port in router.ports.items()
    }
    own_kits = {name: kits[name].get(router.asn) for name in router.defences}
    lies = {mark: lie.path for mark, lie in enumerate(router.lies)}
    rest = tuple(router.address.values()), plan.blocks, router.reuses_evidence
    return protocol.GateOrder(own, router.defences, attachments, host.pid, own_kits, lies, *rest)


def _conduct(plan: Plan, phase: int, asn: int) -> Conduct:
    situation = plan.scenario.situations[phase]
    told = (event.lie for event in plan.scenario.events[:phase] if event.lie)
    hijacks = (event.hijack for event in plan.scenario.events if event.hijack)
    planned = {how.evidence or "sign" for how in hijacks if how.by == asn}
    return Conduct(
        hijacks={
            prefix: Forgery(how.evidence or "sign", how.path)
            for (by, prefix), how in situation.announced.items()
            if by == asn and isinstance(how, Hijack)
        },
        planned=frozenset(planned | {"replay"} if plan.routers[asn].lies else planned),
        lying_about=frozenset(p for lie in situation.lies if lie.by == asn for p in lie.prefix),
        lies=frozenset(
            (prefix, lie.path) for lie in told if lie.by == asn for prefix in lie.prefix
        ),
    )


class _Worker:
    def __init__(
        self,
        process: subprocess.Popen[bytes],
        streams: tuple[asyncio.StreamReader, asyncio.StreamWriter],
    ) -> None:
        self._process = process
        self._reader, self._writer = streams
        self._asked: deque[asyncio.Future[protocol.Status]] = deque()

    async def stop(self) -> None:
        await processes.retire(self._process)
        self._writer.close()

    def tell(self, message: object) -> None:
        protocol.send(self._writer, message)

    async def status(self) -> protocol.Status:
        answer = asyncio.Future[protocol.Status]()
        self._asked.append(answer)
        self.tell(protocol.Ask())
        return await answer

    async def listen(
        self, journal: Journal, stir: Callable[[], None], relate: Callable[[Related], None]
    ) -> None:
        with suppress(asyncio.IncompleteReadError, ConnectionError):  # its watcher tells why
            while True:
                message = await protocol.receive(self._reader)
                if isinstance(message, protocol.Status):
                    self._asked.popleft().set_result(message)
                    continue
                journal.write(message)
                if isinstance(message, Related):
                    relate(message)
                if not isinstance(message, Noted):
                    stir()


class Gates:
    def __init__(self) -> None:
        self.on_related: Callable[[Related], None] = lambda _: None
        self._conducts: dict[int, Conduct] = {}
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
        kits = {name: charter.kits() for name, charter in plan.scenario.charters.items()}
        directory = {asn: str(plan.routers[asn].address[4]) for asn in plan.posting}
        orders = [_order(plan, host, kits) for host in hosts.values() if host.plan.gated]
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
            self._workers.append(
                worker := _Worker(process, await asyncio.open_connection(sock=ours))
            )
            supervise(worker.listen(journal, stir, self._relate))
            worker.tell(protocol.Prepare(tuple(orders[number::count]), journal.epoch, directory))
            self._by_asn |= {order.own.asn: worker for order in orders[number::count]}
        self.order(plan, 0)

    def _relate(self, change: Related) -> None:
        self.on_related(change)

    def order(self, plan: Plan, phase: int) -> None:
        """Tell each attacker's gate what its own AS now does."""
        attackers = {how.by for e in plan.scenario.events if (how := e.hijack or e.lie)}
        for asn in attackers & self._by_asn.keys():
            if (conduct := _conduct(plan, phase, asn)) != self._conducts.get(asn):
                self._conducts[asn] = conduct
                self._by_asn[asn].tell(protocol.Ordered(asn, conduct))

    def amendments(self, plan: Plan, phases: tuple[int, ...]) -> list[protocol.Amended]:
        """What these phases' events change in the records. Drawing that up takes time."""
        situations = plan.scenario.situations
        holdings = situations[phases[-1]].holdings
        if not self._workers or holdings == situations[max(0, phases[0] - 1)].holdings:
            return []
        held, charters = by_holder(holdings), plan.scenario.charters.items()
        return [protocol.Amended(name, new) for name, each in charters if (new := each.amend(held))]

    async def amend(self, amendments: list[protocol.Amended]) -> None:
        """Returns once all gates have them, so that no route can come before its record."""
        for amended, worker in product(amendments, self._workers):
            own = {a: new for a, new in amended.amendments.items() if self._by_asn[a] is worker}
            worker.tell(protocol.Amended(amended.defence, own))
        if amendments:
            await self.status()

    def start(self) -> None:
        for worker in self._workers:
            worker.tell(protocol.Start())

    async def stop(self) -> None:
        """With the workers goes all that their defences knew."""
        workers, self._workers, self._by_asn = self._workers, [], {}
        self.on_related = lambda _: None
        await asyncio.gather(*(worker.stop() for worker in workers))

    def rerouted(self, change: Forwarding) -> None:
        """An AS may know its own forwarding table."""
        if worker := self._by_asn.get(change.asn):
            worker.tell(protocol.Rerouted(change.asn, ip_network(change.prefix), change.next_hop))

    async def report(self, phase: int) -> None:
        for worker in self._workers:
            worker.tell(protocol.Report(phase))
        await self.status()

    async def refused(self) -> frozenset[Pair]:
        return (await self.status()).refused

    async def status(self) -> protocol.Status:
        """By the time of the answer, the workers have also read all that had reached them."""
        try:
            async with asyncio.timeout(ANSWER_TIMEOUT_S):
                answers = await asyncio.gather(*(worker.status() for worker in self._workers))
        except TimeoutError:
            raise LabBroke(f"a gate worker hung for {ANSWER_TIMEOUT_S} s") from None
        return protocol.Status(
            frozenset().union(*(answer.refused for answer in answers)),
            frozenset().union(*(answer.dialled for answer in answers)),
            frozenset().union(*(answer.busy for answer in answers)),
        )
