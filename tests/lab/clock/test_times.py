"""What the lab's clock makes of BGP's timers."""

import itertools
import subprocess
import time

import pytest

import testbed
from tests.support import HIJACK, SMALL, inside

pytestmark = pytest.mark.lab


def timed(result):
    return [
        (p.convergence_s, p.updates, p.routes, [(a.by, a.about, a.at_s) for a in p.alarms])
        for p in result.phases
    ]


@pytest.mark.parametrize("link", [{}, {"delay": "7ms"}], ids=["no delay", "delay"])
def test_times_and_counts_repeat_however_the_routers_are_packed(link):
    def run(packing):
        return testbed.run_scenario(
            testbed.build(
                topology={"generator": "barabasi-albert", "size": 24, "link": link},
                origins={20: "198.18.0.0/16", 21: "198.19.0.0/16"},
                events=[{"hijack": {"by": 9, "prefix": "198.18.0.0/16"}}, {"stop": {"by": 9}}],
                settings={"ases_per_process": packing},
            )
        )

    alone, together = run(1), run(8)
    assert (alone.clock, alone.phases[1].saturated) == ("lab", False)
    assert timed(alone) == timed(together)


def test_a_withdrawal_in_a_clique_takes_many_rounds_of_mrai():
    result = testbed.run_scenario(
        testbed.build(
            topology={"links": [*map(list, itertools.combinations(range(1, 11), 2))]},
            origins={1: "198.18.0.0/16"},
            events=[{"withdraw": {"by": 1, "prefix": "198.18.0.0/16"}}],
            settings={"mrai": "30s"},
        )
    )
    assert result.phases[1].convergence_s == pytest.approx(210, abs=31)
    assert not any(result.phases[1].routes.values())


def test_a_silent_failure_is_noticed_when_the_hold_time_is_over(play):
    _, failed = play(f"{SMALL}events: [fail: {{link: [1, 2], silent: true}}]").phases
    assert 170 < failed.convergence_s < 181
    assert not failed.routes[1]


def test_what_tcp_still_holds_of_a_dead_session_keeps_no_phase_open(play):
    *_, restored, hijack = play(f"""{SMALL}events:
      - fail: {{link: [1, 2], silent: true}}
      - {{restore: {{link: [1, 2]}}, at: 200s}}
      - {{hijack: {{by: 666, prefix: 198.18.3.0/24}}, at: 220s}}
    """).phases
    assert (restored.converged, hijack.convergence_s, hijack.read_s < 2) == (True, 0.2, True)


@pytest.mark.parametrize("count", [1, 500])
def test_new_roas_take_only_the_routers_own_timers(count):
    roas = [{"prefix": f"100.{65 + n // 256}.{n % 256}.0/24", "asn": 3} for n in range(count)]
    roas[0] = {"prefix": "198.18.0.0/16", "asn": 777}
    event = f"  - roas: {{add: {roas}}}\ndefences: {{rov: {{ases: [1]}}}}"
    *_, published = testbed.run_scenario(testbed.loads(HIJACK + event)).phases
    assert (published.tally.fooled, published.convergence_s) == (0, pytest.approx(0.5, abs=0.02))


def test_birds_that_never_settle_do_not_keep_the_clock_from_moving(play):
    (phase,) = play("""
        topology: {links: [[1, 2], [2, 3], [3, 1], [1, 9], [2, 9], [3, 9]]}
        origins: {9: 198.18.0.0/16}
        prefer: {1: [[1, 2, 9], [1, 9]], 2: [[2, 3, 9], [2, 9]], 3: [[3, 1, 9], [3, 9]]}
        routers: {bird: {ases: all}}
        settings: {timeout: 2s}
    """).phases
    assert (phase.ended_by, phase.last_update_s > 1.9) == ("timeout", True)


def test_the_clock_keeps_the_hosts_pace_for_a_users_program(lab):
    text = HIJACK.replace("  peers", "  link: {delay: 40ms}\n  peers")
    with lab(text) as run:
        run.play()
        neighbour = run.plan.routers[1].ports[2].gateway[4]
        said = inside(run, 1, "ping", "-c3", "-i0.2", neighbour)
        assert float(said.rpartition("= ")[2].split("/")[0]) >= 79.9
        line = run.command(1, ["sh", "-c", "echo; exec cat"])
        with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as program:
            program.stdout.readline()
            began = time.monotonic()
            *_, hijack, stop = run.apply({"stop": {"by": 666}, "hold": "2s"}).phases
            assert time.monotonic() - began > 2
    assert stop.convergence_s == hijack.convergence_s
