"""What the model computes, what it refuses, and the form of its result."""

import json
import subprocess
import sys

import pytest

import testbed
from testbed.defences import Reject, RouteFilter, Talks, registry
from testbed.defences.rov.defence import Rov
from testbed.experiments.computed import compute
from testbed.model.limits import is_rule
from tests.properties.rules import of_ases
from tests.support import HIJACK, SMALL, command

ADDRESS = "198.18.3.1"
INCIDENTS = "youtube-2008", "china-telecom-2010", "route53-2018", "verizon-2019", "celer-2022"


def computed(text):
    return compute(testbed.loads(text))


def test_a_run_has_the_labs_form_and_no_times(tmp_path):
    (tmp_path / "s.yaml").write_text(HIJACK + "expect: {fooled: [1, 2, 3]}")
    done = command("run", "s.yaml", "--engine", "model", "--out", "out", cwd=tmp_path)
    assert (done.returncode, done.stdout.count("by the model")) == (0, 3), done.stderr
    result = json.loads((tmp_path / "out/result.json").read_text())
    phase = result["phases"][1]
    assert (result["engine"], result["versions"]["frr"]) == ("model", None)
    assert phase["routes"]["3"] == {"198.18.0.0/16": [3, 2, 777]}
    assert phase["traffic"][ADDRESS]["3"]["path"] == [3, 2, 1, 666]
    assert {phase[key] for key in phase if key.endswith("_s") or key == "updates"} == {None}
    assert "By the model, AS 666 fooled 3 of 3 ASes" in (tmp_path / "out/report.html").read_text()
    assert command("run", "out/result.json", "--engine=model", cwd=tmp_path).returncode == 0


def test_a_failed_expectation_and_an_earlier_result_end_the_run(tmp_path):
    (tmp_path / "s.yaml").write_text(HIJACK + "expect: {fooled: none}")
    line = "run", "s.yaml", "--engine=model", "--out=out", "--no-report"
    runs = [command(*line, *more, cwd=tmp_path) for more in ((), (), ["--force"], ["--hold"])]
    assert [run.returncode for run in runs] == [1, 2, 1, 2]
    assert runs[2].stderr == ""


@pytest.mark.parametrize("name", [*INCIDENTS, "interception", "link-failure", "route-leak"])
def test_it_meets_what_shipped_scenarios_expect_of_routers(name):
    result = testbed.run_scenario(name, engine="model")
    assert result.expect and result.passed


@pytest.mark.lab
@pytest.mark.parametrize("gadget", ["bowtie", "grandma", "inconsistent-policy"])
def test_plain_links_and_ranked_paths_settle_as_in_the_lab(gadget):
    bare = testbed.load(f"gadget-{gadget}").as_data() | {"defences": {}, "expect": []}
    for event in bare["events"]:
        event.pop("hold", None)
    scenario = testbed.build(**bare)
    lab, model = (testbed.run_scenario(scenario, engine=each) for each in ("lab", "model"))
    assert of_ases(model, scenario.graph.ases) == of_ases(lab, scenario.graph.ases)


@pytest.mark.parametrize(
    ("more", "named"),
    [
        ("defences: {airs: {ases: all}}", "defences.airs"),
        ("defences: {dttm: {ases: all}}", "defences.dttm"),
        ("events: [degrade: {by: 2, loss: 5%}]", r"events\[0\].degrade"),
        ("expect: {within: 1s}", r"expect\[0\].within"),
        ("expect: {alarms: none}", r"expect\[0\].alarms"),
    ],
)
def test_it_refuses_by_name(more, named):
    with pytest.raises(testbed.BadInput, match=f"the model cannot compute {named}"):
        computed(SMALL + more)


DISAGREE = """
topology: {links: [[1, 777], [2, 777], [1, 2]]}
prefer: {1: [[1, 2, 777]], 2: [[2, 1, 777]]}
"""
BAD_GADGET = """
topology: {links: [[1, 777], [2, 777], [3, 777], [1, 2], [2, 3], [3, 1]]}
prefer: {1: [[1, 2, 777]], 2: [[2, 3, 777]], 3: [[3, 1, 777]]}
"""
WEDGIE = """
topology: {provider_customer: [[2, 777], [4, 777], [3, 2]], peers: [[3, 4]]}
prefer: {2: {next_hops: 3}}
"""


@pytest.mark.parametrize("policy", [DISAGREE, BAD_GADGET, WEDGIE])
def test_it_refuses_a_policy_with_no_settled_state_or_with_two(policy, tmp_path):
    with pytest.raises(testbed.BadInput, match="may not settle: under prefer"):
        computed(text := policy + "origins: {777: 198.18.0.0/16}")
    (tmp_path / "s.yaml").write_text(text)
    assert command("check", tmp_path / "s.yaml", "--engine=model").returncode == 2


def test_it_warns_where_a_race_decides_among_demoted_routes():
    result = computed("""
        topology:
          provider_customer: [[2, 5], [5, 6], [6, 666], [3, 2]]
          peers: [[3, 666], [3, 777]]
        origins: {777: 198.18.0.0/16}
        roas: origins
        defences: {rov: {ases: [2], invalid: demote}}
        events: [hijack: {by: 666, prefix: 198.18.3.0/24}]
    """)
    (warning,) = result.phases[1].warnings
    assert "the order of UPDATEs decides among routes to 198.18.3.0/24 at AS 2, 3" in warning


def test_it_refuses_to_guess_whether_replayed_evidence_is_revoked():
    with pytest.raises(testbed.BadInput, match="sbgp here: AS 666 gains or loses the route"):
        computed(f"""{SMALL}defences: {{sbgp: {{ases: all}}}}
events:
  - lie: {{by: 666, prefix: 198.18.0.0/16, path: [666, 1, 2, 777]}}
  - withdraw: {{by: 777, prefix: 198.18.0.0/16}}""")


def test_it_refuses_to_guess_whether_evidence_of_an_earlier_phase_still_holds():
    text = """
        topology: {provider_customer: [[1, 777], [1, 666], [2, 666], [2, 1]]}
        origins: {777: 198.18.0.0/16}
        defences: {sbgp: {ases: all}}
        events:
          - EARLIER
          - hijack: {by: 666, prefix: 198.18.0.0/16, path: [666, 1, 777], to: 2}
    """
    with pytest.raises(testbed.BadInput, match="sbgp here: AS 666 gains or loses the route"):
        computed(text.replace("EARLIER", "prepend: {by: 1, times: 3}"))
    revoked = computed(text.replace("EARLIER", "fail: {link: [1, 777]}"))
    assert revoked.phases[-1].routes[2] == {}


def test_it_warns_where_the_ends_of_a_restored_link_race():
    """AS 4 may hear the leak from AS 666 first, or AS 666 may first take the route of AS 4."""
    result = computed("""
        topology: {provider_customer: [[777, 4], [777, 5], [4, 666], [5, 666]]}
        origins: {777: 198.18.0.0/16}
        events: [fail: {link: [4, 666]}, leak: {by: 666}, restore: {link: [4, 666]}]
    """)
    assert not any("order of UPDATEs" in each for each in result.phases[2].warnings)
    (warning,) = result.phases[3].warnings
    assert "the order of UPDATEs decides among routes to 198.18.0.0/16 at AS 4, 5, 666" in warning


def test_it_warns_where_a_longer_path_reaches_a_leakers_providers_in_turn():
    """While AS 5 still has the short path, AS 666 turns to it, and AS 4 then keeps the leak."""
    result = computed("""
        topology: {provider_customer: [[777, 4], [777, 6], [6, 5], [4, 666], [5, 666]]}
        origins: {777: 198.18.0.0/16}
        events:
          - leak: {by: 666, to: 4}
          - announce: {by: 777, prefix: 198.18.0.0/16, path: [777, 777, 777]}
    """)
    race = "the order of UPDATEs decides among routes to 198.18.0.0/16 at AS 4, 666"
    assert [any(race in each for each in p.warnings) for p in result.phases] == [False, False, True]


def test_only_a_filter_that_does_nothing_else_is_a_rule(monkeypatch):
    class Chatty(Talks, Rov):
        def heard(self, now, neighbour, payload):
            return ()

    class ShortPaths(Rov):
        @staticmethod
        def judge(route, sender, records, options):
            return [Reject("too long")] if len(route.path) > 2 else []

    class Faulty(RouteFilter):
        judge = staticmethod(lambda *_: 1 / 0)

    kinds = {"chatty": Chatty, "short": ShortPaths, "faulty": Faulty}
    monkeypatch.setattr(registry, "_installed", lambda: {name: name for name in kinds})
    monkeypatch.setattr(registry, "resolve_name", kinds.get)
    assert [is_rule(name) for name in kinds] == [False, True, True]
    routes = computed(SMALL + "defences: {short: {ases: all}}").phases[0].routes
    assert [asn for asn, table in routes.items() if not table] == [666]
    with pytest.raises(testbed.Failure, match="faulty crashed: ZeroDivisionError"):
        computed(SMALL + "defences: {faulty: {ases: all}}")


def test_a_hijack_has_left_if_a_lie_has_its_path():
    how = "{by: 666, prefix: 198.18.0.0/16, path: [666, 777]}"
    assert computed(f"{SMALL}events: [lie: {how}, hijack: {how}]").phases[2].unsent == ()


def test_an_as_has_its_own_options():
    text = HIJACK + "roas: origins\ndefences: {rov: {ases: [1, 2], per_as: {1: {invalid: demote}}}}"
    assert computed(text).phases[1].fooled[ADDRESS] == (1,)


def test_it_counts_by_tier_and_names_the_carriers():
    counts = computed(HIJACK).phases[1].counts[ADDRESS]
    assert (counts.ases, counts.fooled, counts.outcomes["hijacked"]) == (3, 3, 3)
    assert counts.tiers == {"clique": (1, 1), "transit": (1, 1), "stubs": (1, 1)}
    assert counts.carriers == {1: 2, 2: 1}


def test_it_needs_neither_mininet_nor_linuxs_calls(tmp_path):
    (tmp_path / "s.yaml").write_text(HIJACK)
    code = (
        "import os, sys; del os.sched_getaffinity, os.pidfd_open, os.memfd_create;"
        "import sysconfig; sysconfig.get_config_vars(); sys.platform = 'freebsd14';"
        "sys.modules.update(dict.fromkeys(['mininet', 'scapy', 'testbed.lab.system.syscalls']));"
        "from testbed.cli.main import main; main()"
    )
    for verb in (["run"], ["sweep", "--repeats=8"], ["compare", "--attacks=hijack"]):
        line = [sys.executable, "-c", code, *verb, "s.yaml", "--engine=model"]
        subprocess.run(line, cwd=tmp_path, env={"HOME": str(tmp_path)}, check=True)
    for verb, status in (("check", 0), ("run", 3), ("sweep", 3)):
        line = [sys.executable, "-c", code, verb, "s.yaml"]
        done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True)
        assert (done.returncode, "`vagrant up`" in done.stderr) == (status, bool(status))
