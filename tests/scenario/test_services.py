"""The `services` section."""

import pytest

import testbed
from testbed.scenario.services import Authority
from tests.support import SMALL, WALLET

CERTIFY = "events: [certify: {by: 666, name: wallet.example}]\n"


@pytest.mark.parametrize(("remote", "allowed"), [(0, 0), (1, 0), (2, 1), (5, 1), (6, 2), (9, 2)])
def test_the_quorum_is_that_of_the_baseline_requirements(remote, allowed):
    ca = Authority.model_validate({"in": 99, "perspectives": [*range(1, remote + 1)]})
    assert ca.has_quorum([99, *ca.perspectives[allowed:]])
    assert not ca.has_quorum(ca.perspectives)
    assert ca.has_quorum([99, *ca.perspectives[allowed + 1 :]]) == (remote == 0)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (WALLET.replace("wallet.example", "'https://wallet.example'"), "is not a host's name"),
        (WALLET.replace("wallet.example", "'a.b; root /'"), "is not a host's name"),
        (WALLET.replace("wallet.example", "wallet"), "is not a host's name"),
        (WALLET.replace("wallet.example", "acme.test"), "reserved"),
        (WALLET.replace("198.18.3.1", "198.18.9.1"), "web.wallet.example: no AS holds 198.18.9.1"),
        (WALLET.replace("198.18.3.1", "'2001:db8::1'"), "IPv4 only"),
        (WALLET.replace("198.19.0.53", "8.8.8.8"), "outside the lab's address ranges"),
        (WALLET.replace("in: 10", "in: 11"), "services.ca.in: AS 11 is not in the topology"),
        (WALLET.replace("[20, 21, 22]}", "[20, 10]}"), "validates from AS 10 already"),
        (WALLET.replace("dns: 198.19.0.53", "dnssec: true"), "no name server to sign for"),
        (WALLET + CERTIFY.replace("wallet", "walet"), "did you mean wallet.example"),
        (WALLET + CERTIFY.replace("666", "667"), "AS 667 is not in the topology"),
        (SMALL + CERTIFY, "there is no CA to ask"),
        (WALLET + "expect: {issued: true}", "nobody asks for this certificate"),
        (SMALL + "expect: {visits: {genuine: all}}", "nobody visits anything"),
        (WALLET + "  clients: [1]\nexpect: {visits: {genuine: 2}}", "AS 2 is no client"),
        (WALLET + "  clients: [1]\n  sample: 3", "listed already"),
    ],
)
def test_a_fault_is_named(text, said):
    with pytest.raises(testbed.BadInput, match=said):
        testbed.loads(text)


def test_each_as_that_asks_gets_a_prefix_once_and_none_is_watched():
    scenario = testbed.loads(WALLET.replace("wallet.example", "Wallet.Example.") + CERTIFY)
    assert scenario.origins.keys() == {*scenario.graph.ases}
    assert [*map(str, scenario.watch)] == ["198.18.2.1", "198.19.0.1"]
    assert testbed.build(**scenario.as_data()).as_data() == scenario.as_data()


def test_real_addresses_are_moved_with_their_prefixes():
    scenario = testbed.loads(WALLET.replace("198.18.", "44.235.").replace("198.19.", "205.251."))
    web, dns = scenario.served
    assert (web in scenario.origins[777][0], dns in scenario.origins[22][0]) == (True, True)


def test_a_wrong_expectation_fails():
    wrong = "expect: {issued: true, visits: {impostor: [1]}}"
    (verdict,) = testbed.run_scenario(
        testbed.loads(WALLET + CERTIFY + wrong), engine="model"
    ).expect
    assert verdict.failures == (
        "AS 666 got no certificate for wallet.example: validation failed from AS 10, 20, 21, 22",
        "AS 1's visit to wallet.example: genuine, not impostor",
    )


def test_the_holder_serves_again_when_another_withdraws_its_more_specific():
    both = "{by: 20, prefix: [198.18.3.0/24, 198.19.0.32/27]}"
    scenario = testbed.loads(f"{WALLET}events: [announce: {both}, withdraw: {both}]")
    for phase in testbed.run_scenario(scenario, engine="model").phases:
        assert set(phase.visits["wallet.example"].values()) == {"genuine"}
