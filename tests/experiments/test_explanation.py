"""What an AS heard, refused and chose; and why a defence changed nothing."""

import pytest

import testbed
from testbed.results.measure.refusals import Refusals
from testbed.results.records import Routes, SessionMessage, Update
from tests.support import HIJACK, command

# AS 1 hears the holder from a customer, two peers and a provider, and the attacker from a customer.
CHOICE = """
topology:
  provider_customer: [[1, 2], [2, 3], [3, 777], [4, 777], [5, 777], [6, 1], [6, 777], [1, 666]]
  peers: [[1, 4], [1, 5]]
  link: {delay: 5ms}
origins: {777: [198.18.0.0/16, "2001:db8::/32"]}
roas: origins
defences:
  rov: {ases: [1]}
  aspa: {ases: [1], publishers: [777]}
events:
  - hijack: {by: 666, prefix: [198.18.3.0/24, "2001:db8:3::/48"]}
  - hijack: {by: 666, prefix: 198.18.0.0/16, path: [666, 777]}
  - fail: {link: [1, 666]}
  - fail: {link: [1, 2]}
"""
LAB = pytest.param("lab", marks=pytest.mark.lab)


def heard(folder, asn, phase, prefix):
    routes = testbed.explain(folder, asn, phase).routes
    return [(r.fate, r.path, r.sender, r.why) for r in routes if r.prefix == prefix]


@pytest.mark.parametrize(
    ("engine", "more"),
    [
        ("model", ""),
        pytest.param("lab", "settings: {mrai: 1, ases_per_process: 4}", marks=pytest.mark.lab),
        pytest.param("lab", "routers: {bird: {ases: [1]}}", marks=pytest.mark.lab),
    ],
)
def test_each_route_has_its_fate_and_reason(engine, more, tmp_path):
    result = testbed.run_scenario(testbed.loads(CHOICE + more), tmp_path, engine=engine)
    invalid = ("refused", (666,), "customer AS 666", "rov: its origin is invalid")
    assert heard(tmp_path, 1, 1, "198.18.3.0/24") == [invalid]
    assert heard(tmp_path, 1, 1, "2001:db8:3::/48") == [invalid]
    routes = [each for each in heard(tmp_path, 1, 2, "198.18.0.0/16") if 1 not in each[1]]
    assert [(fate, path) for fate, path, *_ in routes] == [
        ("best", (2, 3, 777)),
        *(("lost", (asn, 777)) for asn in (4, 5, 6)),
        ("refused", (666, 777)),
    ]
    assert routes[0][3].startswith("a customer's route beats a peer's route")
    assert routes[4][3].startswith("aspa: AS 666 is no provider of AS 777")
    assert heard(tmp_path, 1, 3, "198.18.3.0/24") == []  # it went with its session
    assert "the lower ASN wins" in heard(tmp_path, 1, 4, "198.18.0.0/16")[0][3]
    assert testbed.explain(tmp_path, 1).engine == engine
    if engine == "lab":
        assert "rov stopped the hijack of phase 1" in testbed.verdict(result)
        assert "Routes refused" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("engine", ["model", LAB])
@pytest.mark.parametrize(
    ("more", "asn", "why"),
    [
        (
            "defences: {otc: {ases: all, except: 9}}\nevents: [{leak: {by: 9}}]",
            1,
            "otc: ",
        ),
        (
            "events: [{announce: {by: 777, prefix: 198.18.0.0/16, path: [777, 2, 777]}}]",
            2,
            "its own ASN is in the path",
        ),
        ("prefer: {9: {next_hops: [1], only: true}}", 9, "`prefer` lets this AS take only"),
    ],
)
def test_refusals_by_rules_that_read_more_than_a_path(engine, more, asn, why, tmp_path):
    start = "topology: {provider_customer: [[1, 2], [2, 777], [1, 9], [2, 9]]}\n"
    scenario = testbed.loads(f"{start}origins: {{777: 198.18.0.0/16}}\n{more}")
    testbed.run_scenario(scenario, tmp_path, engine=engine, report=False)
    routes = testbed.explain(tmp_path, asn).routes
    assert [route.fate for route in routes if route.why.startswith(why)][:1] == ["refused"]


FORGED = """
topology: {provider_customer: [[1, 666], [1, 2], [2, 4], [4, 777]], peers: [[2, 3]]}
origins: {777: 198.18.0.0/16}
events: [{hijack: {by: 666, prefix: 198.18.0.0/16, path: [666, 777]}}]
"""


@pytest.mark.parametrize(
    ("scenario", "name", "reason"),
    [
        (HIJACK + "defences: {rov: {ases: all}}", "rov", "no ROA covers"),
        (HIJACK + "defences: {rov: {ases: []}}", "rov", "no AS runs it"),
        (HIJACK + "roas: origins\ndefences: {rov: {ases: [3]}}", "rov", None),
        (HIJACK + "defences: {aspa: {ases: all}}", "aspa", "needs `rov` beside it"),
        (HIJACK + "defences: {otc: {ases: all}}", "otc", "only leaks"),
        (HIJACK + "defences: {max_length: {ases: all}}", "max_length", "within its limit"),
        (FORGED + "roas: origins\ndefences: {rov: {ases: all}}", "rov", "a ROA allows"),
        (FORGED + "defences: {aspa: {ases: [1]}}", "aspa", "the victim publishes no record"),
        (FORGED + "defences: {aspa: {ases: [3], publishers: all}}", "aspa", None),
        (FORGED + "defences: {path_end: {ases: [1]}}", "path_end", "the victim publishes no"),
        (FORGED + "defences: {bgpsec: {ases: [1, 2]}}", "bgpsec", "the victim does not sign"),
    ],
)
def test_why_a_defence_changed_nothing(scenario, name, reason):
    found = testbed.run_scenario(testbed.loads(scenario), engine="model").phases[1].no_effect
    assert reason in found[name] if reason else found == {}


# AS 9 leaks to AS 1 what it has from its provider, AS 2.
LEAKED = """
topology:
  provider_customer: [[1, 9], [2, 9], [2, 777], [2, 778]]
  peers: [[1, 2]]
  link: {delay: 5ms}
origins: {777: 198.18.0.0/16, 778: "2001:db8::/32"}
settings: {mrai: 1}
events: [{leak: {by: 9}}]
"""


@pytest.mark.parametrize("engine", ["model", LAB])
def test_why_defences_let_a_leak_pass(engine):
    text = LEAKED + (
        "roas: origins\ndefences:\n  aspa: {ases: [1], publishers: [1, 9, 777, 778]}\n"
        "  rov: {ases: all}\n  max_length: {ases: all}\n  path_end: {ases: all}\n"
    )
    found = testbed.run_scenario(testbed.loads(text), engine=engine).phases[1].no_effect
    assert "passed the route to a peer or a customer before the leak" in found["aspa"]
    assert "a leak keeps the true one" in found["rov"]
    assert "a leak keeps the true one" in found["path_end"]
    assert "within its limit" in found["max_length"]


def test_aspa_has_no_reason_for_a_leak_that_the_records_expose():
    """AS 778 runs it, and is never sent the leak."""
    text = LEAKED + "defences: {aspa: {ases: [778], publishers: [2]}}"
    phase = testbed.run_scenario(testbed.loads(text), engine="model").phases[1]
    assert any(phase.fooled.values())
    assert phase.no_effect == {}


@pytest.mark.lab
def test_a_defender_that_the_attack_never_reached(play):
    result = play(FORGED + "defences: {aspa: {ases: [3], publishers: all}}")
    assert result.phases[1].no_effect == {
        "aspa": "the attacker's routes reached no AS that runs it"
    }


def test_bad_questions(tmp_path):
    testbed.run_scenario(testbed.loads(HIJACK), tmp_path, engine="model", report=False)
    for words, said in (
        (["667"], "AS 667 is not in"),
        (["x"], "AS: "),
        (["1", "--phase=2"], "use 0 to 1"),
    ):
        done = command("explain", tmp_path, *words)
        assert (done.returncode, said in done.stderr) == (2, True), done.stderr
    assert "by the model" in command("explain", tmp_path / "result.json", "AS2").stdout
    assert testbed.explain(tmp_path, 2, "start").phase == 0


def test_python_is_told_of_its_own_argument(tmp_path):
    testbed.run_scenario(scenario := testbed.loads(HIJACK), tmp_path, engine="model", report=False)
    with pytest.raises(testbed.BadInput, match=r"pass force=True$"):
        testbed.run_scenario(scenario, tmp_path, engine="model")
    done = command("run", tmp_path / "result.json", "--engine=model", "--out", tmp_path)
    assert done.stderr.endswith("add --force\n")


@pytest.mark.parametrize("engine", ["model", LAB])
def test_a_route_server_returns_the_route_of_a_member_that_left_its_asn_off(engine, tmp_path):
    scenario = testbed.loads("""
        topology:
          provider_customer: [[1, 777], [1, 666], [1, 2]]
          ixps: [{asn: 64500, members: [2, 666]}]
        origins: {777: 198.18.0.0/16}
        events:
          - hijack:
              {by: 666, prefix: 198.18.3.0/24, path: [666, 777], omit_own_asn: true, to: 64500}
    """)
    testbed.run_scenario(scenario, tmp_path, engine=engine, report=False)
    why = "the route server has sent its own route back, with itself as next hop"
    assert heard(tmp_path, 666, 1, "198.18.3.0/24")[1:] == [
        ("refused", (777,), "route server AS 64500", why)
    ]


def test_a_late_notification_of_an_earlier_session_hides_no_refusal():
    scenario = testbed.loads(HIJACK + "defences: {max_length: {ases: [1], ipv4: 20}}")
    ends, route = {"sender": 666, "receiver": 1}, {"announced": ["198.18.3.0/24"], "path": [666]}
    refusals = Refusals(scenario)
    refusals.take(SessionMessage(t=1, **ends, message="open"))
    refusals.take(Update(t=2, **ends, **route, withdrawn=[], size=50))
    refusals.take(SessionMessage(t=3, **ends, message="notification", code=(6, 9)))
    table = Routes(t=4, phase=1, asn=1, best={}, down=[], accepted={})
    (refused,) = refusals.at(4, scenario.situations[1], [table], settled=True)
    assert (refused.sender, refused.defence) == (666, "max_length")
