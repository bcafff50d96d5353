"""Harm that passes before a phase ends."""

import pytest

from testbed.results.sweep_tables import measures

pytestmark = pytest.mark.lab

# AS 666's routes take 50 ms in each router and 100 ms on each link.
CHAIN = """
topology:
  provider_customer: [[1, 666], [2, 1], [3, 2], [3, 777]]
  link: {delay: 100ms}
origins: {777: 198.18.0.0/16}
events:
  - hijack: {by: 666, prefix: 198.18.3.0/24}
"""


def test_a_hijack_that_spreads_and_ends(play):
    start, hijack, stop = play(CHAIN + "  - {stop: {by: 666}, at: 10s}").phases
    assert (start.peak_fooled_share, start.fooled_as_s, start.paths_explored) == (0, 0, 4)
    assert hijack.fooled_over_time == ((0, 0), (0.2, 1), (0.35, 2), (0.5, 3))
    assert (hijack.peak_fooled_share, hijack.window_s) == (1, 10)
    assert hijack.fooled_as_s == pytest.approx(30 - 0.2 - 0.35 - 0.5)
    # Once AS 1 has lost the route, no traffic reaches AS 666 on it.
    assert stop.fooled_over_time == ((0, 3), (0.2, 0))
    assert (stop.tally.fooled, stop.peak_fooled_share, stop.window_s) == (0, 0.75, 600)
    assert measures(stop)["fooled_as_s"] == pytest.approx(0.6)


def test_a_defence_that_acts_late_has_a_peak_though_nobody_ends_up_fooled(play):
    _, hijack = play(CHAIN + "defences: {coism: {ases: [1, 2, 3, 777]}}").phases
    (first, _), *_, (last, left) = hijack.fooled_over_time[1:]
    assert (hijack.tally.fooled, left, hijack.peak_fooled_share > 0) == (0, 0, True)
    assert last - first <= hijack.fooled_as_s <= 3 * (last - first)


def test_a_lie_counts_from_its_arrival_though_no_next_hop_changes(play):
    _, lie = play("""
        topology: {provider_customer: [[1, 2], [2, 777], [1, 4], [3, 777]], links: [[1, 3]]}
        origins: {777: 198.18.0.0/16}
        events: [lie: {by: 1, prefix: 198.18.0.0/16, path: [1, 3, 777], to: 4}]
    """).phases
    assert (lie.forwarding_changes, lie.fooled_over_time) == (0, ((0, 0), (lie.last_update_s, 1)))


def test_the_window_is_the_scenarios_whenever_the_last_as_is_fooled(play):
    *_, late, held = play("""
        topology: {provider_customer: [[1, 666], [2, 1], [2, 777]]}
        origins: {777: 198.18.0.0/16}
        events:
          - hijack: {by: 666, prefix: 198.18.0.0/16}
          - fail: {link: [2, 777], silent: true}
          - {stop: {by: 666}, hold: 20min}
        prefer: {2: [[2, 777]]}
    """).phases
    (_, first), (at_s, second) = late.fooled_over_time
    assert (first, second, at_s > 120, late.window_s, held.window_s) == (1, 2, True, 600, 1200)
    assert late.fooled_as_s == pytest.approx(600 + 600 - at_s)
