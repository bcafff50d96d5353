"""Lies, and their verification, between real routers."""

import json
import random
import subprocess
import sys

import pytest

from testbed.experiments.papers.next_hop import verdict
from testbed.inputs.shipped import shipped
from testbed.scenario.load import load, loads
from tests.support import eventually, inside, outcomes, paths

pytestmark = pytest.mark.lab

V4, V6 = "198.18.0.0/16", "2001:db8::/32"


def gadget(name, **changes):
    written = load(shipped("scenarios") / f"gadget-{name}.yaml").as_data()
    return json.dumps(written | {"expect": []} | changes)


def test_a_lie_goes_where_policy_would_not_can_be_replaced_and_stopped(play):
    start, lie, other, stop = play(f"""
        topology: {{provider_customer: [[1, 777], [1, 666], [2, 666], [666, 5]], peers: [[1, 2]]}}
        origins: {{777: [{V4}, "{V6}"]}}
        events:
          - lie: {{by: 666, prefix: [{V4}, "{V6}"], path: [666, 777], to: 2}}
          - lie: {{by: 666, prefix: {V4}, path: [666, 64999, 777]}}
          - stop: {{by: 666}}
    """).phases
    assert lie.routes[2] == {V4: (2, 666, 777), V6: (2, 666, 777)}
    assert (lie.routes[5], lie.routes[666]) == (start.routes[5], start.routes[666])
    for address in lie.traffic:
        assert (paths(lie, address)[2], outcomes(lie, address)[2]) == (
            [2, 666, 1, 777],
            "intercepted",
        )
        assert lie.fooled[address] == (2,)
    assert other.routes[2] == {V4: (2, 666, 64999, 777), V6: (2, 666, 777)}
    assert other.fooled["198.18.0.1"] == (2, 5)
    assert (stop.routes, stop.attackers["198.18.0.1"]) == (start.routes, ())


def test_only_and_withhold(play):
    (start,) = play(f"""
        topology: {{links: [[1, 777], [2, 777], [1, 3], [2, 3], [1, 4], [2, 4], [1, 5], [3, 6]]}}
        origins: {{777: {V4}, 1: 198.19.0.0/16}}
        prefer:
          3: {{paths: [[3, 1]], next_hops: [2, 1]}}
          5: {{paths: [[5, 1]], only: true}}
        withhold:
          1: {{to: 4, via: 777}}
          3: {{to: 6}}
    """).phases
    assert start.routes[3] == {V4: (3, 2, 777), "198.19.0.0/16": (3, 1)}
    assert start.routes[4] == {V4: (4, 2, 777), "198.19.0.0/16": (4, 1)}
    assert (start.routes[5], start.routes[6]) == ({"198.19.0.0/16": (5, 1)}, {})


SEND = """
import contextlib, socket, sys, time
sock, (to, port, number) = socket.socket(type=socket.SOCK_DGRAM), sys.argv[1:]
until = time.monotonic() + 120
for at in range(int(number)):
    with contextlib.suppress(OSError):
        sock.sendto(b"x", (to.format(at % 251, at % 241), int(port)))
    if time.monotonic() > until:
        break
"""


@pytest.mark.parametrize("degraded", [False, True])
def test_cover_traffic_is_the_share_asked_for(lab, degraded):
    lie = {"by": 666, "prefix": V4, "path": [666, 777], "to": 1, "cover": "5%"}
    events = [{"lie": lie}, {"degrade": {"by": 666, "delay": "1ms"}}][: 1 + degraded]
    with lab(gadget("inconsistent-policy", defences={}, events=events)) as run:
        assert paths(run.play().phases[1])[1] == [1, 666, 2, 777]

        def received():
            links = json.loads(inside(run, 777, "ip", "-s", "-j", "link"))
            return {link.get("ifalias"): link["stats64"]["rx"]["packets"] for link in links}

        before = received()
        inside(run, 1, sys.executable, "-c", SEND, "198.18.9.9", 9, 2000)
        eventually(lambda: sum(received()[n] - before[n] for n in ("AS666", "AS2")) >= 2000)
        after = received()
    counts = [after[name] - before[name] for name in ("AS666", "AS2")]
    assert counts == pytest.approx([100, 1900], abs=3)


@pytest.mark.parametrize(
    ("name", "defence", "expected"),
    [
        ("nonexistent-path", "sbgp", "prevented"),
        ("inconsistent-policy", "sbgp", "missed"),
        ("inconsistent-policy", "loop", "missed"),
        ("bowtie", "sbgp", "missed"),
        ("bowtie-unlinked", "sbgp", "prevented"),
        ("grandma", "sbgp", "missed"),
        ("false-loop", "loop", "caught by 1"),
    ],
)
def test_path_and_loop_verification(play, name, defence, expected):
    assert verdict(play(gadget(name, defences={defence: {"ases": "all"}})).phases[1]) == expected


def test_the_asker_can_avoid_the_route_in_ipv6_too(play):
    text = gadget("inconsistent-policy", defences={"next_hop": {"ases": "all", "action": "avoid"}})
    _, lie = play(text.replace(V4, V6).replace("198.18.0.1", "2001:db8::1")).phases
    assert [(alarm.by, alarm.evidence["hop"]) for alarm in lie.alarms] == [(2, [666, 777])]
    assert (paths(lie)[1], lie.fooled) == ([1, 777], {"2001:db8::1": ()})


@pytest.mark.parametrize("port", [9, 40181], ids=["any traffic", "like the test packets"])
@pytest.mark.alone
@pytest.mark.long
def test_a_flood_of_traffic_raises_no_alarm(lab, port):
    lie = {"lie": {"by": 666, "prefix": V4, "path": [666, 777], "to": 2}}
    events = [{"announce": {"by": 777, "prefix": V4}, "hold": "3s"}, lie]
    defences = {"next_hop": {"ases": "all", "interval": "1s"}}
    with lab(gadget("nonexistent-path", defences=defences, events=events)) as run:
        line = [sys.executable, "-c", SEND, "198.18.{}.{}", str(port), str(10**8)]
        flood = subprocess.Popen(run.command(666, line))
        result = run.play()
        assert flood.poll() is None
        links = json.loads(inside(run, 1, "ip", "-s", "-j", "link"))
    eventually(lambda: flood.poll() is not None)
    sampled = result.defences["next_hop"]["per_as"]["1"]["samples"]
    assert sum(link["stats64"]["rx"]["packets"] for link in links) > max(50_000, 2 * sampled)
    assert [phase.alarms for phase in result.phases[:2]] == [(), ()]
    accusers = {alarm.by for alarm in result.phases[2].alarms}
    if port == 9:
        assert accusers == {1, 777}, "nor does it hide a lie"
    else:
        assert result.defences["next_hop"]["per_as"]["1"]["overflows"] > 0


def churn(seed, size, ases):
    """Failures, some silent, with restorations and withdrawals, on a graph of this seed."""
    chance = random.Random(seed)
    topology = {"generator": "barabasi-albert", "size": size}
    if seed % 2:
        topology = {"generator": "tiered", "tiers": [3, size // 4, size - 3 - size // 4]}
    written = {"seed": seed, "topology": topology, "origins": {}}
    graph = loads(json.dumps(written)).graph
    origins = dict(zip(chance.sample(graph.ases, 3), (V4, "198.18.7.0/24", V6), strict=True))
    origin = next(iter(origins))
    links = [
        [origin, chance.choice(sorted(graph.neighbours(origin)))],
        [1, min(graph.neighbours(1))],
    ]
    transit = chance.choice(graph.ases[1:6])
    events = [
        {"fail": {"link": links[0]}},
        {"restore": {"link": links[0]}},
        {"fail": {"link": links[1], "silent": True}},
        {"restore": {"link": links[1]}},
        {"fail": {"as": transit}},
        {"withdraw": {"by": origin, "prefix": V4}},
        {"restore": {"as": transit}},
        {"announce": {"by": origin, "prefix": V4}},
    ]
    defences = {"next_hop": {"ases": ases, "interval": "2s"}, "loop": {"ases": "all"}}
    more = {"events": events, "defences": defences, "settings": {"hold_time": "6s"}}
    return json.dumps(written | more | {"origins": origins})


LONG = [*((seed, 50, "all") for seed in range(1, 21)), *((seed, 50, "60%") for seed in range(1, 7))]
# Beside other tests, one of 50 routers can wait seconds for a CPU, and its route is then stale.
LONG_AND_ALONE = pytest.mark.long, pytest.mark.alone


@pytest.mark.parametrize(
    ("seed", "size", "ases"),
    [(2, 16, "75%"), *(pytest.param(*case, marks=LONG_AND_ALONE) for case in LONG)],
)
def test_honest_churn_raises_no_alarm(play, seed, size, ases):
    result = play(churn(seed, size, ases))
    assert [(phase.converged, phase.alarms) for phase in result.phases] == [(True, ())] * 9
    assert result.defences["next_hop"]["total"]["queries_sent"] > 0


def test_a_lie_stands_when_it_costs_the_liar_its_route(play):
    start, lie, stop = play(f"""
        topology: {{provider_customer: [[1, 777], [1, 2], [2, 666], [666, 5]]}}
        origins: {{777: {V4}}}
        events: [lie: {{by: 666, prefix: {V4}, path: [666, 777], to: 2}}, stop: {{by: 666}}]
    """).phases
    assert lie.converged
    assert [lie.routes[asn] for asn in (2, 666, 5)] == [{V4: (2, 666, 777)}, {}, {}]
    assert (outcomes(lie)[2], lie.fooled["198.18.0.1"]) == ("hijacked", (2,))
    assert stop.routes == start.routes


@pytest.mark.parametrize(
    ("parts", "ases"),
    [(["198.18.0.0/17"], [2, 3]), (["198.18.0.0/17", "198.18.128.0/17"], "all")],
)
def test_more_specific_routes_that_the_asker_lacks_raise_no_alarm(play, parts, ases):
    result = play(f"""
        topology:
          provider_customer: [[3, 1], [1, 2], [2, 777], [4, 777], [3, 2]]
          peers: [[1, 4]]
        origins: {{777: {V4}}}
        prefer: {{3: {{next_hops: [1]}}}}
        withhold: {{1: {{to: [2, 3], via: 4}}}}
        defences: {{next_hop: {{ases: {ases}, interval: 2s}}}}
        events: [{{announce: {{by: 777, prefix: {parts}, to: 4}}, hold: 5s}}]
    """)
    assert paths(result.phases[1], "198.18.0.1")[3] == [3, 1, 4, 777]
    assert [(phase.converged, phase.alarms) for phase in result.phases] == [(True, ())] * 2


def test_an_as_that_samples_takes_no_silence_for_evidence(play):
    """AS 1 gets the liar's packets, and AS 777 none. The liar is honest about the second prefix."""
    start, lie = play(f"""
        topology: {{links: [[666, 1], [666, 2], [1, 2], [1, 777], [666, 777]]}}
        origins: {{777: [{V4}, "2001:db8::/48"]}}
        prefer: {{2: {{next_hops: [666]}}, 666: {{next_hops: [1]}}}}
        defences: {{next_hop: {{ases: all, sampling: 0.0001%, per_as: {{1: {{sampling: 90%}}}}}}}}
        events: [lie: {{by: 666, prefix: {V4}, path: [666, 777], to: 2}}]
    """).phases
    assert start.alarms == ()
    assert {(each.by, each.about, each.evidence["line"]) for each in lie.alarms} == {(1, 666, 16)}


def test_many_lies_at_once_each_reach_their_own_hearers(play):
    prefixes = [f"198.18.{n}.0/24" for n in range(20)] + [V6]
    hearers = [[5, 6], [6, 7], [5, 6, 7]]
    lies = [
        {"lie": {"by": 666, "prefix": p, "path": [666, 777], "to": hearers[n % 3]}, "at": 0}
        for n, p in enumerate(prefixes)
    ]
    links = [[1, 2], [2, 777], [1, 666], [666, 5], [666, 6], [666, 7], [666, 8]]
    written = {"topology": {"provider_customer": links}, "origins": {777: prefixes}, "watch": []}
    result = play(json.dumps(written | {"events": [*lies, {"stop": {"by": 666}}]}))
    start, *_, told, stopped = result.phases
    for number, prefix in enumerate(prefixes):
        believers = [asn for asn, own in told.routes.items() if own[prefix][-2:] == (666, 777)]
        assert sorted(believers) == hearers[number % 3]
    assert stopped.routes == start.routes
