"""Reusing a lab that has been played for another scenario with the same wiring."""

import time
from dataclasses import replace
from functools import partial

from testbed.inputs.errors import LabBroke
from testbed.lab.build import Lab, equip, hand_over
from testbed.lab.network import links
from testbed.lab.plan import Plan
from testbed.lab.routers.router import Router
from testbed.lab.routers.state import State, read_state
from testbed.lab.system import processes
from testbed.scenario.situation import LinkState, Situation

UNDO_TIMEOUT_S = 60


async def reuse(lab: Lab, start: State | None, plan: Plan) -> tuple[Lab, State | None]:
    """`start` is what the last scenario's start came to. Gives it back if it is there again.

    The lab's gates must have been stopped. Their defences are made anew, in new processes.
    """
    plan = _keeping_caches(lab.plan, plan)
    routers = lab.routers.values()
    if start and _start_alike(lab.plan, plan):
        await _undo(lab, plan.scenario.situations[0], start)
        if all(await processes.in_parallel(Router.tidy, routers)):
            lab.site.journal.muted = False
            return await hand_over(lab.site, plan, lab.routers, lab.gates, kept=True), start
    await _undo(lab, lab.plan.before_start, State.empty(lab.routers))
    await links.change_plan(lab.plan, plan, lab.site.hosts)
    await processes.in_parallel(lambda router: router.change_plan(plan), routers)
    lab.site.journal.muted = False
    return await equip(lab.site, plan, lab.routers), None


def _keeping_caches(old: Plan, new: Plan) -> Plan:
    """A bgpd that has the ROAs goes on getting them, so that it need not restart to use them."""
    routers = {
        asn: replace(router, needs_roas=True) if old.routers[asn].needs_roas else router
        for asn, router in new.routers.items()
    }
    return replace(new, routers=routers)


def _start_alike(old: Plan, new: Plan) -> bool:
    def start(plan: Plan) -> object:
        scenario = plan.scenario
        roas = any(event.roas for event in scenario.events)
        return plan.routers, {*plan.answered}, scenario.situations[0], scenario.settings, roas

    return not any(router.gated for router in old.routers.values()) and start(old) == start(new)


async def _undo(lab: Lab, target: Situation, wanted: State) -> None:
    gated = [asn for asn, router in lab.plan.routers.items() if router.gated]
    impaired = any(wire.impairment.impairs for wire in lab.plan.links.values())
    only_routes = not (gated or impaired or any(e.fail or e.roas for e in lab.plan.scenario.events))
    await lab.transitions.prepare(target)
    await lab.transitions.fire()
    deadline = time.monotonic() + UNDO_TIMEOUT_S
    # To find every route where it belongs says more than to find the daemons idle.
    if only_routes and await lab.settler.silent_through(partial(_is_in, lab, wanted), deadline):
        return
    without_gates = replace(target, failed=dict.fromkeys(gated, LinkState.DOWN))
    if not await lab.settler.settle(without_gates, 0, deadline):
        raise LabBroke(f"the last trial was not undone within {UNDO_TIMEOUT_S} s")
    if stray := (await read_state(lab.routers, lab.observer)).difference(wanted):
        raise LabBroke(f"{stray} is not back in its start state")


async def _is_in(lab: Lab, wanted: State) -> bool:
    return not (await read_state(lab.routers, lab.observer)).difference(wanted)
