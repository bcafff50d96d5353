import subprocess
import sys

import pytest

from testbed.lab.plan import make_plan
from testbed.lab.routers import frr, frr_version
from testbed.lab.routers.frr_version import FrrVersion
from testbed.scenario.load import loads
from tests.support import HIJACK

PACKED = HIJACK + "roas: origins\ndefences: {rov: {ases: all}}\nsettings: {ases_per_process: 8}"


@pytest.mark.parametrize(
    ("version", "line", "caches"),
    [((8, 4), "rpki cache 127", 1), ((10, 0), "rpki cache 127", 5), ((10, 3), "cache tcp 127", 5)],
)
def test_each_version_gets_the_caches_that_it_needs(monkeypatch, version, line, caches):
    monkeypatch.setattr(frr_version, "installed", lambda: FrrVersion(*version))
    plan = make_plan(loads(PACKED))
    assert frr.configuration("bgpd", plan, plan.packs[0]).count(line) == caches


def doctor(change):
    code = f"from testbed.lab.routers import frr_version as v; {change}"
    code += "; from testbed.cli.main import main; main()"
    return subprocess.run([sys.executable, "-c", code, "doctor"], capture_output=True, text=True)


@pytest.mark.lab
def test_doctor_names_an_untested_version_and_sees_a_router_that_does_not_validate():
    no_roas = "import testbed.experiments.self_check as c; b = c.build"
    no_roas += "; c.build = lambda **keys: b(**keys | {'roas': []})"
    done = doctor(f"v.TESTED = (v.FrrVersion(7, 0),); {no_roas}")
    assert f"FRR {frr_version.installed()} has never been tested" in done.stdout
    assert (done.returncode, "FAULT a tiny lab with RPKI: AS 1's" in done.stdout) == (3, True)


def test_doctor_refuses_an_older_version():
    done = doctor("v.installed = lambda: v.FrrVersion(7, 5)")
    assert (done.returncode, "FAULT FRR 7.5: too old" in done.stdout) == (3, True)


@pytest.mark.parametrize(("version", "has_it"), [((9, 1), False), ((10, 0), True)])
def test_the_global_enforce_first_as_came_with_10_0(monkeypatch, version, has_it):
    monkeypatch.setattr(frr_version, "installed", lambda: FrrVersion(*version))
    plan = make_plan(loads(HIJACK))
    assert ("no bgp enforce-first-as" in frr.configuration("bgpd", plan, plan.packs[0])) == has_it
