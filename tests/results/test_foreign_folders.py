"""Folders that a stranger has sent."""

import json
import shutil

import pytest

import testbed
from tests.support import HIJACK, command


@pytest.fixture
def do(tmp_path):
    (tmp_path / "s.yaml").write_text(HIJACK)
    (tmp_path / "mine").mkdir()
    for name in ("bgpd.conf", "result.json", "error.txt"):
        (tmp_path / "mine" / name).write_text("PRIVATE")

    def run(verb, *rest):
        own = ("s.yaml", "--engine=model", "--out=theirs") if verb in ("run", "sweep") else ()
        return command(verb, *own, *rest, cwd=tmp_path)

    yield run
    assert [file.read_text() for file in (tmp_path / "mine").iterdir()] == ["PRIVATE"] * 3


def edit(path, change):
    change(stored := json.loads(path.read_text()))
    path.write_text(json.dumps(stored, separators=(",", ":")))


def refused(done, cause):
    assert (done.returncode, cause in done.stderr) == (2, True), done.stderr
    assert "Traceback" not in done.stderr


def test_a_stored_as_number_leads_no_removal_out_of_the_folder(do, tmp_path):
    def change(stored):
        stored["extras"] = ["logs"]
        stored["scenario"]["topology"].update(provider_customer=[], peers=[["1/../../../mine"] * 2])

    do("run")
    (tmp_path / "theirs/routers/as1").mkdir(parents=True)
    edit(tmp_path / "theirs/result.json", change)
    assert "Traceback" not in do("run", "--force").stderr


@pytest.mark.parametrize(
    ("link", "target", "line"),
    [
        ("trials/000001", "mine", "sweep --force"),
        ("trials/000001/error.txt", "mine/error.txt", "report theirs"),
        ("routers/as1/bgpd.conf", "mine/bgpd.conf", "sweep --force"),
    ],
)
def test_a_link_is_not_followed(do, tmp_path, link, target, line):
    do("sweep")
    shutil.rmtree(link := tmp_path / "theirs" / link, ignore_errors=True)
    link.unlink(missing_ok=True)
    link.parent.mkdir(parents=True, exist_ok=True)
    link.symlink_to(tmp_path / target)
    refused(do(*line.split()), "is a link")


@pytest.mark.parametrize("name", ["summary.csv", "trials.csv", "report.html"])
def test_a_link_at_a_table_or_page_is_not_written_through(do, tmp_path, name):
    do("sweep")
    (link := tmp_path / "theirs" / name).unlink()
    link.symlink_to(tmp_path / "mine/error.txt")
    do("sweep")
    assert (tmp_path / "mine/error.txt").read_text() == "PRIVATE"


def test_the_links_between_routers_that_share_a_process_are_no_hindrance(do, tmp_path):
    do("run")
    (tmp_path / "theirs/routers/as2").mkdir(parents=True)
    (tmp_path / "theirs/routers/as2/bgpd.conf").symlink_to("../as1/bgpd.conf")
    assert testbed.read_result(tmp_path / "theirs").passed


def test_a_defence_that_is_not_installed_is_named(do, tmp_path):
    do("run")
    defences = {"my_plugin": {"ases": [1]}}
    edit(tmp_path / "theirs/result.json", lambda r: r["scenario"].update(defences=defences))
    refused(do("explain", "theirs", 1), "my_plugin")


def test_a_stored_scenario_opens_no_file(do, tmp_path):
    do("run")
    roas = {"file": str(tmp_path / "mine/error.txt")}
    edit(tmp_path / "theirs/result.json", lambda r: r["scenario"].update(roas=roas))
    done = do("explain", "theirs", 1)
    assert (done.returncode, "PRIVATE" in done.stderr + done.stdout) == (2, False)


def test_a_damaged_index_is_named(do, tmp_path):
    do("sweep", "--vary", "events[0].hijack.by=666,1")
    edit(tmp_path / "theirs/sweep.json", lambda index: index["trials"][1].update(point={}))
    refused(do("plot", "theirs", "--out=p.svg"), "sweep.json: damaged")


def test_a_stored_name_moves_nothing_on_the_terminal_or_in_a_table(do, tmp_path):
    named = HIJACK.replace("- hijack", '- name: "a\\e[2J\\u202eb"\n    hijack')
    (tmp_path / "s.yaml").write_text(named)
    shown = do("sweep").stdout + (tmp_path / "theirs/trials.csv").read_text()
    shown += command("run", "s.yaml", "--engine=model", cwd=tmp_path).stdout
    assert ("[2J" in shown, {"\x1b", "\u202e"} & {*shown}) == (True, set())
