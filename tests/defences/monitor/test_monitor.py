from ipaddress import ip_network

import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed.defences.monitor.claims import Claim, Verdict
from testbed.inputs.errors import BadInput
from testbed.scenario.load import loads
from tests.defences.monitor.net import SUBS, Net, P

WORLD = """
    topology: {provider_customer: [[1, 2], [1, 666], [2, 777], [2, 5], [777, 8]]}
    origins: {777: 198.18.0.0/16, 8: 198.18.8.0/24, 2: 198.19.0.0/24, 5: 198.19.0.0/24}
    defences: {%s}
"""
OWN, ELSEWHERE = ip_network("198.19.0.0/24"), ip_network("100.64.0.0/24")


def monitor_of(asn, defences):
    return next(iter(Net(WORLD % defences).at[asn].values())).monitor


@pytest.mark.parametrize(
    ("prefix", "path", "verdict", "source"),
    [
        (OWN, [2], "TRUE", "own"),
        (OWN, [5], "TRUE", "own"),  # a second holder
        (OWN, [666], "BOGUS", "own"),
        (ELSEWHERE, [2], "BOGUS", "own"),
        (ELSEWHERE, [666], "UNKNOWN", ""),
        (P, [777], "TRUE", "delegated"),
        (SUBS[3], [666], "BOGUS", "delegated"),
        (SUBS[8], [8], "TRUE", "delegated"),  # handed on
        (P, [666, 777], "BOGUS", "delegated"),
        (P, [8, 777], "TRUE", "delegated"),
        (SUBS[3], [8, 777], "BOGUS", "delegated"),  # a real link, but no such announcement
        (ELSEWHERE, [777, 9], "UNKNOWN", ""),  # what a customer says is not checked
        (ELSEWHERE, [2, 9], "BOGUS", "own"),
        (ELSEWHERE, [2, 1], "UNKNOWN", ""),
        (OWN, [666, 2], "BOGUS", "own"),
        (OWN, [1, 2], "BOGUS", "own"),  # not announced yet
    ],
)
def test_what_a_monitor_knows_at_first_hand(prefix, path, verdict, source):
    found = monitor_of(2, "coism: {ases: [2]}").weigh(Claim(prefix, tuple(path)))
    assert (found.verdict.name, found.source) == (verdict, source)
    assert bool(found.reason) == (verdict == "BOGUS")


def test_delegation_can_be_narrowed_and_is_checked():
    claim = Claim(P, (666,))
    assert monitor_of(2, "coism: {ases: [2], delegates: [777]}").weigh(claim).verdict
    assert not monitor_of(2, "coism: {ases: [2], delegates: [5]}").weigh(claim).verdict
    assert not monitor_of(2, "coism: {ases: [2], delegates: none}").weigh(claim).verdict
    with pytest.raises(BadInput, match=r"delegates\[0\]: no provider of AS 8 runs"):
        loads(WORLD % "coism: {ases: [2], delegates: [8]}")


def test_the_registry_is_complete_under_airs_and_absent_under_coism():
    def verdicts(defences):
        monitor = monitor_of(1, defences)
        routes = ((SUBS[3], (777,)), (SUBS[3], (666,)), (ELSEWHERE, (666,)), (P, (666, 777)))
        return [monitor.judge(*route)[1].verdict.name for route in routes]

    known = ["TRUE", "BOGUS", "BOGUS", "UNKNOWN"]
    assert verdicts("airs: {ases: [1]}") == known
    assert verdicts("coism: {ases: [1], registry: complete}") == known
    assert verdicts("coism: {ases: [1]}") == ["UNKNOWN"] * 4
    assert verdicts("airs: {ases: [1], registry: {accuracy: 0%}}")[0] == "BOGUS"


def test_coverage_and_accuracy_are_shares_of_the_prefixes():
    def entries(registry):
        scenario = loads(f"""
            topology: {{provider_customer: [[1, 2], [1, 3]]}}
            origins: {{2: {[str(p) for p in P.subnets(new_prefix=26)]}}}
            watch: []
            defences: {{airs: {{ases: all, registry: {registry}}}}}
        """)
        return scenario.setups["airs"].facts()["registry_entries"]

    poor, better = entries("{coverage: 50%, accuracy: 80%}"), entries("{accuracy: 90%}")
    assert poor["listed"] == pytest.approx(512, abs=50)
    assert len(poor["wrong"]) == pytest.approx(102, abs=30)
    assert (better["listed"], len(better["wrong"])) == (1024, pytest.approx(102, abs=30))


def test_a_monitor_is_the_same_whatever_attacks_and_failures_are_to_come():
    def knowledge(events):
        text = WORLD % "dttm: {ases: all}, coism: {ases: all}" + f"    events: {events}"
        known = loads(text).setups["coism"].knowledge()
        return {asn: (k.links, k.holders, k.registry.listed) for asn, k in known.items()}

    assert knowledge("[hijack: {by: 666, prefix: 198.18.3.0/24}, fail: {as: 2}]") == knowledge("[]")


def test_two_defences_share_one_monitor():
    airs, coism = Net(WORLD % "airs: {ases: all}, coism: {ases: all}").at[2].values()
    assert airs.monitor is coism.monitor


def test_only_the_denier_can_take_a_denial_back():
    monitor, claim = monitor_of(1, "coism: {ases: [1]}"), Claim(P, (666, 777))
    said = [(Verdict.TRUE, 666), (Verdict.BOGUS, 777), (Verdict.TRUE, 666), (Verdict.TRUE, 777)]
    assert [monitor.learn(claim, *each) for each in said] == [True, True, False, True]


@pytest.mark.parametrize("name", ["airs", "coism"])
@given(
    which=st.integers(0), damage=st.dictionaries(st.integers(0), st.integers(0, 255), max_size=4)
)
def test_a_damaged_message_raises_nothing_and_leaves_nobody_busy(name, which, damage):
    net = Net(WORLD % f"{name}: {{ases: all}}")
    net.carry(P, 777, 2, 1)
    net.hijack(SUBS[3], 666, 1, 2)
    net.wait()
    sender, to, payload = net.posts[which % len(net.posts)]
    damaged = bytearray(net.at[to][name].check_mac(sender, payload))
    for at, byte in damage.items():
        damaged[at % len(damaged)] = byte
    net.call(to, name, "posted", sender, net.at[sender][name].outbox.add_mac(to, bytes(damaged)))
    net.wait()
    assert net.fate(2, 777, P) == "Pass"


def test_a_former_attacker_still_denies_the_forgeries_of_others():
    net = Net(WORLD % "coism: {ases: all}")
    net.hijack(P, 2, 1)
    net.withdraw(P, 2, 1)
    net.hijack(P, 666, 1, forged=[2, 777])
    net.send(P, [777], 2)
    assert net.fate(1, 666, P) == "Reject"


@pytest.mark.parametrize("name", ["airs", "coism"])
@pytest.mark.parametrize("comes_anew", [True, False])
def test_a_denial_does_not_outlive_a_lost_retraction(name, comes_anew):
    net = Net(WORLD % f"{name}: {{ases: all}}")
    for prefix in SUBS[:5]:
        net.hijack(prefix, 2, 1)
    net.hijack(SUBS[9], 2, 1, forged=[777])
    assert net.fate(1, 2, SUBS[9]) == "Reject"
    net.lost.add(1)
    net.send(SUBS[9], [777], 2)
    net.wait(10)
    net.lost.clear()
    assert net.fate(1, 2, SUBS[9]) == "Reject"
    if comes_anew:
        net.withdraw(SUBS[9], 2, 1)
        net.send(SUBS[9], [2, 777], 1)
    net.wait(0 if comes_anew else 60)
    assert net.fate(1, 2, SUBS[9]) == "Pass"
