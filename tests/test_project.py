"""The docs' examples, and the scripts around the package."""

import os
import re
import subprocess

import pytest

from testbed import defences
from testbed.defences import OwnAs, Role, registry
from testbed.model.limits import is_rule
from testbed.scenario.load import loads
from tests.gate.test_gate import OWN, A, Bench
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = {
    f"{page.name}-{number}": text
    for page in PAGES
    for number, text in enumerate(re.findall(r"```yaml\n(.*?)```", page.read_text(), re.DOTALL))
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_examples_are_valid(name):
    assert loads(EXAMPLES[name]).origins


@pytest.mark.lab
@pytest.mark.parametrize("name", [name for name, text in EXAMPLES.items() if "expect:" in text])
@pytest.mark.long
def test_examples_do_what_they_expect(play, name):
    assert play(EXAMPLES[name]).passed


GUIDE = (ROOT / "docs/adding-a-defence.md").read_text()
FILTER, DEFENCE = re.findall(r"```python\n(.*?)```", GUIDE, re.DOTALL)


@pytest.mark.parametrize(("role", "refused"), [(Role.CUSTOMER, True), (Role.PEER, False)])
def test_the_example_filter_works(role, refused):
    exec(FILTER, names := {})
    own = OwnAs(1, {2: role, 3: role})
    bench = Bench(leaks=names["NoLeaks"](own, names["Protected"](largest=7))).established()
    bench.offer(A)
    bench.offer(A)
    assert (A not in bench.passed()[0]) is refused
    assert [record.about for record in bench.records if record.type == "alarm"] == [2] * refused


def test_the_guides_types_have_what_it_says():
    rows = re.findall(r"(?m)^\| `(\w+)` \|.*\| (.*) \|$", GUIDE.partition("## Types")[2])
    assert len(rows) > 15
    for name, members in rows:
        kind = getattr(defences, name)
        kind = kind(()) if name == "AsGraph" else kind
        known = {*dir(kind), *getattr(kind, "__annotations__", ())}
        assert set(re.findall(r"`(\w+)[`(]", members)) <= known | {
            *getattr(kind, "model_fields", ())
        }


def test_the_example_defence_works():
    exec(DEFENCE, names := {})
    bench = Bench(short=names["ShortPaths"](OWN, names["Limit"](longest=1))).established()
    bench.offer(A)
    assert bench.passed() == ({}, {A})
    assert [record.about for record in bench.records if record.type == "alarm"] == [7]


NOTES = [
    each for top in ("testbed", "tests", "benchmarks") for each in ROOT.glob(f"{top}/**/README.md")
]


@pytest.mark.parametrize(
    "page", [*PAGES, *NOTES, ROOT / "CHANGELOG.md"], ids=lambda page: str(page.relative_to(ROOT))
)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower()) if anchor else [""]
        assert anchor in (re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings)


@pytest.mark.parametrize("checkout", ["/vagrant", "/absent"])
def test_the_environment_stays_out_of_shared_and_unwritable_checkouts(checkout, tmp_path):
    script = f"source {ROOT}/scripts/setup.sh; root={checkout}; choose_venv run; echo $venv"
    printed = subprocess.check_output(
        ["bash", "-c", script], env={"HOME": str(tmp_path), "PATH": os.defpath}, text=True
    )
    assert printed.startswith(f"{tmp_path}/.cache/bgp-testbed/")


def test_neither_engine_names_a_defence_that_is_a_rule():
    named = re.compile(rf"""["']({"|".join(filter(is_rule, registry.names()))})["']""")
    files = [file for engine in ("lab", "model") for file in ROOT.glob(f"testbed/{engine}/**/*.py")]
    assert files
    assert not {(file.name, name) for file in files for name in named.findall(file.read_text())}
