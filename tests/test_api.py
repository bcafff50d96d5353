import asyncio
import json
import re
import subprocess
import sys
from ipaddress import ip_network

import numpy
import pytest
import yaml
from jsonschema import Draft202012Validator

import testbed
from testbed.defences import registry
from testbed.inputs.shipped import shipped_scenarios
from tests.support import HIJACK, PLUGINS, ROOT, SMALL, command
from tests.test_project import EXAMPLES

SNIPPETS = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)


def test_every_name_is_there_and_none_is_imported_before_its_use():
    assert all(getattr(testbed, name).__name__ == name for name in testbed.__all__)
    code = "import sys, testbed; print([m for m in sys.modules if m.startswith('testbed.')])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


def test_a_scenario_is_built_of_ordinary_python_values():
    built = testbed.build(
        topology={"provider_customer": zip((1, 1, 2), numpy.array([666, 2, 777]), strict=True)}
        | {"peers": {range(2, 4)}},
        origins={777: ip_network("198.18.0.0/16")},
        name=None,
    )
    assert built.as_data() == testbed.loads(SMALL).as_data()
    assert testbed.build(**built.as_data()).as_data() == built.as_data()


def test_a_mistake_in_a_built_scenario_has_its_place():
    with pytest.raises(testbed.BadInput, match=r"^origins\.7: AS 7 is not in the topology"):
        testbed.build(topology={"peers": [(1, 2)]}, origins={7: "198.18.0.0/16"})


def test_a_file_comes_before_a_shipped_name_but_a_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "airs").mkdir()
    (tmp_path / "bnte").write_text(SMALL)
    assert [list(testbed.load(name).defences) for name in ("airs", "bnte")] == [["airs"], []]
    with pytest.raises(testbed.BadInput, match="did you mean youtube-2008"):
        testbed.load("youtube")


def test_list_has_every_scenario_and_defence_with_a_description():
    listed = dict(re.findall(r"(?m)^  (\S+) +(\S.*)$", command("list").stdout))
    assert listed.keys() >= {*shipped_scenarios(), *registry.names()} - PLUGINS


class TestSchema:
    @pytest.fixture(scope="class")
    @classmethod
    def validator(cls):
        Draft202012Validator.check_schema(schema := json.loads(command("schema").stdout))
        return Draft202012Validator(schema)

    def test_it_takes_all_that_ships_as_written_and_as_resolved(self, validator):
        for text in (*EXAMPLES.values(), *(p.read_text() for p in shipped_scenarios().values())):
            validator.validate(json.loads(json.dumps(yaml.safe_load(text))))
            validator.validate(testbed.loads(text).as_data())

    @pytest.mark.parametrize(
        "wrong",
        [
            "evnts: []",
            "events: [hijack: {by: 1}]",
            "events: [leak: {by: 1, too: 2}]",
            "defences: {rvo: {ases: all}}",
            "defences: {rov: {}}",
            "defences: {rov: {ases: all, invalid: keep}}",
        ],
    )
    def test_it_refuses_what_check_refuses(self, validator, wrong):
        assert not validator.is_valid(json.loads(json.dumps(yaml.safe_load(SMALL + wrong))))
        with pytest.raises(testbed.BadInput):
            testbed.loads(SMALL + wrong)


@pytest.mark.lab
def test_a_run_inside_a_running_event_loop_as_in_a_notebook(tmp_path):
    async def cell():
        return testbed.run_scenario(testbed.loads(HIJACK), tmp_path)

    result = asyncio.run(cell())
    assert result.phases[1].fooled == {"198.18.3.1": (1, 2, 3)}
    assert testbed.read_result(tmp_path) == result
    assert testbed.verdict(result) in (tmp_path / "report.html").read_text()
    schema = json.loads(command("schema", "result").stdout)
    Draft202012Validator(schema).validate(json.loads((tmp_path / "result.json").read_text()))
    assert "null if it did not settle" in str(schema["$defs"]["Phase"]["properties"])
    lines = Draft202012Validator(json.loads(command("schema", "events").stdout))
    for line in (tmp_path / "events.jsonl").read_text().splitlines():
        lines.validate(json.loads(line))
    assert not lines.is_valid({"type": "update", "t": 0})


@pytest.mark.lab
@pytest.mark.parametrize("number", range(len(SNIPPETS)))
def test_the_docs_examples_print_what_they_say(number, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(SNIPPETS[number], names := {})
    for test in [each for name, each in names.items() if name.startswith("test_")]:
        test()
    assert capsys.readouterr().out.splitlines() == re.findall("print.*  # (.*)", SNIPPETS[number])
