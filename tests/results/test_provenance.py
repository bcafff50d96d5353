"""Who is fooled, and of which attack a route came, in both engines."""

import csv

import pytest

import testbed
from tests.support import ENGINES, outcomes

PREFIX = "198.18.0.0/16"
ORIGINS = f"origins: {{777: {PREFIX}}}\n"
TWO_PROVIDERS = """
topology: {provider_customer: [[1, 666], [2, 666], [2, 777], [1, 3]], peers: [[1, 2]]}
"""
SIDE_BY_SIDE = "topology: {provider_customer: [[1, 666], [1, 2], [1, 3], [2, 777]]}\n"


@pytest.fixture(params=ENGINES)
def last(request):
    def phase(text):
        result = testbed.run_scenario(testbed.loads(ORIGINS + text), engine=request.param)
        assert result.error is None
        return result.phases[-1]

    return phase


def fooled(phase):
    return {asn for ases in phase.fooled.values() for asn in ases}


def test_a_leak_is_watched_though_another_event_names_a_prefix(last):
    events = "events: [announce: {by: 3, prefix: 198.19.0.0/24, to: 1}, leak: {by: 666, to: 1}]"
    assert last(TWO_PROVIDERS + events).fooled["198.18.0.1"] == (1, 3)


def test_traffic_that_is_lost_on_an_attackers_route_is_fooled(last):
    hijack = "hijack: {by: 666, prefix: 198.18.3.0/24, communities: blackhole}"
    phase = last(SIDE_BY_SIDE + f"events: [{hijack}]")
    assert (fooled(phase), outcomes(phase)[3]) == ({1, 3}, "dropped")


def test_a_blackhole_that_the_holder_asks_for_fools_nobody(last):
    own = "announce: {by: 777, prefix: 198.18.3.0/24, communities: blackhole}"
    phase = last(SIDE_BY_SIDE + f"events: [{own}]")
    assert (fooled(phase), outcomes(phase)[2]) == (set(), "dropped")


def test_a_route_from_across_an_exchange_is_a_peers(last):
    phase = last("""
topology:
  provider_customer: [[1, 666], [666, 777], [9, 1], [9, 2], [2, 777]]
  ixps: [{asn: 64500, members: [666, 777]}]
events: [fail: {link: [666, 777]}, leak: {by: 666}]
""")
    assert (phase.routes[1][PREFIX], fooled(phase)) == ((1, 666, 777), {1})
    assert not phase.unsent


def test_an_honest_route_stays_honest_when_it_is_prepended(last):
    phase = last(f"""
topology: {{provider_customer: [[1, 666], [666, 777], [1, 2]]}}
events: [prepend: {{by: 666, times: 1}}, suppress: {{by: 666, prefix: {PREFIX}}}]
""")
    assert (phase.routes[1][PREFIX], fooled(phase)) == ((1, 666, 666, 777), set())


def test_a_leak_of_a_prefix_includes_its_more_specifics(last):
    rest = "roas: origins\ndefences: {rov: {ases: [1]}}\nwatch: [198.18.0.1]\n"
    named, covering = (
        last(TWO_PROVIDERS + rest + f"events: [leak: {{by: 666, prefix: {prefix}}}]")
        for prefix in (PREFIX, "198.18.0.0/15")
    )
    assert covering.no_effect == named.no_effect != {}
    assert fooled(covering) == {1, 3}


@pytest.mark.lab
def test_the_holders_poisoned_route_is_not_labelled_a_hijack(tmp_path):
    scenario = testbed.loads(f"""{ORIGINS}
topology: {{provider_customer: [[1, 666], [1, 2], [2, 777], [2, 3]]}}
collector: {{peers: [1, 3]}}
events:
  - hijack: {{by: 666, prefix: {PREFIX}}}
  - announce: {{by: 777, prefix: {PREFIX}, path: [777, 666, 777]}}
""")
    testbed.run_scenario(scenario, tmp_path, report=False)
    with (tmp_path / "collector/labels.csv").open() as file:
        labels = {row["path"]: row["attack"] for row in csv.DictReader(file)}
    assert labels["3 2 777 666 777"] == labels["3 2 777"] != labels["1 666"] == "hijack"


@pytest.mark.parametrize("engine", ENGINES)
def test_none_and_all_hold_only_if_they_hold_for_the_whole_graph(engine):
    scenario = testbed.loads(f"""{ORIGINS}
topology:
  provider_customer: [[1, 666], [1, 777], [1, 2], [1, 3], [1, 4], [4, 5], [4, 6]]
  peers: [[666, 4]]
  sample: [2, 3]
roas: origins
defences: {{rov: {{ases: [1]}}}}
events: [hijack: {{by: 666, prefix: {PREFIX}}}]
expect:
  - {{fooled: none}}
  - {{outcomes: {{delivered: all}}}}
  - {{phase: 0, fooled: none, outcomes: {{delivered: all}}}}
""")
    result = testbed.run_scenario(scenario, engine=engine)
    assert [each.passed for each in result.expect] == [False, False, True]


@pytest.mark.parametrize(
    "change", ["communities: no-export", "communities: '666:0:1'", "path: [777, 777]"]
)
def test_a_route_that_a_suppressor_keeps_after_it_has_changed_fools(last, change):
    phase = last(f"""
topology: {{provider_customer: [[1, 666], [666, 777], [1, 2]]}}
events: [suppress: {{by: 666, prefix: {PREFIX}}}, announce: {{by: 777, prefix: {PREFIX}, {change}}}]
""")
    assert fooled(phase) == {1, 2}
