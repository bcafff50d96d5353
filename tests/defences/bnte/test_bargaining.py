from collections import deque

import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st

from testbed.bgp.relationships import Role
from testbed.defences import Admit, OwnAs, Refuse, Send
from testbed.defences.bnte.bargaining import Side, concession
from testbed.defences.bnte.defence import Bnte
from testbed.defences.bnte.messages import Message, Verb
from testbed.defences.bnte.options import BnteOptions
from testbed.defences.bnte.terms import Terms

UNITS = {"bandwidth": "Mbit", "loss": "%", "jitter": "ms", "delay": "ms", "price": ""}


def bargain(first, second, roles=(Role.PROVIDER, Role.CUSTOMER)):
    """Two agents joined back to back: every action of each."""
    agents = {
        1: Bnte(OwnAs(1, {2: roles[0]}), BnteOptions(**first)),
        2: Bnte(OwnAs(2, {1: roles[1]}), BnteOptions(**second)),
    }
    done = {1: [], 2: []}
    pending = deque((asn, a) for asn in agents for a in agents[asn].connected(0, 3 - asn, True))
    while pending:
        asn, action = pending.popleft()
        done[asn].append(action)
        if isinstance(action, Send):
            pending += [(3 - asn, a) for a in agents[3 - asn].heard(0, asn, action.payload)]
    return done


def deals(done):
    notes = (
        a for actions in done.values() for a in actions if getattr(a, "subject", "") == "agreed"
    )
    return {note.facts["requester"]: Terms(**note.facts["terms"]) for note in notes}


def test_concession_follows_the_formula():
    assert concession(0.5, 0.7, 1, 3) == pytest.approx(0.7317, abs=1e-4)
    assert concession(0.5, 0.7, 3, 3) == 1


def test_the_customer_requests_and_the_defaults_agree():
    done = bargain({}, {})
    assert list(deals(done)) == [1]
    assert Admit(2) in done[1]
    assert Admit(1) in done[2]


def test_peers_each_request_and_need_both_deals():
    peers = (Role.PEER, Role.PEER)
    assert sorted(deals(bargain({}, {}, peers))) == [1, 2]
    done = bargain({"provide": {"price": [900, 999]}}, {}, peers)
    assert list(deals(done)) == [1]
    for actions in done.values():
        assert [type(a) for a in actions if isinstance(a, Admit | Refuse)] == [Refuse]


def ranges(low):
    ends = st.lists(st.integers(low, 100), min_size=2, max_size=2).map(sorted)
    return ends | st.just([low, 100])


def ranges_in_units():
    return st.fixed_dictionaries(
        {
            name: ranges(1).map(lambda ends, unit=unit: [f"{end}{unit}" for end in ends])
            for name, unit in UNITS.items()
        }
    )


OPTIONS = st.fixed_dictionaries(
    {
        "accept": ranges_in_units(),
        "provide": ranges_in_units(),
        "weights": st.fixed_dictionaries({name: st.floats(0.01, 9) for name in UNITS}),
        "k": st.floats(0, 1),
        "delta": st.floats(0.05, 3),
        "rounds": st.integers(1, 8),
        "expected_payoff": st.fixed_dictionaries(
            {"requesting": st.floats(0, 0.6), "providing": st.floats(0, 0.6)}
        ),
    }
)


def test_no_deal_falls_outside_either_sides_limits():
    made = []

    @settings(max_examples=400)
    @given(OPTIONS, OPTIONS)
    def check(first, second):
        done = bargain(first, second)
        deal = deals(done).get(1)
        event("deal" if deal else "no deal")
        made.append(bool(deal))
        for actions in done.values():
            assert [type(a) for a in actions if isinstance(a, Admit | Refuse)] == [
                Admit if deal else Refuse
            ]
        if deal:
            accept, provide = BnteOptions(**first).accept, BnteOptions(**second).provide
            assert accept.bandwidth[0] <= deal.bandwidth <= provide.bandwidth[1]
            for name in ("loss", "jitter", "delay", "price"):
                assert getattr(provide, name)[0] <= getattr(deal, name) <= getattr(accept, name)[1]

    check()
    assert 40 < sum(made) < len(made) - 40


def test_the_printed_payoffs_welcome_the_worst_offer():
    terrible = Terms(bandwidth=1e4, loss=0.9, jitter=1, delay=1, price=9999)
    assert Side(BnteOptions(payoffs="printed"), requesting=True).judge(terrible).objection is None
    assert "beyond its limit" in Side(BnteOptions(), requesting=True).judge(terrible).objection


@pytest.mark.parametrize(
    "payload",
    [
        b"",
        b"\x01\x01short",
        Message(Verb.QUOTE, True, Terms(1, 1, 1, 1, 1)).encode() + b"\0",
        Message(Verb.ACCEPT, True).encode(),
        Message(Verb.QUOTE, False, Terms(1, 1, 1, 1, 1)).encode(),
    ],
    ids=["empty", "short", "long", "nothing to accept", "wrong role"],
)
def test_a_neighbour_that_breaks_the_protocol_is_refused(payload):
    provider = Bnte(OwnAs(2, {1: Role.CUSTOMER}), BnteOptions())
    assert list(provider.connected(0, 1, True)) == []
    (refusal,) = provider.heard(0, 1, payload)
    assert "broke the protocol" in refusal.reason
