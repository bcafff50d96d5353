"""No file is lost, no failure hidden, and no wait left unexplained."""

import csv
import json
import os
import shlex
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

from testbed.results.run_folder import read_result
from tests.support import FAULTS, TESTBED, command, eventually

SAFETY = FAULTS / "safety"
HIJACK = SAFETY / "hijack.yaml"

lab = pytest.mark.lab


def contents(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def write(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True, parents=True)
        (folder / name).write_text("mine")
    return dict.fromkeys(names, b"mine")


@lab
def test_a_failed_expect_fails_a_sweep_each_time(tmp_path):
    for _ in range(2):
        done = command("sweep", SAFETY / "wrong-expect.yaml", "--repeats", 2, "--out", tmp_path)
        assert (done.returncode, "2 of the trials failed their `expect`" in done.stderr) == (
            1,
            True,
        )
    with (tmp_path / "trials.csv").open() as file:
        assert {row["passed"] for row in csv.DictReader(file)} == {"False"}


@lab
def test_force_removes_only_what_a_run_wrote(tmp_path):
    assert command("run", HIJACK, "--out", tmp_path, "--logs", "--pcap").returncode == 0
    names = (
        "routers/as1/notes.txt pcap/as1-as2-filtered.pcap pcap/as7-as8.pcap routers/as9/bgpd.conf"
    )
    mine = write(tmp_path, *names.split())
    assert command("run", HIJACK, "--out", tmp_path, "--force", "--no-report").returncode == 0
    assert contents(tmp_path).keys() - mine.keys() == {"result.json", "events.jsonl"}
    mine |= write(tmp_path, "pcap/as1-as2.pcap", "report.html")
    done = command("run", HIJACK, "--out", tmp_path, "--force", "--pcap")
    assert "is now report-earlier-1.html" in done.stderr
    assert list(contents(tmp_path).values()).count(b"mine") == len(mine)
    assert not (tmp_path / "routers/as2").exists()


@lab
def test_force_removes_only_what_a_sweep_wrote(tmp_path):
    assert command("sweep", HIJACK, "--out", tmp_path, "--repeats", 2).returncode == 0
    mine = write(tmp_path, "trials/000001/notes.txt", "trials/000002/notes.txt", "mine.csv")
    done = command("sweep", HIJACK, "--out", tmp_path, "--force")
    assert (done.returncode, "earlier" in done.stderr) == (0, False)
    assert mine.items() <= contents(tmp_path).items()
    assert [path.parent.name for path in tmp_path.glob("trials/*/result.json")] == ["000001"]


@pytest.mark.parametrize("verb", ["sweep", "compare --attacker 3 --victim 2"])
@pytest.mark.parametrize("name", ["report.html", "fooled_share.png", "sweep.json"])
def test_a_sweep_does_not_overwrite_the_users_file(tmp_path, verb, name):
    mine = write(tmp_path, name)
    done = command(*verb.split(), HIJACK, "--out", tmp_path)
    assert (done.returncode, str(tmp_path) in done.stderr, contents(tmp_path)) == (2, True, mine)


@lab
@pytest.mark.parametrize(("first", "second"), [("run", "sweep"), ("sweep", "run")])
def test_a_folder_holds_a_run_or_a_sweep(tmp_path, first, second):
    assert command(first, HIJACK, "--out", tmp_path).returncode == 0
    before = contents(tmp_path)
    for line in ((second, HIJACK), (second, HIJACK, "--force"), ("reproduce", "coism", "--force")):
        done = command(*line, "--out", tmp_path)
        assert (done.returncode, f"{tmp_path} holds a {first}" in done.stderr) == (2, True)
    assert contents(tmp_path) == before


@contextmanager
def started(*arguments, log):
    with (
        log.open("w") as output,
        subprocess.Popen([*TESTBED, *arguments], stderr=output) as process,
    ):
        try:
            yield process
        finally:
            process.kill()


@lab
@pytest.mark.alone
def test_a_sweep_says_that_it_waits_for_a_suspended_one(tmp_path):
    with started(
        "sweep", SAFETY / "slow.yaml", "--out", tmp_path / "a", log=tmp_path / "1"
    ) as first:
        eventually(lambda: "@bgp-testbed trial" in Path("/proc/net/unix").read_text())
        first.send_signal(signal.SIGSTOP)
        with started("sweep", HIJACK, "--out", tmp_path / "b", log=tmp_path / "2") as second:
            said = f"waiting for a trial of another sweep (process {first.pid}, which is suspended)"
            eventually(lambda: said in (tmp_path / "2").read_text())
            first.kill()
            assert second.wait(120) == 0


def test_a_sweep_says_that_its_cluster_has_no_workers(tmp_path):
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with LocalCluster(n_workers=0, **options) as cluster:
        line = "sweep", HIJACK, "--out", tmp_path / "o", "--scheduler", cluster.scheduler_address
        with started(*line, log=tmp_path / "log"):
            eventually(lambda: "the cluster has no workers" in (tmp_path / "log").read_text())


def on_a_small_disk(tmp_path, size, *arguments):
    """What the command wrote is copied to `kept`."""
    (tmp_path / "d").mkdir()
    script = f"""
        mount -t tmpfs -o size={size} t d || exit 9
        {shlex.join([*TESTBED, *map(str, arguments)])} --out d/o
        status=$?; cp -r d/o kept; exit $status
    """
    line = ["unshare", "-rm", "sh", "-c", script]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert (done.returncode, "No space left on device" in done.stderr) == (1, True), done.stderr
    assert "Traceback" not in done.stderr


@lab
def test_a_run_on_a_full_disk_is_broken_and_says_why(tmp_path):
    on_a_small_disk(tmp_path, "12k", "run", SAFETY / "slow.yaml")
    result = read_result(tmp_path / "kept")
    assert (result.status, "No space left" in result.error) == ("broken", True)
    assert result.phases[0].converged
    assert all(
        json.loads(line) for line in (tmp_path / "kept/events.jsonl").read_text().splitlines()
    )


@lab
@pytest.mark.parametrize(
    ("size", "line"),
    [
        ("8k", ["run", HIJACK]),
        ("40k", ["run", HIJACK]),
        ("16k", ["sweep", HIJACK, "--repeats", 2]),
        ("4k", ["schema"]),
    ],
    ids=["result", "report", "sweep", "schema"],
)
def test_a_full_disk_is_a_failure_and_no_bad_input(tmp_path, size, line):
    on_a_small_disk(tmp_path, size, *line)
    if size == "8k":
        assert read_result(tmp_path / "kept").status == "broken"


def test_output_that_is_lost_is_a_failure():
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([*TESTBED, "list"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 1
    assert done.stderr == "cannot write to standard output: No space left on device\n"


@lab
@pytest.mark.parametrize("verb", ["run", "sweep"])
def test_the_work_goes_on_when_its_reader_has_gone(tmp_path, verb):
    reading, writing = os.pipe()
    os.close(reading)
    line = [*TESTBED, verb, HIJACK, "--out", tmp_path]
    status = subprocess.call(line, stdout=writing, stderr=writing, timeout=300)
    os.close(writing)
    (result,) = map(read_result, tmp_path.rglob("result.json"))
    assert (status, result.status, len(result.phases)) == (0, "done", 2)
    assert (tmp_path / "report.html").exists()


@lab
def test_what_the_terminal_cannot_show_is_replaced(tmp_path):
    narrow = {"env": {"PYTHONIOENCODING": "latin-1"}, "encoding": "latin-1"}
    done = command("run", SAFETY / "accents.yaml", "--out", tmp_path, **narrow)
    assert (done.returncode, done.stdout[:11]) == (0, "Pékin ? ??:")
    assert read_result(tmp_path).scenario["name"] == "Pékin → 東京"


@lab
@pytest.mark.parametrize(
    "line",
    [
        ["sweep", SAFETY / "escapes.yaml"],
        ["sweep", HIJACK, "--vary", r'settings.mrai="\e[31m"'],
        ["run", "\x1b[31m.yaml"],
        ["check", "\x1b[31m.yaml"],
        ["import", "\x1b[31m.yaml"],
    ],
    ids=range(5),
)
def test_no_control_character_of_an_input_reaches_the_terminal(tmp_path, line):
    (tmp_path / "\x1b[31m.yaml").write_text(HIJACK.read_text())
    done = command(*line, cwd=tmp_path)
    shown = done.stdout + done.stderr
    assert (r"\x1b[31m" in shown, {"\x1b", "\a"} & set(shown)) == (True, set())


@lab
def test_ping_and_traceroute_work_at_the_prompt(tmp_path):
    (tmp_path / "s.yaml").write_text(HIJACK.read_text() + "watch: 198.18.0.1")
    typed = "shell 1 ping -c1 -W5 198.18.0.1\nshell 1 traceroute -n -q1 -m3 198.18.0.1\n"
    done = command("run", "s.yaml", "--hold", "--no-report", input=typed, cwd=tmp_path)
    assert "1 received" in done.stdout
    assert " 1  198.18.0.1 " in done.stdout
