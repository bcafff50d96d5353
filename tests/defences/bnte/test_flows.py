"""Flows and their witnesses, without a lab."""

import math
import random
from ipaddress import ip_network
from itertools import count

import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed.defences import Post, ReturnedPacket, SendTrain, Sighting, Wake
from testbed.defences.bnte.flows import Flows, Participants
from testbed.defences.bnte.meter import Link
from testbed.defences.bnte.terms import Service
from testbed.defences.bnte.witness import Answer, Question, Witness, decode

PREFIX, OTHER = ip_network("198.18.0.0/16"), ip_network("198.19.0.0/16")
AGREED = Service(9.5e6, 0.026, 0.0035, 0.026)
CLEAN = Link(delay_s=0.0, spread_s=0.0, gap_s=0.0, passing=1.0, pings=60)


def through_2(path=(2, 2, 1, 777)):
    flows = Flows(2, Participants(frozenset({1, 2}), stale_s=10), random.Random(1))
    flows.offered(PREFIX, path)
    return flows


def sample(flows, now, transit_s, link=CLEAN, witness=1):
    flow = flows.send(now, 7, {PREFIX: 2}, False)
    flows.departed(7, {bytes([n]) * 8: now for n, _ in enumerate(flow.sizes)})
    return flows.read(witness, Answer(7, link, [now + transit_s] * len(flow.sizes)), CLEAN, AGREED)


def test_only_what_the_links_do_not_explain_is_the_providers():
    assert sample(through_2(), 0, 0.1).delay == pytest.approx(0.1)
    assert sample(through_2(), 0, 0.1, CLEAN._replace(delay_s=0.08)).delay == pytest.approx(0.02)
    assert sample(through_2(), 0, 0.1, CLEAN._replace(gap_s=0.011)).delay == 0  # 1 Mbit/s


def test_only_the_witness_is_heard_and_there_may_be_none():
    assert sample(through_2(), 0, 0.1, witness=2) is None
    for path in ((2,), (2, 9, 777)):
        assert through_2(path).send(0, 7, {PREFIX: 2}, False) is None


def silences(flows, routes, times):
    """What comes of flows of which nothing reaches whichever witness is asked."""
    for now in times:
        flow = flows.send(now, 7, routes, False)
        asked, _ = flows.departed(7, {bytes([n]) * 8: now for n, _ in enumerate(flow.sizes)})
        yield flows.read(asked, Answer(7, CLEAN, [math.inf] * len(flow.sizes)), CLEAN, AGREED)


def with_two_witnesses(*registered):
    known = Participants(frozenset({1, 2, 3}), stale_s=10, registered=frozenset(registered))
    flows = Flows(2, known, random.Random(1))
    flows.offered(PREFIX, (2, 1, 777))
    flows.offered(OTHER, (2, 3))
    return flows, {PREFIX: 2, OTHER: 2}


def test_the_silence_of_one_witness_proves_nothing():
    assert set(silences(through_2(), {PREFIX: 2}, range(0, 100, 5))) == {None}


def test_flows_that_two_witnesses_never_see_count_once_an_update_would_have_come():
    flows, routes = with_two_witnesses()
    *doubtful, lost = silences(flows, routes, (0, 9, 10, 11, 20, 21))
    assert (set(doubtful), lost.loss) == ({None}, 1)
    flows.offered(PREFIX, (2, 1, 5, 777))
    flows.offered(OTHER, (2, 3, 3))
    assert list(silences(flows, routes, [22])) == [None]


def test_silence_proves_nothing_where_a_more_specific_prefix_is_registered():
    flows, routes = with_two_witnesses(*PREFIX.subnets(), *OTHER.subnets())
    assert set(silences(flows, routes, range(0, 100, 5))) == {None}


def test_a_flow_avoids_more_specific_routes():
    flows, (lower, upper) = through_2(), PREFIX.subnets()
    flows.offered(lower, (2, 666))
    sent = filter(None, (flows.send(0, n, {PREFIX: 2}, False) for n in range(50)))
    assert {flow.to in upper for flow in sent} == {True}


@pytest.mark.parametrize(("whole", "link_works"), [(True, True), (False, True), (True, False)])
def test_a_witness_answers_only_if_it_would_have_seen_the_packets(whole, link_works):
    witness, answers = Witness(count()), []
    witness.note(0, [Sighting(b"a" * 8, 2, 0.01), Sighting(b"b" * 8, 3, 0.01)], whole)
    for now in (0, 2):  # it takes two trains to gauge the link
        actions = list(witness.asked(now, 5, Question(7, 2, [b"a" * 8, b"b" * 8, b"c" * 8])))
        for action in actions:
            match action:
                case SendTrain(_, number, packets) if link_works:
                    for at in range(len(packets)):
                        witness.take(ReturnedPacket(2, number, at, False, now, now))
                case Wake(at, token):
                    actions += token(at)
                case Post(5, payload):
                    answers.append(decode(payload).arrivals)
    assert answers == [[0.01, math.inf, math.inf]] * (whole and link_works)


@given(st.sampled_from([b"\1", b"\2", b""]), st.binary(max_size=100))
def test_any_bytes_are_a_message_or_refused(kind, rest):
    try:
        message = decode(kind + rest)
    except ValueError:
        return
    assert message.encode() == kind + rest
