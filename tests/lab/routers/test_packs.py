"""Many ASes in one zebra and one bgpd."""

import os
import subprocess
import sys
import time

import pytest

import testbed
from testbed.inputs.shipped import shipped_scenarios
from testbed.lab.plan import make_plan
from testbed.lab.routers import packs
from testbed.lab.system import libraries, limits
from testbed.lab.system.cpu_load import CpuLoad
from testbed.lab.system.seal import environment
from testbed.report.terminal import building
from testbed.results.records import Building
from tests.support import HIJACK, command

QUICK = ("interception", "mainone-2018")

# Both attackers of each pair are in one process, with neighbours in the same roles.
CROSSED = """
topology:
  provider_customer: [[1, 3], [1, 4], [2, 3], [2, 4], [1, 5], [2, 6], [3, 7], [4, 8], [5, 8]]
  peers: [[1, 2], [5, 6]]
  link: {delay: 2ms}
origins: {5: [198.18.0.0/16, "2001:db8::/40"], 6: 198.19.0.0/16}
roas: origins
prefer: {3: {next_hops: [2]}, 4: {next_hops: [1]}}
withhold: {1: {to: 3, via: 2}}
defences:
  rov: {ases: [2, 7], per_as: {7: {invalid: demote}}}
  max_length: {ases: [1, 2], per_as: {2: {ipv4: 20}}}
  otc: {ases: [6]}
events:
  - leak: {by: 3, prefix: 198.18.0.0/16}
  - leak: {by: 4, prefix: "2001:db8::/40"}
  - hijack: {by: 3, prefix: 198.18.3.0/24, path: [3, 5], to: [1]}
  - hijack: {by: 4, prefix: [198.18.4.0/22, "2001:db8:4::/48"], path: [4, 9], to: [2, 8]}
  - roas: {remove: origins}
  - lie: {by: 7, prefix: 198.19.0.0/16, path: [7, 6]}
  - lie: {by: 8, prefix: 198.18.0.0/16, path: [8, 9, 5]}
  - degrade: {by: 1, delay: 5ms}
  - fail: {link: [1, 5]}
  - stop: {by: 3}
  - restore: {link: [1, 5]}
"""


def packed(scenario, most, **settings):
    written = scenario.as_data()
    written["settings"] |= {"ases_per_process": most, **settings}
    return testbed.build(**written)


def generated(size, **more):
    return testbed.build(
        topology={"generator": "barabasi-albert", "size": size}, origins={}, **more
    )


def found(result):
    return [
        (
            phase.routes,
            {
                to: {a: (t.outcome, t.path) for a, t in by.items()}
                for to, by in phase.traffic.items()
            },
            phase.fooled,
            phase.sessions_down,
        )
        if phase.converged
        else None
        for phase in result.phases
    ]


def test_a_pack_has_few_enough_ases_and_sessions_and_only_gated_ases_or_none():
    plan = make_plan(generated(2000, defences={"idle": {"ases": "30%"}}))
    assert sorted(asn for pack in plan.packs for asn in pack.ases) == list(plan.routers)
    assert max(len(pack.ases) for pack in plan.packs) == plan.ases_per_process > 1
    for pack in plan.packs:
        routers = [plan.routers[asn] for asn in pack.ases]
        assert {router.gated for router in routers} == {pack.gated}
        assert len(routers) == 1 or sum(len(r.ports) for r in routers) <= packs.MOST_SESSIONS


def test_a_small_lab_is_not_packed_unless_it_asks_and_the_default_is_not_written_out():
    scenario = testbed.loads(HIJACK)
    assert "ases_per_process" not in scenario.as_data()["settings"]
    assert [len(make_plan(each).packs) for each in (scenario, packed(scenario, 3))] == [5, 2]
    with pytest.raises(testbed.BadInput, match=r"ases_per_process: '0' is too small"):
        packed(scenario, 0)


def test_keepalives_stay_where_a_run_depends_on_them():
    scenario = testbed.loads(HIJACK)
    silent = testbed.loads(HIJACK + "  - fail: {as: 2, silent: true}")
    kept = scenario, packed(silent, 3), packed(scenario, 3, keepalive=2, hold_time=9)
    assert [make_plan(each).timers for each in kept] == [(60, 180), (60, 180), (2, 9)]
    assert make_plan(packed(scenario, 3)).timers[0] > 3600


def test_ten_thousand_ases_need_fewer_than_twenty_thousand_files():
    needs = {limit.what: limit.needed for limit in limits.limits(make_plan(generated(10_000)))}
    assert 10_000 < needs["open files"] < 20_000


def test_the_estimate_says_what_the_lack_of_the_library_costs(monkeypatch):
    plan = make_plan(generated(1000))
    monkeypatch.setattr(libraries, "has_cheap_sessions", lambda: True)
    cheap = limits.memory_needed(plan)
    monkeypatch.setattr(libraries, "has_cheap_sessions", lambda: False)
    assert limits.memory_needed(plan) > 2 * cheap


def test_a_long_build_says_how_long_is_left():
    early = Building(t=1, stage="routers", done=0, total=8000)
    late = Building(t=2, stage="routers", done=7000, total=8000)
    assert building(early, 60) == "starting routers; about 4 min of building left"
    assert building(late, 200) == "starting routers 7,000/8,000; about 52 s of building left"


@pytest.mark.alone
def test_a_busy_process_shows_though_the_machine_has_room():
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as busy:
        try:
            load, unwatched = CpuLoad([os.getpid(), busy.pid]), CpuLoad()
            time.sleep(0.5)
            now = time.monotonic()
            assert load.busy_until(now).process_busy > 0.5
            assert unwatched.busy_until(now).process_busy is None
        finally:
            busy.kill()


def shipped():
    for name in shipped_scenarios():
        yield pytest.param(name, marks=[pytest.mark.long] * (name not in QUICK))


@pytest.mark.lab
@pytest.mark.parametrize("name", list(shipped()))
def test_shipped_scenarios_are_the_same_packed(name):
    alone, together = (testbed.run_scenario(packed(testbed.load(name), most)) for most in (1, 8))
    assert (alone.passed, together.passed) == (True, True), together.expect
    assert found(together) == found(alone)


@pytest.mark.lab
def test_no_policy_or_attack_reaches_another_as_of_the_process():
    alone, together = (testbed.run_scenario(packed(testbed.loads(CROSSED), n)) for n in (1, 8))
    assert None not in found(alone)
    assert found(together) == found(alone)
    assert [each.machine.ases_per_process for each in (alone, together)] == [1, 8]


@pytest.mark.lab
def test_on_the_wall_clock_the_load_of_shared_daemons_is_given():
    runs = (testbed.run_scenario(packed(testbed.loads(HIJACK), n, clock="wall")) for n in (1, 8))
    assert [r.phases[0].process_busy is None for r in runs] == [True, False]


@pytest.mark.lab
def test_vtysh_logs_and_captures_are_those_of_the_as(tmp_path):
    with testbed.Run(packed(testbed.loads(HIJACK), 8), tmp_path, pcap=True, logs=True) as run:
        run.play()

        def vtysh(asn, line):
            return subprocess.check_output(
                run.vtysh(asn, ["-c", line]), text=True, env=environment()
            )

        assert "local AS 3\n" in vtysh(3, "sh ip bgp")
        assert "local AS number 1 " in vtysh(1, "show bgp ipv4 unicast summary")
        assert "198.18.3.0/24" in vtysh(2, "show ip route")
        assert "198.18.3.0/24" not in vtysh(3, "show ip route")
        own = [
            line for line in vtysh(666, "show run").splitlines() if line.startswith("router bgp")
        ]
        assert own == ["router bgp 666 vrf as666"]
    assert "network 198.18.3.0/24" in (tmp_path / "routers/as666/commands.conf").read_text()
    assert "in vrf as777 Up" in (tmp_path / "routers/as777/bgpd.log").read_text()
    assert (tmp_path / "pcap/as2-as777.pcap").stat().st_size > 500


@pytest.mark.lab
def test_the_libraries_are_built_on_first_use_even_where_they_cannot_be_kept(tmp_path):
    (tmp_path / "s.yaml").write_text(HIJACK + "expect: {fooled: [1, 2, 3]}")
    (tmp_path / "no folder").touch()
    line = "shell 1 cat /proc/$(cat /run/testbed/as1/bgpd.pid)/maps\n"
    for cache in ("a: new cache", "no folder"):
        env = {"XDG_CACHE_HOME": str(tmp_path / cache)}
        options = "--hold", "--no-report", "--force"
        done = command("run", "s.yaml", *options, cwd=tmp_path, env=env, input=line)
        assert done.returncode == 0, done.stderr
        assert "/clock.so" in done.stdout and "/buffers.so" in done.stdout
    assert len(list((tmp_path / "a: new cache").rglob("*.so"))) == 2


@pytest.mark.lab
@pytest.mark.alone
def test_ases_that_share_a_route_socket_have_their_own_changes():
    size = limits.MOST_ROUTE_SOCKETS + 1
    scenario = testbed.build(
        topology={"generator": "barabasi-albert", "size": size, "attach": 1},
        origins={size: "198.18.0.0/16"},
    )
    (start,) = (result := testbed.run_scenario(scenario)).phases
    assert result.scenario["settings"]["ases_per_process"] == result.machine.ases_per_process > 1
    assert {asn for asn, its in start.per_as.items() if not its.forwarding_changes} == {size}
    assert {fate.outcome for fate in start.traffic["198.18.0.1"].values()} == {"delivered"}


@pytest.mark.parametrize("skip", [0, 1, 4095])
@pytest.mark.parametrize("size", [7, 655_350, 700_001])
def test_the_library_zeroes_just_what_it_is_asked_to(skip, size, tmp_path):
    preloaded = {"LD_PRELOAD": str(libraries.compiled(libraries.BUFFERS, tmp_path))}
    code = (
        "import ctypes; b = ctypes.create_string_buffer(b'x' * 800_000);"
        f"ctypes.memset(ctypes.addressof(b) + {skip}, 0, {size});"
        f"assert b.raw[:-1] == b'x' * {skip} + bytes({size}) + b'x' * {800_000 - skip - size}"
    )
    subprocess.run([sys.executable, "-c", code], env=os.environ | preloaded, check=True)
