"""Building a lab: hosts, links, routers, and sessions that are up but carry no routes yet."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from testbed.inputs.errors import LabBroke
from testbed.lab.clock import lab_time
from testbed.lab.gates.pool import Gates
from testbed.lab.network.hosts import Host, configure_kernel, start_hosts
from testbed.lab.network.links import lay_links
from testbed.lab.network.shaping import Shaper
from testbed.lab.plan import Plan
from testbed.lab.routers.bird_daemon import Bird
from testbed.lab.routers.collector import Collector
from testbed.lab.routers.daemons import Daemons, stand_in_for_mgmtd
from testbed.lab.routers.packs import Pack
from testbed.lab.routers.penalties import Penalties
from testbed.lab.routers.rpki import Cache
from testbed.lab.routers.speaker import Speaker, Speakers
from testbed.lab.routers.vty import ANSWER_TIMEOUT_S
from testbed.lab.settle import Settler, await_start_timers
from testbed.lab.system import processes, supervision
from testbed.lab.system.journal import Journal
from testbed.lab.system.processes import Supervise
from testbed.lab.traffic.observer import Observer
from testbed.lab.traffic.probes import Prober
from testbed.lab.traffic.steady_probes import SteadyProber
from testbed.lab.transition import Transitions
from testbed.lab.validators import Validators
from testbed.results.records import Building, Built

if TYPE_CHECKING:
    from testbed.lab.services.running import RunningServices

SESSIONS_TIMEOUT_S = 120
STALL_S = 3


@dataclass
class Base:
    """What a warm lab keeps from one scenario to the next, beside its routers."""

    journal: Journal
    observer: Observer
    hosts: Mapping[int, Host]
    shaper: Shaper
    cache: Cache
    collector: Collector
    supervise: Supervise
    kept: Path | None  # the folder for the routers' files, if the user wants them
    services: "RunningServices | None"


@dataclass
class Lab(Base):
    plan: Plan
    speakers: Speakers
    transitions: Transitions
    gates: Gates

    def __post_init__(self) -> None:
        plan, observer = self.plan, self.observer
        self.validators = Validators(
            plan, self.cache, self.gates, self.supervise, observer.note_activity
        )
        self.penalties = Penalties(plan, self.speakers, self.journal)
        waited_for = self.gates, self.shaper, self.validators, self.penalties
        self.settler = Settler(plan, self.speakers, observer, *waited_for)

    def open_probers(self) -> None:
        self.prober = Prober(self.plan, self.hosts, self.observer, self.journal)
        self.steady_prober = SteadyProber(self.plan, self.hosts, self.journal)

    async def rest(self) -> None:
        """End all that belongs to this scenario alone."""
        self.journal.muted = True
        self.prober.close()
        self.steady_prober.close()
        await self.gates.stop()


def _progress(journal: Journal, stage: str, total: int) -> Callable[[int], None]:
    """Gives a function that takes how much is done, and records each hundredth."""
    shown = -1

    def advance(done: int) -> None:
        nonlocal shown
        if (share := 100 * done // total) > shown:
            shown = share
            journal.write(Building(t=journal.now(), stage=stage, done=done, total=total))

    advance(0)
    return advance


def _patience_s(plan: Plan) -> float:
    """Far longer than the work of any one instant takes, on a busy host too."""
    prefixes = len(set(plan.scenario.prefixes()))
    return ANSWER_TIMEOUT_S + len(plan.routers) / 2 + len(plan.links) * prefixes / 1000


async def build(
    plan: Plan, journal: Journal, observer: Observer, supervise: Supervise, kept: Path | None
) -> Lab:
    configure_kernel(ipv6=False)
    supervise(supervision.watch_for_hangs(_patience_s(plan)))
    hosts: dict[int, Host] = {}
    advance = _progress(journal, "hosts", len(plan.routers))
    for host in start_hosts(plan):
        hosts[host.plan.asn] = host
        advance(len(hosts))
        await asyncio.sleep(0)
    supervise(supervision.watch_group({host.pid: host.description for host in hosts.values()}))

    await (shaper := Shaper(plan)).start(supervise)
    await lay_links(plan, hosts, _progress(journal, "links", len(plan.links)))
    observer.watch(list(hosts.values()))
    supervise(observer.keep_up())
    await stand_in_for_mgmtd()
    cache = Cache(plan, observer.note_activity)
    await (collector := Collector(plan, journal, observer.note_activity)).start(hosts)
    services = None
    if plan.scenario.services:
        from testbed.lab.services.running import RunningServices  # dnspython is slow to import

        await (services := RunningServices(plan, hosts, shaper, journal, supervise)).start()
    base = Base(journal, observer, hosts, shaper, cache, collector, supervise, kept, services)
    return await start_routers(base, plan)


def _speaker(base: Base, plan: Plan, pack: Pack) -> Speaker:
    if pack.is_bird:
        return Bird(plan, pack, base.hosts[pack.ases[0]], base.kept)
    return Daemons(plan, pack, base.hosts, base.kept)


async def start_routers(base: Base, plan: Plan, earlier: Sequence[Speaker] = ()) -> Lab:
    """Start the gates, and the daemons that are not running."""
    journal, observer, shaper, supervise = base.journal, base.observer, base.shaper, base.supervise
    # Loss waits until the sessions are up.
    await shaper.impair((w, w.impairment.model_copy(update={"loss": 0.0})) for w in plan.wires)
    gates, known = Gates(), {each.pack: each for each in earlier}
    daemons = [known.get(p) or _speaker(base, plan, p) for p in plan.packs]
    speakers = Speakers(sorted((asn, each) for each in daemons for asn in each.pack.ases))
    stopped = [each for each in daemons if not each.running]
    transitions = Transitions(plan, base.hosts, speakers, shaper, base.cache)
    await gates.prepare(plan, base.hosts, journal, observer, supervise)
    observer.on_forwarding = gates.rerouted
    await base.cache.start(base.hosts, supervise, daemons)
    if stopped:
        advance, started = _progress(journal, "routers", len(speakers)), list[int]()

        async def start(each: Speaker) -> None:
            await each.start(supervise)
            started.extend(each.pack.ases)
            advance(len(started))

        # Those that answer start first, so that no call fails and waits for its retry.
        await processes.in_parallel(start, reversed(stopped))
    await base.cache.in_use()
    kept = {field.name: getattr(base, field.name) for field in fields(Base)}
    lab = Lab(**kept, plan=plan, speakers=speakers, transitions=transitions, gates=gates)
    if not (stopped or plan.has_gates):
        await lab.settler.settle(plan.before_start, 0, lab_time.now() + SESSIONS_TIMEOUT_S)
    else:
        gates.on_related = lambda new: supervise(
            transitions.relate(new.asn, new.neighbour, new.role)
        )
        if plan.has_gates:  # their defences would see a session open twice
            gates.listen()
            await await_start_timers()
        gates.start()
        await base.collector.established()
        await _await_sessions(lab)
    for pid in (pid for each in stopped for pid in each.pids):
        processes.set_batch(pid, False)
    return await make_ready(lab)


async def _await_sessions(lab: Lab) -> None:
    plan, settler, routers = lab.plan, lab.settler, lab.plan.routers

    async def abandon_handshakes(asn: int) -> None:
        """A busy bgpd can lose an OPEN, and its neighbour would wait for the whole hold time."""
        for other, state in (await lab.speakers[asn].sessions(asn)).items():
            begun = other in routers[asn].ports and state in ("OpenSent", "OpenConfirm")
            if begun and not (routers[asn].gated or routers[other].gated):  # a gate may hold one
                await lab.speakers[asn].reset(asn, other)

    advance = _progress(lab.journal, "sessions", len(routers))
    stall_s = STALL_S + 8 * max(wire.impairment.slowest_s for wire in plan.links.values())
    limit = SESSIONS_TIMEOUT_S + len(routers) + len(plan.links) / 50
    limit += plan.scenario.settings.timeout
    async with asyncio.TaskGroup() as tasks:
        settling = tasks.create_task(settler.settle(plan.before_start, 0, lab_time.now() + limit))
        while not (await asyncio.wait([settling], timeout=stall_s))[0]:
            late = await lab.speakers.incomplete(routers)
            advance(len(routers) - len(late))
            if lab_time.now() - lab.observer.last_activity > stall_s:
                await lab.speakers.ask(abandon_handshakes, late)
    if not settling.result():
        raise LabBroke(f"{settler.waiting_for or 'the sessions'} did not come up in {limit:.0f} s")


async def make_ready(lab: Lab) -> Lab:
    journal, shaper = lab.journal, lab.shaper
    shaper.seed = lab.plan.scenario.seed
    chancy = (w for w in lab.plan.links.values() if w.impairment.loss or w.impairment.jitter)
    await shaper.impair((wire, wire.impairment) for wire in chancy)
    await lab.observer.decode()
    kinds = {each.pack.is_bird: each for each in lab.speakers.each}
    frr, bird = [await kinds[k].version() if k in kinds else None for k in (False, True)]
    pids = {asn: host.pid for asn, host in lab.hosts.items()}
    shaping: Literal["relay", "none"] = "relay" if shaper.has_relay else "none"
    roots = lab.services.roots if lab.services else None
    journal.write(
        Built(t=journal.now(), frr=frr, bird=bird, shaping=shaping, host_pids=pids, roots=roots)
    )
    lab.open_probers()
    return lab
