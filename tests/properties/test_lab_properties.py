"""What must hold of any scenario, on real routers."""

from ipaddress import ip_network

import pytest

import testbed
from testbed.bgp.relationships import RESTRICTED
from testbed.defences.registry import names
from tests.properties.cases import DEFENCES, Case, seeds
from tests.support import PLUGINS

pytestmark = pytest.mark.lab

INTERVAL_S = 0.05
# By their standards these refuse a poisoned path, which has links that do not exist.
CHECK_EVERY_LINK = {
    *("aspa", "asra", "path_end", "provider_cone", "peerlock", "edge_filter"),
    *("bgpsec", "sbgp", "ttm", "dttm"),
}


def play(scenario, **changes):
    result = testbed.run_scenario(testbed.build(**scenario | changes))
    assert result.passed, result.error
    for phase in (phase for phase in result.phases if phase.converged and phase.tally):
        assert phase.fooled_over_time[-1][1] == phase.tally.fooled, "routes and probes disagree"
    return result.phases


def test_the_cases_have_every_defence():
    """But NS-BGP, which runs alone and changes honest routes."""
    assert {*DEFENCES, "ns_bgp"} == set(names()) - PLUGINS


def settled(phase):
    """All of a phase that the lab's clock repeats."""
    return {
        "converged": phase.converged,
        "routes": phase.routes,
        "traffic": {a: (f.outcome, f.path) for by in phase.traffic.values() for a, f in by.items()},
        "fooled": phase.fooled,
        "attackers": phase.attackers,
        "unsent": phase.unsent,
        "sessions down": [down.between for down in phase.sessions_down],
        "times": (phase.convergence_s, phase.updates, phase.fooled_over_time),
        "alarmed": {alarm.defence for alarm in phase.alarms},
    }


def later_events(case, attacker):
    """Events that a careless lab would let an earlier phase know of."""
    second = case.anyone_but(attacker, case.holder)
    takeover = [
        {"stop": {"by": attacker}},
        {"announce": {"by": attacker, "prefix": [case.part, case.prefix]}},
    ]
    real = case.graph.valley_free_paths(case.holder)[second][::-1]
    return case.draw.choice(
        [
            takeover,
            takeover,
            [case.attack(second), case.failure()[0]],
            [{"lie": {"by": second, "prefix": case.prefix, "path": real}}],
            [{"roas": {"add": {"prefix": case.part, "asn": attacker}}}],
        ]
    )


@seeds(quick=range(1))
def test_a_phase_is_the_same_whatever_follows_it(seed):
    case = Case(seed, "later events")
    attacker = case.anyone_but(case.holder)
    events = [case.failure()[0]] * (case.draw.random() < 0.3) + [case.attack(attacker)]
    alone = play(case.scenario, events=events)
    followed = play(case.scenario, events=events + later_events(case, attacker))
    assert list(map(settled, followed[: len(alone)])) == list(map(settled, alone))


def honest_events(case):
    draw, holder, other = case.draw, case.holder, case.anyone_but(case.holder)
    prepend = {"announce": {"by": holder, "prefix": case.prefix, "path": [holder] * 3}}
    told = draw.choice(sorted(case.graph.neighbours(holder)))
    own = {"by": other, "prefix": draw.choice((case.part, case.prefix))}
    events = draw.choice(
        [
            [prepend],
            [{"announce": {"by": holder, "prefix": case.prefix, "to": told}}],
            [{"announce": own}, {"withdraw": own}],
            case.failure(),
            case.failure(),
        ]
    )
    events = [event | {"probe_every": INTERVAL_S} for event in events]
    if case.mrai:  # an UPDATE just before sets the timers running
        events[0]["at"] = "0.8s"
        events.insert(0, {"announce": {"by": other, "prefix": case.other}})
    roas = [{"prefix": own["prefix"], "asn": other}, {"prefix": case.other, "asn": other}]
    return {"events": events, "roas": ["origins", *roas]}


def traffic_engineering(case):
    """Prepending, communities, more specifics to one neighbour, and poisoning, in any order."""
    draw, holder = case.draw, case.holder
    neighbours = sorted(case.graph.neighbours(holder))
    near, last = draw.choice(neighbours), draw.choice(neighbours)
    own = {"by": holder, "prefix": case.prefix}
    halves = [str(half) for half in ip_network(case.prefix).subnets()]
    request = f"{near}:{draw.choice((0, 101, 103))}:{draw.choice([*case.graph.neighbours(near)])}"
    specifics = {"by": holder, "prefix": draw.choice((halves, halves, case.part)), "to": near}
    events = [
        {"prepend": {"by": draw.choice(case.ases), "times": draw.randint(1, 3)}},
        {"announce": own | {"communities": ["65000:1", request]}},
        {"announce": specifics | {"communities": draw.choice(([], "no-export", "no-export"))}},
        {"announce": own | {"to": last}},
    ]
    if not case.defences.keys() & CHECK_EVERY_LINK:
        events.append({"announce": own | {"path": [holder, case.anyone_but(holder), holder]}})
    draw.shuffle(events)
    roas = [{"prefix": case.prefix, "asn": holder, "max_length": ip_network(case.part).prefixlen}]
    # BNTE-BG only watches, and needs time to misjudge.
    events[-1]["hold"] = "12s" if "bnte" in case.defences else "0s"
    return {"events": events, "roas": roas}


def added_delay_s(case):
    """As docs/defences.md has it."""
    return 1 + 24 * case.delay_s


@seeds(quick=[1, 5, 6, 7, 99])
def test_without_an_attacker_a_defence_raises_no_alarm_and_loses_no_more_than_bgp(seed):
    case = Case(seed, "honest")
    churn, engineered = honest_events(case), traffic_engineering(case)
    honest = case.scenario | {
        "events": churn["events"] + engineered["events"],
        "roas": churn["roas"] + engineered["roas"],
    }
    plain, defended = play(honest, defences={}), play(honest)
    assert [alarm for phase in defended for alarm in phase.alarms] == []
    for before, after in zip(plain, defended, strict=True):
        if "next event" in (before.ended_by, after.ended_by):
            continue
        assert after.converged, after.name
        arrived = [a for a, fate in before.traffic[case.address].items() if fate.received]
        assert [a for a in arrived if not after.traffic[case.address][a].received] == [], after.name
        for asn in arrived if before.outages else ():
            usual, lost = (p.outages[case.address][asn].lost * INTERVAL_S for p in (before, after))
            # An outage of plain BGP itself varies by a round of MRAI, with the UPDATEs' order.
            chance = case.mrai if usual else 0
            assert lost <= usual + chance + added_delay_s(case), f"AS {asn} in {after.name}"


def can_leak(case, leaker, before):
    roles, path = case.graph.neighbours(leaker), before.routes[leaker].get(case.prefix, ())
    upward = [asn for asn, role in roles.items() if role in RESTRICTED]
    guarded = leaker in case.defences.get("otc", {}).get("ases", ())
    return len(path) > 1 and path[1] in upward and len(upward) > 1 and not guarded


@seeds(quick=[*range(8, 13), 161])
def test_an_attack_that_never_left_the_attacker_is_reported_and_no_other_is(seed):
    case = Case(seed, "unsent")
    attacker = case.anyone_but(case.holder)
    attack = case.attack(attacker)
    (kind,) = attack
    cut_off, withholding = (case.draw.random() < 0.25 for _ in range(2))
    withhold = {attacker: {"to": sorted(case.graph.neighbours(attacker))}} if withholding else {}
    events = [{"fail": {"as": attacker}}] * cut_off + [attack]
    *_, before, phase = play(case.scenario, events=events, withhold=withhold)
    leaves = not cut_off and (kind == "lie" or not withholding)
    leaves &= kind != "leak" or can_leak(case, attacker, before)
    assert [(each.by, each.attack) for each in phase.unsent] == [(attacker, kind)] * (not leaves)
    assert any(f"never left AS {attacker}" in each for each in phase.warnings) != leaves
