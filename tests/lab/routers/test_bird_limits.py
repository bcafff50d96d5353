"""Where BIRD's own ways could change a result."""

import pytest

pytestmark = pytest.mark.lab

SIDE_BY_SIDE = (
    "topology: {provider_customer: [[1, 666], [1, 777]]}\norigins: {777: 198.18.0.0/16}\n"
)


def test_a_change_of_export_policy_does_not_end_a_suppress(play):
    last = play("""
        topology: {provider_customer: [[1, 666], [666, 777], [1, 2], [2, 3], [3, 777]]}
        origins: {777: 198.18.0.0/16}
        routers: {bird: {ases: all}}
        events: [suppress: {by: 666, prefix: 198.18.0.0/16}, leak: {by: 666}]
    """).phases[-1]
    assert last.routes[1]["198.18.0.0/16"] == (1, 666, 777)


def test_a_path_that_is_too_long_for_a_line_is_read_whole(play):
    path = [666, *range(4200000001, 4200000099), 777]
    hijack = f"events: [hijack: {{by: 666, prefix: 198.18.3.0/24, path: {path}}}]"
    last = play(SIDE_BY_SIDE + "routers: {bird: {ases: [1]}}\n" + hijack).phases[-1]
    assert last.routes[1]["198.18.3.0/24"] == (1, *path)


def test_a_long_signed_path_fits_a_message(play):
    path = [666, *range(1001, 1046), 777]
    text = SIDE_BY_SIDE + "defences: {bgpsec: {ases: all}}\n"
    text += f"events: [hijack: {{by: 666, prefix: 198.18.3.0/24, evidence: sign, path: {path}}}]\n"
    frr, bird = (play(text + more).phases[-1] for more in ("", "routers: {bird: {ases: all}}"))
    assert (bird.warnings, bird.routes, bird.fooled) == ((), frr.routes, frr.fooled)
