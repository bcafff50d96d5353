"""Signing, trimming and checking, with real keys."""

import functools

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from testbed.bgp.routes import Route
from testbed.defences import Defer, Dial, Send
from testbed.defences.base.keys import new_key
from testbed.defences.dttm.messages import Verb, write
from testbed.defences.dttm.pki.certificates import Authority
from testbed.defences.dttm.signing.evidence import read_hops
from tests.defences.dttm.net import Net, prefix_of
from tests.defences.dttm.test_alliances import GRAPHS

SCHEMES = st.sampled_from(["dttm", "ttm", "sbgp"])
ACROSS = (777, 21, 2, 1, 11, 111)


def walk(graph, chance, start=None, avoiding=()):
    path = [start or chance.choice(graph.ases)]
    while onward := sorted(graph.neighbours(path[-1]).keys() - {*path, *avoiding}):
        path.append(chance.choice(onward))
        if chance.random() < 0.2:
            break
    return path


@settings(max_examples=60)
@given(SCHEMES, GRAPHS, st.booleans(), st.randoms())
def test_honest_routes_pass_on_any_path_with_prepending(scheme, graph, partial, chance):
    ases = tuple(chance.sample(graph.ases, 2 * len(graph) // 3)) if partial else None
    net = Net(scheme, graph, ases)
    for _ in range(5):
        assert net.carry(*walk(graph, chance), repeats=lambda _: chance.randint(1, 3)), net.reason
    assert net.alarms == []


@settings(max_examples=150)
@given(SCHEMES, GRAPHS, st.sampled_from(["sign", "strip", "replay", "splice"]), st.randoms())
def test_no_forgery_by_a_normal_node_passes(scheme, graph, how, chance):
    net = Net(scheme, graph)
    normal = sorted(net.at.keys() - net.setup.configs()[1].hubs)
    assume(normal)
    attacker, heard = chance.choice(normal), []
    net.plan(attacker, how)
    for _ in range(4):
        heard.append(tuple(walk(graph, chance, attacker)))
        assert net.carry(*heard[-1][::-1])
    real = chance.choice(heard)
    middle = [asn for asn in real[1:-1] if chance.random() < 0.6]
    last = chance.choice([[], [real[-1]], [real[-1]], [64000], [64000, real[-1]]])
    prefix = prefix_of(real[-1])
    prefix = chance.choice([prefix, next(prefix.subnets())])
    path = (attacker, *middle, *last)
    assume(path != real or prefix != prefix_of(real[-1]))
    assume(path not in heard or prefix != prefix_of(path[-1]))
    for target in graph.neighbours(attacker).keys() - path:
        assert net.hijack(prefix, path, how, target) is None
        assert net.alarms.pop()[:2] == (target, attacker)


def signers(net, route):
    hops = read_hops(route.attribute(net.kind.route_code))
    source = ["source"] if route.attribute(net.kind.source_code) else []
    return source + [hop.asn for hop in hops if hop.signature]


def test_a_hub_trims_what_comes_from_another_hub():
    net = Net("dttm")
    assert [signers(net, net.carry(*ACROSS[:end])) for end in range(2, 7)] == [
        ["source", 777],
        ["source", 777, 21],
        [21, 2],
        [2, 1],
        [1, 11],
    ]
    assert [net.costs(asn)["certificates_obtained"] for asn in ACROSS] == [0] * 6
    net = Net("sbgp")
    assert signers(net, net.carry(*ACROSS)) == ["source", *ACROSS[:-1]]


def test_evidence_is_for_one_receiver_and_prepending_cannot_be_removed():
    net = Net("sbgp")
    at_21 = net.carry(777, 21, repeats=lambda _: 3)
    assert net.judge(211, "importing", 21, net.send(at_21, 21, 2)) is None
    assert net.reason == "AS 21 did not sign this route for AS 211"
    assert net.carry(21, 2, route=at_21.with_path((777,))) is None
    assert net.carry(21, 2, route=at_21)


@functools.cache
def on_the_wire(scheme):
    net = Net(scheme)
    route = net.send(net.carry(777, 21), 21, 211)
    assert net.judge(211, "importing", 21, route)
    return net, route


@settings(max_examples=400)
@given(SCHEMES, st.booleans(), st.data())
def test_any_change_to_the_evidence_is_refused_with_an_alarm(scheme, of_source, data):
    net, route = on_the_wire(scheme)
    code = net.kind.source_code if of_source else net.kind.route_code
    value = route.attribute(code)
    at = data.draw(st.integers(0, len(value)))
    spoiled = value[:at] + data.draw(st.binary(max_size=12))
    spoiled += value[at + data.draw(st.sampled_from([0, 1, 2, 11, 999])) :]
    assume(spoiled != value)
    assert net.judge(211, "importing", 21, route.having(code, spoiled)) is None
    assert net.alarms.pop()[:2] == (211, 21)
    assert net.judge(211, "importing", 21, route)


def test_an_unknown_signers_certificate_comes_through_the_hub_and_is_counted_apart():
    net = Net("ttm")
    given = net.costs(666)["certificates_given"]
    assert net.carry(221, 22, 666)
    costs = net.costs(666)
    assert (costs["certificates_given"], costs["certificates_obtained"]) == (given, 2)


@pytest.mark.parametrize(("scheme", "hub", "passes"), [("ttm", 1, False), ("dttm", 12, True)])
def test_without_its_hub_only_dttm_has_another_to_ask(scheme, hub, passes):
    net = Net(scheme)
    net.dead.add(hub)
    assert bool(net.carry(221, 22, 666)) == passes
    assert (net.alarms, net.busy()) == ([], False)
    net.dead.clear()
    net.wait(5)
    assert net.carry(221, 22, 666)


def test_no_certificate_is_taken_on_a_strangers_word():
    net = Net("dttm")
    rogue = Authority("CA of AS2").issue(221, new_key().public_key(), [], is_hub=False)
    for receiver in (666, 12):
        route = Route(prefix_of(221), ()).with_path(())
        sent = net.send(route, 221, receiver)
        assert Defer() in net.call(receiver, "importing", 221, sent)
        for sender, verb in ((121, Verb.VOUCH), (1, Verb.VOUCH), (221, Verb.SHOWN)):
            fields = [b"signed", rogue] if verb is Verb.VOUCH else [rogue]
            net.call(receiver, "posted", sender, write(verb, fields))
            assert net.alarms.pop()[:2] == (receiver, sender)
        assert net.costs(receiver)["certificates_obtained"] == 0


@settings(max_examples=300)
@given(
    st.sampled_from([1, 13]),
    st.sampled_from(["posted", "heard"]),
    st.binary(max_size=30)
    | st.builds(write, st.sampled_from(Verb), st.lists(st.binary(max_size=20))),
)
def test_garbage_messages_do_no_harm(asn, hook, payload):
    net, _ = on_the_wire("dttm")
    net.call(asn, hook, 2 if asn == 1 else 1, payload)
    assert net.carry(777, 21, 2, 1, 13)
    net.alarms.clear()


@pytest.mark.parametrize("setting", ["accept", "demote", "refuse"])
def test_partial_deployment(setting):
    net = Net("dttm", ases=(777, 21, 22, 666, 12), unsigned=setting)
    assert net.carry(777, 21, 2, 22), "evidence is carried through an AS that does not sign"
    assert not net.demoted
    assert bool(net.carry(23, 2, 22)) == (setting != "refuse")
    assert (net.demoted, net.alarms) == (setting == "demote", [])
    assert net.hijack(prefix_of(777), (666, 777), "strip", 12) is None
    assert "stripped" in net.alarms.pop()[2]


@pytest.mark.parametrize("cause", ["withdrawn", "link lost", "prepended"])
@pytest.mark.parametrize("revoke", [True, False])
def test_a_route_that_has_gone_cannot_be_replayed(cause, revoke):
    net, real = Net("dttm", revoke=revoke), (777, 21, 2, 22, 666)
    net.plan(666, "replay")
    net.carry(*real)
    if cause == "withdrawn":
        net.call(777, "retracted", 21, prefix_of(777))
    elif cause == "prepended":
        net.carry(777, 21, repeats=lambda _: 2)
    else:
        net.call(21, "disconnected", 777)
    net.wait(1)
    assert bool(net.hijack(prefix_of(777), real[::-1], "replay", 12)) != revoke
    net.wait(2)
    assert [alarm[:2] for alarm in net.alarms] == [(12, 666)] * revoke
    assert net.carry(*real, 12), "a route that is signed anew is good"


def test_an_honest_as_is_not_blamed_for_a_route_that_died_on_its_way():
    net = Net("dttm")
    late = net.send(net.carry(777, 21, 2), 2, 1)
    net.call(777, "retracted", 21, prefix_of(777))
    net.wait(1)
    assert net.judge(1, "importing", 2, late) is None
    net.wait(5)
    assert net.alarms == []


def test_a_forged_notice_revokes_nothing():
    net = Net("sbgp")
    route = net.send(net.carry(777, 21), 21, 2)
    first = (777).to_bytes(4) + (10**9).to_bytes(6)
    notice = write(Verb.REVOKE, [first, b"signed", (21).to_bytes(4)])
    net.call(2, "heard", 22, write(Verb.REVOKE, [notice]))
    before = net.costs(2)["verifications"]
    assert net.judge(2, "importing", 21, route)
    assert net.costs(2)["verifications"] == before + 4  # two hops, the source and the notice


@pytest.mark.parametrize("algorithm", ["printed", "sound"])
def test_the_printed_algorithm_admits_a_plain_hijack_from_another_sub_group(algorithm):
    net = Net("ttm", algorithm=algorithm)
    assert net.carry(*ACROSS) and net.carry(221, 22, 666, 12, 1, 13)
    assert bool(net.hijack(prefix_of(777), (666,), "sign", 22)) == (algorithm == "printed")
    assert net.hijack(prefix_of(777), (666,), "sign", 12) is None


def test_a_backup_is_not_passed_over_because_both_ends_dialled():
    net = Net("dttm")
    net.wait(2)
    assert Dial(11) in net.call(2, "disconnected", 1)
    net.call(2, "connected", 11, True)
    assert Dial(12) not in net.call(2, "disconnected", 11)
    assert Send(11, write(Verb.STAND_IN, [(1).to_bytes(4)])) in net.call(2, "connected", 11, True)


@pytest.mark.parametrize("used", [False, True])
def test_a_new_session_that_ends_before_any_route_is_no_failure(used):
    net = Net("dttm")
    if used:
        net.carry(1, 2)
    assert (Dial(11) in net.call(2, "disconnected", 1)) == used
