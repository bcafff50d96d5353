"""Events at the prompt of `run --hold`."""

import json
import subprocess

import pytest

import testbed
from testbed.lab.system.seal import environment
from tests.support import SMALL, command

pytestmark = pytest.mark.lab

START = """
topology:
  provider_customer: [[1, 3], [1, 4], [2, 4], [2, 5], [3, 666], [4, 6], [5, 777]]
  peers: [[1, 2]]
  link: {delay: 5ms}
origins: {777: [198.18.0.0/16, "2001:db8::/32"]}
roas: origins
defences: {rov: {ases: [2]}, aspa: {ases: [6], publishers: all}}
expect: {fooled: none}
"""
EVENTS = [
    {"hijack": {"by": 666, "prefix": ["198.18.3.0/24", "2001:db8:3::/48"], "to": 3}},
    {"leak": {"by": 4}},
    {"stop": {"by": 666}},
    {"fail": {"link": [1, 4]}},
]


def vtysh(run, asn, *lines):
    words = [word for line in lines for word in ("-c", line)]
    return subprocess.check_output(run.vtysh(asn, words), text=True, env=environment())


@pytest.mark.parametrize(
    "more", ["settings: {ases_per_process: 4}", "routers: {bird: {ases: [4, 666]}}"]
)
def test_events_in_a_standing_lab_give_what_a_scenario_with_them_gives(more, tmp_path):
    with testbed.Run(testbed.loads(START + more), tmp_path, hold=True) as run:
        run.play()
        for event in EVENTS:
            result = run.apply(event, pytest.fail)  # which would say that the lab is built anew
    again = testbed.run_scenario(tmp_path / "result.json")
    assert (result.passed, len(result.phases)) == (True, 5)
    assert result.phases[1].fooled["2001:db8:3::1"] == (1, 3, 4, 6)
    for held, written in zip(result.phases[1:], again.phases[1:], strict=True):
        assert (held.routes, held.fooled) == (written.routes, written.fooled)
        assert [r for r in held.refused if r.defence] == [r for r in written.refused if r.defence]
    assert "leak by AS 4" in testbed.write_report(tmp_path).read_text()


def test_a_filter_typed_into_a_router_holds_and_what_it_refuses_is_received(tmp_path):
    with testbed.Run(testbed.loads(SMALL), tmp_path, hold=True) as run:
        run.play()
        attacker = run.plan.routers[1].ports[666].gateway[4]
        lines = "configure", "ip prefix-list NONE deny any", "router bgp 1"
        vtysh(run, 1, *lines, f"neighbor {attacker} prefix-list NONE in")
        phase = run.apply({"hijack": {"by": 666, "prefix": "198.18.3.0/24"}}).phases[-1]
        received = vtysh(run, 1, f"show bgp ipv4 unicast neighbors {attacker} received-routes json")
        assert "198.18.3.0/24" in json.loads(received)["receivedRoutes"]
        said = subprocess.check_output(run.vtysh(1), input="\n", text=True, env=environment())
        assert "as1# " in said
    assert phase.fooled["198.18.3.1"] == ()
    assert [(r.by, r.defence) for r in phase.refused if "no rule" in r.reason] == [(1, None)]


def test_the_prompt(tmp_path):
    (tmp_path / "s.yaml").write_text(SMALL + "settings: {mrai: 1}")
    lines = [
        "hijack: {by: 667, prefix: 198.18.0.0/24}",
        "lie {by: 666, prefix: 198.18.0.0/16, path: [666, 777]}",
        "trace 1",
        "probe",
        "explain 1",
    ]
    done = command("run", "s.yaml", "--out=o", "--hold", cwd=tmp_path, input="\n".join(lines))
    assert (done.returncode, "hijack.by: AS 667 is not in" in done.stderr) == (0, True), done.stderr
    for said in ("built and played anew", "takes the path 1 2 777", "from customer AS 666"):
        assert said in done.stdout
    names = [phase.name for phase in testbed.read_result(tmp_path / "o").phases]
    assert names == ["start", "lie 198.18.0.0/16 by AS 666", "trace from AS 1", "probe again"]
    assert "trace from AS 1" in (tmp_path / "o/report.html").read_text()


def test_several_lines_of_configuration_can_be_piped(tmp_path):
    (tmp_path / "s.yaml").write_text(SMALL)
    lines = "vtysh 1 -c configure -c 'route-map mine permit 7'\nvtysh 1 show route-map mine"
    done = command("run", "s.yaml", "--hold", "--no-report", cwd=tmp_path, input=lines)
    assert "permit, sequence 7" in done.stdout, done.stdout + done.stderr
