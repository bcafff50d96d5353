"""The gate workers, as the lab sees them."""

import asyncio
import os
import resource
import socket
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from functools import cache
from ipaddress import ip_network
from itertools import product

from testbed.bgp.relationships import Role
from testbed.bgp.sites import asn_of
from testbed.defences import ChangesRoles, OwnAs, OwnAttacks, RouteFilter
from testbed.defences.base.records import Noted, Refusal, Related
from testbed.defences.registry import find
from testbed.inputs.errors import LabBroke
from testbed.lab.gates import protocol
from testbed.lab.network.hosts import Host
from testbed.lab.plan import Plan
from testbed.lab.routers.vty import ANSWER_TIMEOUT_S, Streams
from testbed.lab.system import processes, supervision
from testbed.lab.system.journal import Journal
from testbed.lab.system.paths import RUN
from testbed.lab.traffic.observer import Observer
from testbed.results.records import Forwarding, Talk
from testbed.scenario.router_state import RouterState
from testbed.scenario.situation import Situation
from testbed.topology.graph import pair

GATES_PER_WORKER = 20
AGENT_CONNECTIONS = 30  # of the mean AS, where agents post
_NO_ATTACKS = OwnAttacks()


def _spec(plan: Plan, host: Host, configs: Mapping[str, Mapping[int, object]]) -> protocol.GateSpec:
    router, scenario = host.plan, plan.scenario
    own = OwnAs(
        asn=router.asn,
        neighbours={
            n: port.role or Role.PLAIN for n, port in router.ports.items() if not port.cost
        },
        prefixes=scenario.originated_by(router.asn),
        seed=f"{scenario.seed} {router.asn}",
        route_servers=frozenset(n for n, port in router.ports.items() if port.faces_server),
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
            their_defences=frozenset(plan.routers[neighbour].defences),
        )
        for neighbour, port in router.ports.items()
    }
    own_configs = {name: configs[name].get(asn_of(router.asn)) for name in router.defences}
    lies = dict(enumerate(router.lies))
    rest = tuple(router.address.values()), plan.blocks, router.reuses_evidence, router.tampers
    return protocol.GateSpec(own, router.defences, attachments, host.pid, own_configs, lies, *rest)


@cache
def _posts_routinely(defence: str) -> bool:
    return bool((kind := find(defence)) and kind.witnesses)


def _is_filter(defence: str) -> bool:
    return issubclass(find(defence) or object, RouteFilter)


class _Worker:
    def __init__(self, process: subprocess.Popen[bytes], streams: Streams) -> None:
        self._process = process
        self._reader, self._writer = streams
        self._asked: deque[asyncio.Future[protocol.Status]] = deque()

    async def stop(self) -> None:
        await supervision.retire(self._process)
        self._writer.close()

    def tell(self, message: object) -> None:
        protocol.send(self._writer, message)

    async def status(self, ask: protocol.Ask) -> protocol.Status:
        answer = asyncio.Future[protocol.Status]()
        self._asked.append(answer)
        self.tell(ask)
        try:
            async with asyncio.timeout(ANSWER_TIMEOUT_S):
                return await answer
        except TimeoutError:
            raise LabBroke(f"a gate worker hung for {ANSWER_TIMEOUT_S} s") from None

    async def listen(
        self, journal: Journal, observer: Observer, relate: Callable[..., object]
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
                routine = isinstance(message, Talk) and _posts_routinely(message.defence)
                if isinstance(message, Refusal):
                    observer.note_refusal(pair(message.asn, message.neighbour))
                elif not (routine or isinstance(message, Noted)):
                    observer.note_activity()


class Gates:
    def __init__(self) -> None:
        self.on_related: Callable[[Related], object] = lambda _: None
        self._attacks: dict[int, OwnAttacks] = {}
        self._workers: list[_Worker] = []
        self._by_asn: dict[int, _Worker] = {}

    async def prepare(
        self,
        plan: Plan,
        hosts: Mapping[int, Host],
        journal: Journal,
        observer: Observer,
        supervise: processes.Supervise,
    ) -> None:
        configs = {name: setup.configs() for name, setup in plan.scenario.setups.items()}
        directory = {asn: str(plan.routers[asn].address[4]) for asn in plan.posting}
        specs = [_spec(plan, host, configs) for host in hosts.values() if host.plan.gated]
        count = min(processes.cpu_count(), -(-len(specs) // GATES_PER_WORKER))
        files = sum(13 + 2 * len(spec.attachments) for spec in specs)
        files += len(directory) * min(len(directory), AGENT_CONNECTIONS)
        most = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        count = min(len(specs), max(count, -(-2 * files // most)))  # with room for uneven shares
        for number in range(count):
            ours, theirs = socket.socketpair()
            log = RUN / f"gates-{number}.log"
            with theirs, log.open("w") as output:
                process = subprocess.Popen(
                    [sys.executable, "-P", "-m", "testbed.lab.gates.worker"],
                    stdin=theirs.fileno(),
                    stdout=output,
                    stderr=output,
                    env=os.environ | {"PYTHONHASHSEED": "0"},  # for the same order in every run
                )
            processes.yield_to_lab(process)
            supervise(supervision.watch(f"gate worker {number}", process, log))
            worker = _Worker(process, await asyncio.open_connection(sock=ours))
            self._workers.append(worker)
            supervise(worker.listen(journal, observer, lambda change: self.on_related(change)))
            worker.tell(protocol.Prepare(tuple(specs[number::count]), journal.epoch, directory))
            self._by_asn |= {spec.own.asn: worker for spec in specs[number::count]}
        self._tell(*self.new_attacks(plan.compiler.compile(plan.scenario.situations[0])))

    def new_attacks(self, states: Mapping[int, RouterState]) -> Iterator[protocol.Tell]:
        """For each attacker's gate, what its own AS now does, if that has changed."""
        for asn in self._by_asn:
            if (attacks := states[asn].attacks) != self._attacks.get(asn, _NO_ATTACKS):
                self._attacks[asn] = attacks
                yield protocol.Tell("attacking", {asn: attacks})

    def changes(self, plan: Plan, phases: tuple[int, ...]) -> list[protocol.Tell]:
        """What these phases' events change in the records. Working that out takes time."""
        scenario, setups = plan.scenario, plan.scenario.setups
        old, now = scenario.situations[max(0, phases[0] - 1)], scenario.situations[phases[-1]]
        new_roles = old.ever_failed != now.ever_failed and scenario.running(ChangesRoles)
        if not new_roles and old.records == now.records:
            return []
        gated = (name for name in setups if any(name in r.defences for r in plan.routers.values()))
        gated = (name for name in gated if not (scenario.rpki_takes_time and _is_filter(name)))
        new = {n: setups[n].reconfigure(scenario.public_facts(n, now, setups)) for n in gated}
        new = {n: {r: its[a] for a in its for r in scenario.sites.of(a)} for n, its in new.items()}
        return [protocol.Tell("reconfigured", by_as, name) for name, by_as in new.items() if by_as]

    def records_for(
        self, plan: Plan, ases: Collection[int], known: Situation
    ) -> list[protocol.Tell]:
        """For the route filters of ASes whose validators now have this."""
        scenario, told = plan.scenario, []
        for name in filter(_is_filter, scenario.defences):
            own = [r for r in scenario.sites.of_all(ases) if name in plan.routers[r].defences]
            if own and (kind := find(name)):
                public = scenario.public_facts(name, known, scenario.setups)
                records = kind.publish(public, scenario.defences[name].options)
                told.append(protocol.Tell("reconfigured", dict.fromkeys(own, records), name))
        return told

    async def reconfigure(self, changes: list[protocol.Tell]) -> None:
        """Returns once all gates have them, so that no route can reach a gate before them.

        The wait counts in the phase's time, so no gate is asked for its status.
        """
        self._tell(*changes)
        told = {self._by_asn[asn] for each in changes for asn in each.by_as if asn in self._by_asn}
        if told:
            await asyncio.gather(*(each.status(protocol.Ask(of_gates=False)) for each in told))

    def _tell(self, *events: protocol.Tell) -> None:
        for event, worker in product(events, self._workers):
            own = {asn: its for asn, its in event.by_as.items() if self._by_asn.get(asn) is worker}
            worker.tell(event._replace(by_as=own))

    def listen(self) -> None:
        for worker in self._workers:
            worker.tell(protocol.Listen())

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
            prefix, next_hop = ip_network(change.prefix), change.next_hop or None
            worker.tell(protocol.Rerouted(change.asn, prefix, next_hop))

    async def report(self, phase: int) -> None:
        self._tell(protocol.Tell("reporting", dict.fromkeys(self._by_asn, phase)))
        await self.status()

    async def status(self) -> protocol.Status:
        """By the time of the answer, the workers have also read all that had reached them."""
        answers = await asyncio.gather(*(each.status(protocol.Ask()) for each in self._workers))
        return protocol.Status(
            frozenset().union(*(answer.refused for answer in answers)),
            frozenset().union(*(answer.dialled for answer in answers)),
            frozenset().union(*(answer.busy for answer in answers)),
        )
