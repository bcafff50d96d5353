"""Building a lab: hosts, links, routers, and sessions that are up but carry no routes yet."""

import asyncio
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from testbed.defences.base.records import Related
from testbed.inputs.errors import LabBroke
from testbed.lab.gates.pool import Gates
from testbed.lab.network.hosts import Host, configure_kernel, start_hosts
from testbed.lab.network.links import lay_links
from testbed.lab.network.shaping import Shaper
from testbed.lab.plan import Plan
from testbed.lab.routers.router import Router
from testbed.lab.routers.rpki import Cache
from testbed.lab.settle import Settler
from testbed.lab.system import processes
from testbed.lab.system.journal import Journal
from testbed.lab.system.processes import Supervise
from testbed.lab.traffic.observer import Observer
from testbed.lab.traffic.probes import Prober, import_scapy
from testbed.lab.traffic.steady_probes import SteadyProber
from testbed.lab.transition import Transitions
from testbed.results.records import Building, Built

SESSIONS_TIMEOUT_S = 120


@dataclass(frozen=True)
class Site:
    """What a warm lab keeps from one scenario to the next, beside its routers."""

    journal: Journal
    observer: Observer
    hosts: Mapping[int, Host]
    shaper: Shaper
    cache: Cache
    supervise: Supervise


@dataclass(frozen=True)
class Lab:
    plan: Plan
    journal: Journal
    routers: Mapping[int, Router]
    observer: Observer
    shaper: Shaper
    settler: Settler
    prober: Prober
    transitions: Transitions
    gates: Gates
    steady_prober: SteadyProber
    site: Site

    async def rest(self) -> None:
        """End all that belongs to this scenario alone."""
        self.journal.muted = True
        self.prober.close()
        self.steady_prober.close()
        await self.gates.stop()


def _progress(journal: Journal, stage: str, done: int, total: int) -> None:
    if done == total or done % max(1, total // 20) == 0:
        journal.write(Building(t=journal.now(), stage=stage, done=done, total=total))


async def build(
    plan: Plan, journal: Journal, observer: Observer, supervise: Supervise, kept: Path | None
) -> Lab:
    configure_kernel(ipv6=False)
    supervise(processes.watch_for_stops())
    hosts: dict[int, Host] = {}
    for host in start_hosts(plan):
        hosts[host.plan.asn] = host
        supervise(host.watch())
        _progress(journal, "hosts", len(hosts), len(plan.routers))
        await asyncio.sleep(0)

    _progress(journal, "links", 0, len(plan.links))
    shaper = Shaper(plan, hosts)
    await shaper.start()
    supervise(shaper.watch())
    await lay_links(plan, hosts, shaper)
    for host in hosts.values():
        observer.watch(host)
    supervise(observer.keep_up())
    site = Site(journal, observer, hosts, shaper, Cache(plan, observer.note_activity), supervise)
    return await equip(site, plan, {asn: Router(plan, hosts[asn], kept) for asn in sorted(hosts)})


async def equip(site: Site, plan: Plan, routers: Mapping[int, Router]) -> Lab:
    """Start the gates, and the daemons that are not running."""
    journal, observer, shaper, supervise = site.journal, site.observer, site.shaper, site.supervise
    # Loss waits until the sessions are up. Delay cannot: TCP takes its first estimates now.
    impaired = [wire for wire in plan.links.values() if wire.impairment.impairs]
    await shaper.impair((w, w.impairment.model_copy(update={"loss": 0.0})) for w in impaired)

    gates = Gates()
    await gates.prepare(plan, site.hosts, journal, observer.note_activity, supervise)
    observer.on_forwarding = gates.rerouted
    await site.cache.start(site.hosts, supervise, plan)
    started: list[Router] = []
    stopped = [router for router in routers.values() if not router.running]

    async def start(router: Router) -> None:
        await router.start(supervise)
        started.append(router)
        _progress(journal, "routers", len(started), len(stopped))

    def relate(change: Related) -> None:
        supervise(routers[change.asn].relate(change.neighbour, change.role))

    # Those that answer start first, so that no call fails and waits for its retry.
    await processes.in_parallel(start, reversed(stopped))
    await asyncio.to_thread(import_scapy)  # while bgpd sits out its first second
    await site.cache.in_use(routers)
    if stopped or any(router.gated for router in plan.routers.values()):
        gates.on_related = relate
        gates.start()
        _progress(journal, "sessions", 0, len(plan.links))
        settler = Settler(plan, routers, observer, gates)
        limit = SESSIONS_TIMEOUT_S + len(routers) + plan.scenario.settings.timeout
        if not await settler.settle(plan.before_start, 0, time.monotonic() + limit):
            late = settler.waiting_for or "the sessions"
            raise LabBroke(f"{late} did not come up in {limit:g} s")
    return await hand_over(site, plan, routers, gates)


async def hand_over(
    site: Site, plan: Plan, routers: Mapping[int, Router], gates: Gates, kept: bool = False
) -> Lab:
    """With `kept`, the start's routes are there already."""
    journal, observer, shaper, hosts = site.journal, site.observer, site.shaper, site.hosts
    shaper.seed = plan.scenario.seed
    chancy = (
        wire for wire in plan.links.values() if wire.impairment.loss or wire.impairment.jitter
    )
    await shaper.impair((wire, wire.impairment) for wire in chancy)
    await observer.decode()
    prober = Prober(plan, hosts, observer, journal)
    version = await next(iter(routers.values())).version()
    pids = {asn: host.pid for asn, host in hosts.items()}
    journal.write(Built(t=journal.now(), frr=version, shaping=shaper.method, host_pids=pids))
    transitions = Transitions(plan, routers, shaper, site.cache)
    if kept:
        transitions.situation = plan.scenario.situations[0]
    settler, steady_prober = (
        Settler(plan, routers, observer, gates),
        SteadyProber(plan, hosts, journal),
    )
    return Lab(
        plan,
        journal,
        routers,
        observer,
        shaper,
        settler,
        prober,
        transitions,
        gates,
        steady_prober,
        site,
    )
