"""A scenario that is written with real prefixes means what it says."""

from ipaddress import ip_network
from random import Random

import pytest

import testbed
from testbed.scenario.real import in_real_terms

GRAPH = {"provider_customer": [[1, 666], [1, 2], [2, 777]]}


def run(origin, events, **more):
    keys = {"topology": GRAPH, "origins": {777: origin}, "defences": {"rov": {"ases": [1, 2]}}}
    scenario = testbed.build(**keys, events=events, **more)
    return scenario, testbed.run_scenario(scenario, engine="model")


@pytest.mark.parametrize("seed", range(40))
def test_roas_that_come_and_go_judge_a_hijack_as_the_real_ones_would(seed):
    draw = Random(seed)
    own = ip_network(draw.choice(["104.16.0.0/20", "8.0.0.0/9", "2606:4700::/32"]))
    most = own.max_prefixlen
    part = ip_network((own[768], draw.choice((most - 8, most - 2, most - 1, most))))
    prefixes, lengths = (own.supernet(2), own.supernet(), own), range(part.prefixlen - 1, most + 1)
    known = {(str(draw.choice(prefixes)), draw.choice((own.prefixlen, *lengths))) for _ in "abcd"}
    events, standing, valid = (
        [{"hijack": {"by": 666, "prefix": part, "path": [666, 777]}}],
        set(),
        [],
    )
    for roa in draw.choices(sorted(known), k=8):
        written = {"prefix": roa[0], "asn": 777, "max_length": roa[1]}
        events.append({"roas": {"remove" if roa in standing else "add": written}})
        standing ^= {roa}
        valid.append(not standing or any(length >= part.prefixlen for _, length in standing))
    phases = run(own, events)[1].phases[2:]
    assert [any(phase.fooled.values()) for phase in phases] == valid


@pytest.mark.parametrize("order", [1, -1])
def test_origins_and_the_roa_that_it_stands_for_are_the_same(order):
    given, removed = ["origins", {"prefix": "104.16.0.0/20", "asn": 777}][::order]
    events = [{"hijack": {"by": 666, "prefix": "104.16.3.0/24"}}, {"roas": {"remove": removed}}]
    phases = run("104.16.0.0/20", events, roas=given)[1].phases
    assert [phase.tally.fooled for phase in phases[1:]] == [0, 2]


def test_a_leaks_prefix_resizes_nothing():
    events = [{"leak": {"by": 666, "prefix": "0.0.0.0/0"}}]
    scenario, _ = run("104.16.0.0/20", events)
    assert [lab.prefixlen for lab in scenario.real] == [20]
    assert scenario.events[0].prefixes == (*scenario.real,)


@pytest.mark.parametrize(
    ("origin", "taken", "beside"),
    [("8.0.0.0/9", "8.8.8.8", "8.8.8.9"), ("2606:4700::/32", "2606:4700::1111", "2606:4700::1001")],
)
def test_addresses_in_a_shrunk_block_stay_apart_and_as_written(origin, taken, beside):
    events = [{"hijack": {"by": 666, "prefix": ip_network(taken)}}]
    scenario, result = run(origin, events, watch=[taken, beside])
    fooled = {in_real_terms(scenario.real, to): a for to, a in result.phases[1].fooled.items()}
    assert fooled == {taken: (1, 2), beside: ()}


def test_messages_name_the_real_prefixes():
    with pytest.raises(testbed.BadInput, match=r"does not announce 104\.16\.4\.0/24"):
        run("104.16.0.0/20", [{"withdraw": {"by": 666, "prefix": "104.16.4.0/24"}}])
    events = [{"announce": {"by": 777, "prefix": "8.8.8.0/24"}}]
    expect = {"routes": {1: {"8.8.8.0/24": [1, 2, 777]}}}
    _, result = run("8.0.0.0/9", events, roas="origins", expect=expect)
    assert "own route to 8.8.8.0/24" in testbed.verdict(result)
    assert "8.8.8.0/24" in result.expect[0].failures[0]
