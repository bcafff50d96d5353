"""One more event in a lab that has been played, and that is still up."""

from dataclasses import replace

from testbed.lab.build import Lab
from testbed.lab.clock import lab_time
from testbed.lab.plan import Plan, RouterPlan
from testbed.lab.routers import config_diff, frr
from testbed.lab.routers.daemons import Daemons
from testbed.lab.settle import Settler
from testbed.lab.traffic.probes import Prober
from testbed.lab.traffic.steady_probes import SteadyProber


def _without_audiences(router: RouterPlan) -> RouterPlan:
    return replace(router, ports={n: replace(p, audience="") for n, p in router.ports.items()})


def can_extend(old: Plan, new: Plan) -> bool:
    """Whether the lab of `old` can, as it stands, play the one event that `new` has more."""

    def fixed(plan: Plan) -> object:
        routers = list(map(_without_audiences, plan.routers.values()))
        relayed = [wire.relayed for wire in plan.links.values()]
        return routers, relayed, plan.packs, plan.blocks, plan.timers, plan.discard

    event = new.scenario.events[-1]
    # An attacker gathers signatures from the start.
    if fixed(old) != fixed(new) or ((event.hijack or event.lie) and new.scenario.running("signs")):
        return False
    # Earlier events have put clauses into these ASes' export policies, which must then stay.
    actions = (e.leak or e.prepend or e.lie for e in old.scenario.events)
    told = (how for e in old.scenario.events if (how := e.announce or e.hijack))
    edited = {how.by for how in actions if how} | {
        how.by for how in told if how.to or getattr(how, "intercept", False)
    }
    if any(old.routers[asn] != new.routers[asn] for asn in edited):
        return False
    texts = (
        [frr.configuration("bgpd", plan, pack) for plan in (old, new)]
        for pack in old.packs
        if not pack.is_bird
    )
    return all(config_diff.changes(*pair) is not None for pair in texts)


async def extend(lab: Lab, plan: Plan) -> Lab:
    """For a plan that `can_extend` allows. What was typed into the routers stays."""
    vars(plan.scenario)["setups"] = lab.plan.scenario.setups  # with the keys that the gates have
    hosts = lab.site.hosts
    for asn, host in hosts.items():
        host.plan = plan.routers[asn]
    for each in lab.daemons:
        if isinstance(each, Daemons):
            await each.take_policy(plan)
        each.plan = plan
    await lab.transitions.extend(plan)
    lab.prober.close()
    lab.steady_prober.close()
    settler = Settler(plan, lab.routers, lab.observer, lab.gates, lab.shaper)
    # New export policies make bgpd send its routes again, which is no part of the event.
    if plan.routers != lab.plan.routers:
        deadline = lab_time.now() + plan.scenario.settings.timeout
        await settler.settle(lab.transitions.situation, 0, deadline)
    return replace(
        lab,
        plan=plan,
        settler=settler,
        prober=Prober(plan, hosts, lab.observer, lab.journal),
        steady_prober=SteadyProber(plan, hosts, lab.journal),
    )
