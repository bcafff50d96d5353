"""Ordinary traffic engineering, and a hub's backup, under defences that once mistook them."""

import pytest

from tests.support import outcomes

pytestmark = pytest.mark.lab

HALVES = (
    "announce: {by: 777, prefix: [198.18.0.0/17, 198.18.128.0/17], to: 2, communities: no-export}"
)
WHOLE = "announce: {by: 777, prefix: 198.18.0.0/16, to: 3}"


def is_unharmed(result, but=()):
    assert [alarm for phase in result.phases for alarm in phase.alarms] == []
    return {o for asn, o in outcomes(result.phases[-1]).items() if asn not in but} == {"delivered"}


@pytest.mark.long
def test_one_witnesss_silence_dismisses_no_provider(play):
    assert is_unharmed(
        play(f"""
        topology: {{provider_customer: [[2, 5], [2, 3], [3, 777], [2, 777]]}}
        origins: {{777: 198.18.0.0/16}}
        watch: [198.18.0.1]
        defences: {{bnte: {{ases: all}}}}
        events: [{WHOLE}, {{{HALVES}, hold: 25s}}]
    """)
    )


def test_silence_accuses_no_as_that_takes_no_part(play):
    assert is_unharmed(
        play(f"""
        topology:
          provider_customer: [[2, 5], [2, 3], [3, 777], [2, 777], [3, 6]]
          peers: [[5, 6]]
        origins: {{777: 198.18.0.0/16}}
        watch: [198.18.0.1]
        defences: {{next_hop: {{ases: all, except: 2}}}}
        events: [{HALVES}, {{{WHOLE}, hold: 5s}}]
    """)
    )


@pytest.mark.parametrize(
    "defences",
    [
        "dttm: {ases: all, patience: 6s}, aspa: {ases: all}",
        # Every answer of a backup comes too late, as on a busy host.
        "dttm: {ases: all, per_as: {12: {patience: 1ms}, 111: {patience: 1ms}}}",
        pytest.param(
            "dttm: {ases: all}, otc: {ases: all}, asra: {ases: all}", marks=pytest.mark.long
        ),
    ],
)
def test_all_reach_the_holder_through_a_hubs_backup(play, defences):
    result = play(f"""
        topology: {{file: two-alliances.as-rel, link: {{delay: 5ms}}}}
        origins: {{777: 198.18.0.0/16}}
        defences: {{{defences}}}
        events: [fail: {{as: 1}}]
    """)
    assert is_unharmed(result, but=[1])
