"""Going on in a lab that has been played: with one more event, or with another scenario."""

from dataclasses import replace

from testbed.defences import OwnAttacks, Signs
from testbed.defences.registry import find
from testbed.inputs.errors import LabBroke
from testbed.lab.build import Lab, make_ready, start_routers
from testbed.lab.clock import lab_time
from testbed.lab.plan import Plan
from testbed.lab.replay import Snapshot
from testbed.lab.routers import frr
from testbed.lab.routers.daemons import Daemons
from testbed.lab.routers.packs import Pack
from testbed.lab.system import processes
from testbed.scenario.model import Scenario
from testbed.scenario.situation import LinkState, Situation


def can_take(old: Plan, new: Plan, pack: Pack) -> bool:
    """Whether the daemons of one of the `old` packs can go on under the `new` plan."""
    return pack in new.packs and (pack.is_bird or frr.fixed(old, pack) == frr.fixed(new, pack))


def can_extend(old: Plan, new: Plan) -> bool:
    """Whether the lab of `old` can, as it stands, play the one event that `new` has more."""

    def fixed(plan: Plan) -> object:
        return (
            plan.routers,
            plan.scenario.origins,
            [wire.relayed for wire in plan.links.values()],
            plan.blocks,
            plan.timers,
            plan.scenario.rpki_takes_time,
        )

    # An attacker gathers signatures from the start.
    forges = len(new.scenario.forgers()) > len(old.scenario.forgers())
    if fixed(old) != fixed(new) or (forges and new.scenario.running(Signs)):
        return False
    return all(can_take(old, new, pack) for pack in old.packs)


async def adopt(lab: Lab, plan: Plan, situation: Situation) -> Lab:
    for asn, host in lab.hosts.items():
        host.plan = plan.routers[asn]
    for each in lab.speakers.each:
        each.plan = plan
    lab.transitions.take(plan)
    if lab.services:
        lab.services.take(plan)
    await lab.transitions.move_to(situation)
    return replace(lab, plan=plan)


async def extend(old: Lab, plan: Plan) -> Lab:
    """For a plan that `can_extend` allows. What was typed into the routers stays."""
    vars(plan.scenario)["setups"] = old.plan.scenario.setups  # with the keys that the gates have
    lab = await adopt(old, plan, old.transitions.situation)
    old.prober.close()
    old.steady_prober.close()
    # New export policies make bgpd send its routes again, which is no part of the event.
    if any(own.exports != old.plan.at_rest[asn].exports for asn, own in plan.at_rest.items()):
        deadline = lab_time.now() + plan.scenario.settings.timeout
        await lab.settler.settle(lab.transitions.situation, 0, deadline)
    lab.open_probers()
    return lab


UNDO_TIMEOUT_S = 60


async def reuse(lab: Lab, start: Snapshot | None, plan: Plan) -> tuple[Lab, Snapshot | None]:
    """`start` is what the last scenario's start came to. Gives it back if it is there again.

    The lab's gates must have been stopped. Their defences are made anew, in new processes.
    """
    plan = _keeping_caches(lab.plan, plan)
    daemons = [each for each in lab.speakers.each if isinstance(each, Daemons)]  # never BIRD
    packs = {pack.ases: pack for pack in plan.packs}
    outdated = [each for each in daemons if not can_take(each.plan, plan, each.pack)]
    if start and not outdated and _start_alike(lab.plan, plan):
        new = await adopt(lab, plan, plan.scenario.situations[0])
        await _await_state(lab, start)
        lab.journal.muted = False
        return await make_ready(new), start
    await lab.transitions.move_to(lab.plan.before_start)
    # The policy changes first, since the start must wait for the exports that follow that.
    for each in (each for each in daemons if each not in outdated):
        each.plan = plan
        await each.apply({asn: plan.at_rest[asn] for asn in each.pack.ases})
    await _await_state(lab, Snapshot({}, {}))
    for asn, host in lab.hosts.items():
        host.plan = plan.routers[asn]

    async def stop(each: Daemons) -> None:
        if pack := packs.get(each.pack.ases):
            each.plan, each.pack = plan, pack
        await (each.stop("bgpd") if pack else each.stop())

    await processes.in_parallel(stop, outdated)
    lab.journal.muted = False
    return await start_routers(lab, plan, daemons), None


def _keeping_caches(old: Plan, new: Plan) -> Plan:
    """A bgpd that has the ROAs goes on getting them, so that it need not restart to use them."""
    had = {pack.ases for pack in old.packs if pack.needs_roas}
    packs = (replace(pack, needs_roas=True) if pack.ases in had else pack for pack in new.packs)
    return replace(new, packs=tuple(packs))


def _start_alike(old: Plan, new: Plan) -> bool:
    def start(plan: Plan) -> object:
        scenario = plan.scenario
        states = plan.compiler.compile(scenario.situations[0]).values()
        policies = [state._replace(attacks=OwnAttacks()) for state in states]
        return plan.routers, policies, {*plan.answered}, scenario.situations[0], scenario.settings

    return not any(router.gated for router in old.routers.values()) and start(old) == start(new)


async def _await_state(lab: Lab, wanted: Snapshot) -> None:
    gated = [asn for asn, router in lab.plan.routers.items() if router.gated]
    deadline = lab_time.now() + UNDO_TIMEOUT_S
    without_gates = replace(lab.transitions.situation, failed=dict.fromkeys(gated, LinkState.DOWN))
    if not await lab.settler.settle(without_gates, 0, deadline):
        raise LabBroke(f"the last trial was not undone within {UNDO_TIMEOUT_S} s")
    tables = await lab.speakers.ask(lambda asn: lab.speakers[asn].routes(asn), lab.hosts)
    await lab.observer.decode()
    for asn, next_hops in lab.observer.forwarding().items():
        if {*tables[asn]} != {*wanted.routes.get(asn, ())}:
            raise LabBroke(f"bgpd of AS {asn} is not back in its start state")
        if next_hops != wanted.forwarding.get(asn, {}):
            raise LabBroke(f"the kernel of AS {asn} is not back in its start state")


def wiring(plan: Plan) -> object:
    """Equal for plans that have the same hosts, links and addresses."""
    links = [(ends, wire.impairment, wire.relayed) for ends, wire in plan.links.items()]
    hosts = [(asn, each.detour) for asn, each in plan.routers.items()]
    return links, hosts, plan.blocks, plan.lans, plan.ases_per_process, plan.scenario.settings.clock


def can_be_undone(scenario: Scenario) -> bool:
    """Timers of MRAI and of a silent link outlast a trial, and a cold start needs a new lab.

    A collector's files begin with its sessions, and of all programs only FRR is ever set back: but
    not its penalties, nor what its validators know.
    """
    silent = any(LinkState.SILENT in now.failed.values() for now in scenario.situations)
    sampled = scenario.topology.sample  # and may have to be built twice
    settings = scenario.settings
    penalised = any((kind := find(name)) and kind.only_in_frr for name in scenario.defences)
    others = scenario.collector or scenario.on_bird or scenario.services
    fresh = others or penalised or scenario.rpki_takes_time
    return not (settings.mrai or settings.cold_start or silent or sampled or fresh)
