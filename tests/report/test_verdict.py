"""The sentence that says what happened."""

import pytest

import testbed
from testbed.report.words import percent
from tests.support import ENGINES, HIJACK, command


def verdict(text, engine):
    said = testbed.verdict(testbed.run_scenario(testbed.loads(text), engine=engine))
    assert said.startswith("By the model, ") == (engine == "model")
    return said.removeprefix("By the model, ")


@pytest.mark.parametrize("engine", ENGINES)
def test_two_attacks_on_two_addresses_are_counted_together(engine):
    text = """
topology: {provider_customer: [[1, 2], [1, 3], [1, 777], [2, 666], [3, 667], [2, 4], [3, 5]]}
origins: {777: [198.18.0.0/16, 198.19.0.0/16]}
events: [hijack: {by: 666, prefix: 198.18.0.0/16}, hijack: {by: 667, prefix: 198.19.0.0/16}]
"""
    assert verdict(text, engine) == "ASes 666 and 667 fooled 4 of 5 ASes."


def test_the_holder_counts_no_more_than_the_attacker():
    assert verdict(HIJACK, "model") == "AS 666 fooled 3 of 3 ASes."


@pytest.mark.parametrize("engine", ENGINES)
def test_a_holders_own_routes_that_are_refused_are_no_success(engine):
    text = """
topology: {provider_customer: [[1, 666], [1, 2], [2, 777], [1, 3]]}
origins: {777: 198.18.0.0/16}
roas: origins
defences: {rov: {ases: [1]}}
events:
  - hijack: {by: 666, prefix: 198.18.0.0/16, path: [666, 777]}
  - prepend: {by: 777, times: 1}
  - announce: {by: 777, prefix: [198.18.0.0/17, 198.18.128.0/17]}
"""
    said = verdict(text, engine)
    assert "rov refused AS 777's own routes to 198.18.0.0/17 and 198.18.128.0/17 at AS 1" in said
    assert ("ROA allows no prefix so long" in said, "stopped" in said) == (True, False)


@pytest.mark.parametrize("engine", ENGINES)
def test_it_says_which_attacks_were_stopped_by_what_and_which_passed(engine):
    text = """
topology: {provider_customer: [[1, 666], [2, 666], [2, 777], [1, 3]], peers: [[1, 2]]}
origins: {777: 198.18.0.0/16}
roas: origins
defences: {rov: {ases: [1, 2]}}
events: [hijack: {by: 666, prefix: 198.18.0.0/16}, stop: {by: 666}, leak: {by: 666}]
"""
    said = verdict(text, engine)
    assert "rov stopped the hijack of phase 1" in said
    assert "the leak of phase 3 passed" in said


def test_check_says_how_large_a_samples_lab_is(tmp_path):
    (tmp_path / "s.yaml").write_text("""
topology: {generator: tiered, tiers: [3, 100, 2900], sample: 5}
origins: {3000: 198.18.0.0/16}
""")
    assert "the lab for its sample has 18 ASes" in command("check", tmp_path / "s.yaml").stdout


def test_a_small_share_has_few_digits():
    assert percent(11 / 77005) == "0.014%"
