"""Building a lab: hosts, links, routers, and sessions that are up but carry no routes yet."""

import asyncio
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from testbed.errors import LabBroke
from testbed.lab import processes
from testbed.lab.gates.pool import Gates
from testbed.lab.hosts import Host, configure_kernel, start_hosts
from testbed.lab.journal import Journal
from testbed.lab.links import lay_links
from testbed.lab.observer import Observer
from testbed.lab.plan import Plan
from testbed.lab.probes import Prober, import_scapy
from testbed.lab.processes import Supervise
from testbed.lab.pulse import Pulse
from testbed.lab.router import Router
from testbed.lab.rpki import Cache
from testbed.lab.settle import Settler
from testbed.lab.shaping import Shaper
from testbed.lab.transition import Transitions
from testbed.record import Building, Built, Related

SESSIONS_TIMEOUT_S = 120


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
    pulse: Pulse


async def build(
    plan: Plan, journal: Journal, observer: Observer, supervise: Supervise, kept: Path | None
) -> Lab:
    def progress(stage: str, done: int, total: int = len(plan.routers)) -> None:
        if done == total or done % max(1, total // 20) == 0:
            journal.write(Building(t=journal.now(), stage=stage, done=done, total=total))

    configure_kernel(ipv6=False)
    hosts: dict[int, Host] = {}
    for host in start_hosts(plan):
        hosts[host.plan.asn] = host
        progress("hosts", len(hosts))
        await asyncio.sleep(0)

    progress("links", 0, len(plan.links))
    shaper = Shaper(plan, hosts)
    await shaper.start()
    supervise(shaper.watch())
    await lay_links(plan, hosts, shaper)
    # Loss waits until the sessions are up. Delay cannot: TCP takes its first estimates now.
    impaired = [wire for wire in plan.links.values() if wire.impairment.impairs]
    await shaper.impair((w, w.impairment.model_copy(update={"loss": 0.0})) for w in impaired)
    for host in hosts.values():
        observer.watch(host)
    supervise(observer.keep_up())

    gates = Gates()
    await gates.prepare(plan, hosts, journal, observer.stir, supervise)
    observer.on_forwarding = gates.rerouted
    cache = Cache(plan, observer.stir)
    await cache.start(hosts, supervise)
    routers: dict[int, Router] = {}

    async def start(host: Host) -> None:
        router = Router(plan, host, kept)
        await router.start(supervise)
        routers[router.asn] = router
        progress("routers", len(routers))

    await asyncio.gather(
        processes.in_parallel(start, hosts.values()), asyncio.to_thread(import_scapy)
    )
    routers = dict(sorted(routers.items()))

    def relate(change: Related) -> None:
        supervise(routers[change.asn].relate(change.neighbour, change.role))

    await cache.in_use(routers)
    gates.on_related = relate
    gates.start()
    progress("sessions", 0, len(plan.links))
    settler = Settler(plan, routers, observer, gates)
    limit = SESSIONS_TIMEOUT_S + len(routers) + plan.scenario.settings.timeout
    if not await settler.settle(plan.before_start, 0, time.monotonic() + limit):
        raise LabBroke(f"{settler.waiting_for or 'the sessions'} did not come up in {limit:g} s")
    await shaper.impair((wire, wire.impairment) for wire in impaired if wire.impairment.loss)
    await observer.decode()
    prober = Prober(plan, hosts, observer, journal)
    version = await next(iter(routers.values())).version()
    journal.write(
        Built(
            t=journal.now(),
            frr=version,
            shaping=shaper.method,
            host_pids={asn: host.pid for asn, host in hosts.items()},
        )
    )
    transitions = Transitions(plan, routers, shaper, cache)
    pulse = Pulse(plan, hosts, journal)
    return Lab(plan, journal, routers, observer, shaper, settler, prober, transitions, gates, pulse)
