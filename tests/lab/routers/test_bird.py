"""BIRD in place of FRR."""

import subprocess

import pytest

import testbed
from testbed.inputs.shipped import shipped_scenarios
from testbed.lab.system.seal import environment
from tests.support import HIJACK

QUICK = ("route-server", "blackhole-abuse")


def shipped():
    for name in shipped_scenarios():
        if not testbed.load(name).settings.mrai:
            yield pytest.param(name, marks=[pytest.mark.long] * (name not in QUICK))


def found(result):
    return [
        (
            p.routes,
            p.fooled,
            [(f.outcome, f.path) for by in p.traffic.values() for f in by.values()],
        )
        for p in result.phases
        if p.converged
    ]


@pytest.mark.lab
@pytest.mark.parametrize("name", list(shipped()))
def test_shipped_scenarios_are_the_same_on_bird(name):
    scenario = testbed.load(name)
    on_frr, ases = testbed.run_scenario(scenario), scenario.sessions.ases
    for chosen in (ases[::2], ases):
        result = testbed.run_scenario(
            testbed.build(**scenario.as_data(), routers={"bird": {"ases": chosen}})
        )
        assert result.passed, result.expect
        assert found(result) == found(on_frr)
        assert (bool(result.versions.frr), bool(result.versions.bird)) == (chosen != ases, True)


@pytest.mark.lab
def test_its_prompt_and_its_files_are_there(tmp_path):
    scenario = testbed.loads(HIJACK + "routers: {bird: {ases: [2]}}")
    for _ in range(2):  # the second run replaces the files of the first
        with testbed.Run(scenario, tmp_path, force=True, logs=True) as run:
            run.play()
            line = run.vtysh(2, ["-c", "show route"])
            assert "198.18.3.0/24" in subprocess.check_output(line, text=True, env=environment())
    assert sorted(f.name for f in (tmp_path / "routers/as2").iterdir()) == ["bird.conf", "bird.log"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("routers: {bird: {ases: 50%}}\nsettings: {mrai: 1s}", "settings.mrai: BIRD has no MRAI"),
        ("routers: {quagga: {ases: all}}", "unknown router 'quagga'"),
        ("routers: {bird: {ases: [9]}}", r"routers.bird.ases\[0\]: AS 9 is not in the topology"),
        ("routers: {bird: [1]}", "say who runs it"),
        ("routers: bird", "expected something like"),
    ],
)
def test_what_it_cannot_do_is_refused(keys, message):
    with pytest.raises(testbed.BadInput, match=message):
        testbed.loads(HIJACK + keys)
