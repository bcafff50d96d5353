"""Users' own programs in a lab."""

import subprocess
import sys

import pytest

import testbed
from tests.support import SMALL, command

pytestmark = pytest.mark.lab

SERVER = [sys.executable, "-m", "http.server", "8000"]
FETCH = "until curl -sf -m1 -o /dev/null http://198.18.0.1:8000/; do sleep 0.1; done"


def test_they_get_answers_outlast_events_and_end_with_the_lab(lab, monkeypatch):
    monkeypatch.setenv("http_proxy", "http://198.19.0.1:1")
    with lab(SMALL) as run:
        run.play()
        server = run.start(777, SERVER, stderr=subprocess.DEVNULL)
        first = server.process
        assert run.start(666, ["sh", "-c", FETCH]).process.wait(60) == 0
        assert run.result().phases[1].name.startswith("AS 666 announces 100.")
        run.apply({"leak": {"by": 2}}, pytest.fail)
        assert (server.process, server.is_running) == (first, True)
        said = []
        run.apply({"degrade": {"by": 2, "delay": "1ms"}}, said.append)
        assert "its programs then start again" in said[0]
        assert [each.is_running for each in run.programs] == [True, False]
        assert run.start(666, ["sh", "-c", FETCH]).process.wait(60) == 0
        assert len(run.result().phases) == 4
        with pytest.raises(testbed.BadInput, match="list of words"):
            run.start(1, "ping 198.18.0.1")
    assert not server.is_running


def test_at_the_prompt_they_are_listed_logged_and_killed(tmp_path):
    (tmp_path / "s.yaml").write_text(SMALL)
    lines = [
        "start 777 sleep 1000 & echo begun",
        "start 3 ping -c1 198.18.0.1; touch pinged",
        "shell 1 until [ -e pinged ]; do sleep 0.1; done",
        *("programs", "kill 1", "kill 7", "start 1", "programs"),
    ]
    done = command("run", "s.yaml", "--out", "out", "--hold", input="\n".join(lines), cwd=tmp_path)
    assert done.returncode == 0
    assert "1: in AS 777, runs" in done.stdout
    assert "1: in AS 777, ended with status -9" in done.stdout
    assert "give a program's number" in done.stderr
    assert "give a command" in done.stderr
    assert (tmp_path / "out/programs/1-as777.log").read_text() == "begun\n"
    assert "1 received" in (tmp_path / "out/programs/2-as3.log").read_text()
