"""The commands of the README, the first experiment and the exercises print what those pages say."""

import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest
from pypdf import PdfReader

from testbed.defences import registry
from testbed.scenario.schema import scenario_schema
from tests.support import ROOT, TESTBED


def page(name):
    return (ROOT / name).read_text()


def sessions(text):
    """Each command of the `console` blocks, with the lines that stand under it."""
    blocks = "".join(re.findall(r"```console\n(.*?)```", text, re.DOTALL))
    entries = (entry.splitlines() for entry in re.split(r"(?m)^\$ ", blocks)[1:])
    return [(shlex.split(line), seen) for line, *seen in entries]


def follow(words, seen, folder, timeout=300, **env):
    """Gives the exit status."""
    program = [ROOT / words[0]] if words[0].startswith("scripts/") else TESTBED
    done = subprocess.run(
        [*program, *words[1:]],
        cwd=folder,
        capture_output=True,
        text=True,
        timeout=timeout,
        env=os.environ | env,
    )
    printed = done.stdout + done.stderr
    assert seen
    assert [line for line in seen if line not in printed] == [], printed
    return done.returncode


README = sessions(page("README.md"))


@pytest.mark.lab
def test_the_readmes_first_block_is_what_is_printed(tmp_path):
    def without_waits(lines):
        return [re.sub(r"^(built|done) in [\d.]+ s(, on FRR .*)?", r"\1", line) for line in lines]

    (program, *words), seen = README[0]
    printed = subprocess.check_output([ROOT / program, *words], cwd=tmp_path, text=True)
    assert without_waits(printed.splitlines()) == without_waits(seen)
    assert "AS 666 fooled 4 of 4" in (tmp_path / "first/report.html").read_text()


def test_the_reference_is_that_of_the_schema():
    made = subprocess.check_output([sys.executable, ROOT / "scripts/reference.py"], text=True)
    assert page("docs/reference.md") == made


def test_the_reference_names_every_key_that_users_write():
    schema, text = scenario_schema(), page("docs/reference.md")
    defences = schema["properties"]["defences"]["properties"]
    learnt = "Learnt", "Routes", "Exports"
    mappings = [schema, *(each for name, each in schema["$defs"].items() if name not in learnt)]
    keys = {key for each in mappings for key in each.get("properties", ())}
    keys |= set(filter(registry.is_built_in, defences))
    plug_ins = (its for name, its in defences.items() if not registry.is_built_in(name))
    keys -= {key for each in plug_ins for key in each["properties"]}
    assert len(keys) > 200
    assert {key for key in keys if not re.search(rf"`{key}[`:]|[{{ ]{key}: ", text)} == set()


def test_the_manual_is_short():
    assert sum(len(each.read_text().split()) for each in ROOT.glob("docs/*.md")) <= 30_000


@pytest.mark.lab
@pytest.mark.long
def test_the_readmes_whole_internet(tmp_path, data):
    (mirror := tmp_path / "mirror/serial-2").mkdir(parents=True)
    shutil.copy(data / "caida/20240601.as-rel2.txt.bz2", mirror)
    shutil.copytree(ROOT / "sweeps", tmp_path / "sweeps")
    env = {"TESTBED_CAIDA_URL": mirror.parent.as_uri(), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    assert [follow(*each, tmp_path, 3600, **env) for each in README[1:]] == [0, 0]


@pytest.mark.lab
@pytest.mark.long
def test_the_first_experiment(tmp_path):
    text = page("docs/first-experiment.md")
    files = re.findall(r"Save this (?:sweep )?as `(.+?)`.*?```ya?ml\n(.*?)```", text, re.DOTALL)
    for name, content in files:
        (tmp_path / name).write_text(content)
    assert {follow(*each, tmp_path) for each in sessions(text)} == {0}
    assert "AS 666 fooled 4 of 6 ASes" in (tmp_path / "first/report.html").read_text()
    (figure,) = PdfReader(tmp_path / "curve.pdf").pages
    assert float(figure.mediabox.width) == pytest.approx(9 / 2.54 * 72)
    for words in ("ROV adoption (%)", "sub-prefix hijack", "mean share of ASes", "one trial"):
        assert words in figure.extract_text()


@pytest.mark.lab
@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_an_exercise_fails_until_it_is_solved(number, tmp_path):
    text = page("docs/exercises.md").split("\n## ")[number]
    shutil.copytree(ROOT / "exercises", tmp_path / "exercises")
    (words, seen), *questions = sessions(text)
    assert follow(words, seen, tmp_path) == 1
    assert all(follow(*each, tmp_path) == 0 for each in questions)
    solved = (file := tmp_path / words[2]).read_text()
    for gap, answer in re.findall(r"at `(# .*?)`:\n\n```yml\n(.*?)```", text, re.DOTALL):
        solved = re.sub(f" *{re.escape(gap)}\n", answer, solved)
    file.write_text(solved)
    assert follow(words[:3], ["report: "], tmp_path) == 0
