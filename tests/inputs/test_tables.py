"""Lists of adopters, validators' exports and as-rel files, as other programs write them."""

import json

import pytest

import testbed

GRAPH = "topology: {provider_customer: [[1, 2], [1, 666], [2, 777], [1, 3]]}\n"
FORGED = "events: [hijack: {by: 666, prefix: 198.18.3.0/24, path: [666, 777]}]\n"
ROA = {"asn": "AS777", "prefix": "198.18.0.0/16", "maxLength": 24, "ta": "test"}


@pytest.fixture
def load(tmp_path):
    def scenario(text, graph=GRAPH, origins="origins: {777: 198.18.0.0/16}\n", **files):
        for name, content in files.items():
            written = content if isinstance(content, str) else json.dumps(content)
            (tmp_path / name).write_text(written)
        (tmp_path / "s.yaml").write_text(graph + origins + text)
        return testbed.load(tmp_path / "s.yaml")

    return scenario


def fooled(scenario):
    return testbed.run_scenario(scenario, engine="model").phases[-1].fooled["198.18.3.1"]


def adopters(load, table, where=""):
    return load(f"defences: {{rov: {{ases: {{file: list{where}}}}}}}", list=table).as_data()[
        "defences"
    ]["rov"]["ases"]


@pytest.mark.parametrize(
    ("table", "column", "where"),
    [
        ("name,status,asn\nAlpha,unsafe,1\nBeta,safe,2\n", "status", "{status: safe}"),
        ("asn;score\n1;0.2\n2;0.95\n", "score", "{score: '>= 0.9'}"),
    ],
)
def test_a_table_with_a_status_is_not_taken_whole_in_silence(load, table, column, where):
    with pytest.raises(testbed.BadInput, match=f"{column}.*where"):
        adopters(load, table)
    assert adopters(load, table, f", where: {where}") == [2]
    assert adopters(load, table, ", where: all") == [1, 2]


@pytest.mark.parametrize(
    "table",
    [
        'name,asn\n"Alpha\nNet",1\nBeta,2\n',
        "sep=;\nname;asn\nAlpha;1\nBeta;2\n",
        "Networks that validate\n\nname,asn\nAlpha,1\nBeta,2\n",
    ],
)
def test_a_table_as_a_spreadsheet_saves_it(load, table):
    assert adopters(load, table) == [1, 2]


def test_a_fully_quoted_as_rel_file(load):
    lines = ["# a comment", "1|2|-1", "2|777|-1"]
    clean, quoted = (
        load("", "topology: {file: g.as-rel}\n", **{"g.as-rel": "".join(map(form.format, lines))})
        for form in ("{}\n", '"{}"\n')
    )
    assert quoted.as_data() == clean.as_data()


@pytest.mark.parametrize(
    "records",
    [
        {"aspas": [{"customer": "AS777", "providers": ["AS2"], "ta": "test"}]},
        {"aspas": [{"customer_asid": 777, "expires": 4102444800, "providers": [2]}]},
    ],
    ids=["Routinator", "rpki-client"],
)
def test_the_aspa_records_of_an_export_are_the_records(load, records):
    text = "roas: {file: export}\ndefences: {rov: {ases: [1]}, aspa: {ases: [1]}}\n" + FORGED
    assert fooled(load(text, export={"roas": [ROA]} | records)) == ()
    wide = json.dumps(records).replace('["AS2"]', '["AS2", "AS666"]').replace("[2]", "[2, 666]")
    assert fooled(load(text, export={"roas": [ROA]} | json.loads(wide))) == (1, 2, 3)


def test_as_0_in_an_aspa_record_is_no_provider(load):
    text = "defences: {aspa: {ases: [1], providers: {AS777: [AS0, AS2]}}}\n"
    assert fooled(load(text + FORGED)) == ()


def test_slurm_filters_and_asserts(load):
    added = {"asn": 777, "prefix": "198.18.0.0/16", "maxPrefixLength": 20}
    slurm = {
        "slurmVersion": 1,
        "validationOutputFilters": {"prefixFilters": [{"asn": 777}], "bgpsecFilters": []},
        "locallyAddedAssertions": {"prefixAssertions": [added], "bgpsecAssertions": []},
    }
    scenario = load("roas: [{file: export}, {file: slurm}]", export={"roas": [ROA]}, slurm=slurm)
    assert [(roa["asn"], roa["max_length"]) for roa in scenario.as_data()["roas"]] == [(777, 20)]


def test_reading_stops_at_the_limit_of_roas(load, monkeypatch):
    monkeypatch.setattr("testbed.scenario.roas.MOST_ROAS", 10)
    roas = [{"asn": 777, "prefix": f"198.18.{n}.0/24"} for n in range(20)]
    with pytest.raises(testbed.BadInput, match="over the limit of 10 ROAs"):
        load("roas: {file: export}", export={"roas": [*roas, {"prefix": "never read"}]})


def test_an_operators_real_prefix_runs_under_a_lab_prefix(load, tmp_path):
    events = "roas: origins\nevents: [hijack: {by: 666, prefix: 104.16.3.0/24}]"
    scenario = load(events, origins="origins: {777: 104.16.0.0/20}\n")
    real = scenario.as_data()["real"]
    assert {*real.values()} >= {"104.16.0.0/20"} and not any("104." in lab for lab in real)
    phase = testbed.run_scenario(scenario, engine="model").phases[1]
    assert ("104.16.3.0/24" in phase.name, [*phase.fooled.values()]) == (True, [(1, 2, 3)])


@pytest.mark.parametrize(
    ("table", "where", "chosen"),
    [
        ("asn,ratio\n1,1.0\n2,1\n3,0\n", "{ratio: 1}", [1, 2]),
        ("#,asn,status\n1,2,safe\n2,3,unsafe\n", "{status: safe}", [2]),
        ('[{"asn": 1, "ratio": null}, {"asn": 2, "ratio": 1}]', "{ratio: '> 0.5'}", [2]),
        ("asn,score\n1,100\n2,5\n", "{score: '>= 90%'}", "write both alike"),
        ('asn,prefixes\n1,"1,200"\n2,900\n', "{prefixes: '>= 500'}", "'1,200' cannot be"),
        ("asn,type\n1,safe\n2,unsafe\n", "null", "say which rows count"),
    ],
)
def test_a_row_is_chosen_by_what_its_cell_means_or_not_at_all(load, table, where, chosen):
    if isinstance(chosen, list):
        assert adopters(load, table, f", where: {where}") == chosen
    else:
        with pytest.raises(testbed.BadInput, match=chosen):
            adopters(load, table, "" if where == "null" else f", where: {where}")


def test_exceptions_to_aspa_records_need_records(load):
    added = {"aspaAssertions": [{"customerAsn": 2, "providerAsns": [1]}]}
    slurm = {"slurmVersion": 2, "locallyAddedAssertions": added}
    with pytest.raises(testbed.BadInput, match="no export here has any"):
        load("roas: [origins, {file: slurm}]\ndefences: {aspa: {ases: [1]}}", slurm=slurm)
