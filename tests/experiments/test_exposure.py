"""`testbed exposure`."""

import csv
import json
import random

import pytest

import testbed
from testbed.experiments.computed import compute
from testbed.experiments.exposure import attackers
from testbed.experiments.exposure.target import Target
from testbed.results.exposure import ATTACKS
from tests.properties.cases import seeds
from tests.properties.rules import OPTIONS
from tests.support import HIJACK, command

WORLD = "1|2|-1\n1|3|-1\n2|777|-1\n3|666|-1\n3|4|-1\n2|5|-1\n"
BARE = "--asn", 777, "--prefix", "208.65.152.0/22", "--graph", "g.as-rel"


@pytest.fixture
def exposure(tmp_path):
    (tmp_path / "g.as-rel").write_text(WORLD)
    return lambda *words: command("exposure", *words, "--out", "out", cwd=tmp_path)


def stored(folder):
    return json.loads((folder / "out/exposure.json").read_text())


def test_an_as_its_prefix_and_a_graph_are_enough(exposure, tmp_path):
    done = exposure(*BARE, "--adoption", "100%")
    assert (done.returncode, "By the model" in done.stdout) == (0, True), done.stderr
    rows = list(csv.DictReader((tmp_path / "out/attackers.csv").read_text().splitlines()))
    shares = {(int(r["attacker"]), r["attack"]): float(r["fooled_share"]) for r in rows}
    assert {asn for asn, _ in shares} == {1, 2, 3, 4, 5, 666}
    # AS 3 prefers its customer, and takes AS 4 with it. AS 1 has a tie, and takes AS 2's route.
    assert [shares[666, attack] for attack in ATTACKS[:3]] == [0.4, 1, 0.4]
    found = stored(tmp_path)
    worst = {each["asn"]: each for each in found["attacks"]["hijack"]["worst"]}
    assert worst[666]["carriers"] == {"3": 0.5}
    means = {each["name"]: each["means"] for each in found["remedies"]}
    assert means["a ROA"]["hijack"][0] < means["nothing"]["hijack"][0]
    assert means["a ROA"]["forged-origin"] == means["nothing"]["forged-origin"]
    assert means["an ASPA record"]["forged-origin"][0] < means["nothing"]["forged-origin"][0]
    assert means["de-aggregation to /24s"]["sub-prefix"] == means["nothing"]["hijack"]
    assert "AS 3 as one more provider" in means
    (tmp_path / "out/report.html").unlink()
    assert command("report", tmp_path / "out").returncode == 0
    assert "208.65.152.0/22" in (tmp_path / "out/report.html").read_text()


def test_a_loose_roa_brings_the_forged_more_specific(exposure, tmp_path):
    roas = "roas: [{prefix: 198.18.0.0/16, asn: 777, max_length: 24}]\ndefences: {rov: {ases: all}}"
    (tmp_path / "s.yaml").write_text(HIJACK + roas)
    assert exposure("s.yaml").returncode == 0
    found = stored(tmp_path)
    assert (
        found["attacks"]["forged-sub-prefix"]["mean"] == 1 > found["attacks"]["sub-prefix"]["mean"]
    )
    assert [each["name"] for each in found["remedies"] if each["in_place"]] == ["a ROA"]


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ((), "name a scenario, or else"),
        ((*BARE, "--attacks", "hijak"), "did you mean hijack"),
        ((*BARE, "--adoption", "30"), "not a share"),
        (("--asn", 9, *BARE[2:]), "AS 9 is not in the topology"),
        (("--asn", 777, "--prefix", "208.65.152.1/22", *BARE[4:]), "host bits"),
        (("two.yaml",), "name one origin's prefix with --asn and --prefix: AS 1 has"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(exposure, tmp_path, words, said):
    origins = "origins: {1: 198.18.0.0/16, 2: 198.19.0.0/16}"
    (tmp_path / "two.yaml").write_text(f"topology: {{file: g.as-rel}}\n{origins}")
    done = exposure(*words)
    assert (done.returncode, said in done.stderr) == (2, True), done.stderr
    assert not (tmp_path / "out").exists()


def test_nothing_of_the_users_is_lost(exposure, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/attackers.csv").write_text("mine")
    assert exposure(*BARE).returncode == 2
    assert exposure(*BARE, "--attacks=hijack", "--force").returncode == 0
    assert (tmp_path / "out/attackers-earlier-1.csv").read_text() == "mine"
    refused = command("run", "route-leak", "--engine=model", "--force", "--out", tmp_path / "out")
    assert "holds an exposure" in refused.stderr


@pytest.mark.lab
def test_real_routers_replay_the_worst(exposure, tmp_path):
    done = exposure(*BARE, "--confirm", 2)
    assert (done.returncode, "in 2 of 2 replays" in done.stdout) == (0, True), done.stderr
    for each in stored(tmp_path)["replays"]:
        assert (each["lab_share"][0], each["agreed"]) == (each["model_share"], 7)


@seeds(quick=range(len(OPTIONS)))
def test_each_attacker_does_what_it_would_in_a_run_of_its_own(seed):
    draw, name = random.Random(seed), list(OPTIONS)[seed % len(OPTIONS)]
    graph = testbed.build(
        topology={"generator": "tiered", "tiers": [2, 3, 25], "peering": 0}, origins={}, seed=seed
    ).graph
    number = dict(zip(graph.ases, draw.sample(range(1, 300), len(graph)), strict=True))
    links = {role: [] for role in ("customer", "peer")}
    for a, b, role in graph.edges():
        links[role].append((number[a], number[b]))
    scenario = testbed.build(
        topology={"provider_customer": links["customer"], "peers": links["peer"]},
        origins={(holder := number[draw.choice(graph.ases)]): "198.18.0.0/16"},
        roas="origins",
        defences={name: draw.choice(OPTIONS[name]) | {"ases": "50%"}},
        weights={"ases": {asn: draw.randrange(100) for asn in number.values()}},
    )
    target, attack = Target.of(scenario, None, None), draw.choice(ATTACKS)
    every = [asn for asn in scenario.graph.ases if asn != holder]
    found = attackers.losses(target, attack, every)
    for asn in every:
        tally = compute(testbed.build(**target.attacked(attack, asn)), True).phases[1].tally
        by_weight = pytest.approx(tally.by_weight.fooled_share)
        assert found[asn] == (tally.fooled, tally.ases, by_weight, ())
    if name in ("rov", "aspa"):
        assert len(attackers.alike(target, every)) < len(every)


@pytest.mark.lab
def test_the_real_ca_confirms_one_attacker_that_gets_a_certificate_and_one_that_does_not(
    exposure, tmp_path
):
    done = exposure(*BARE, "--attacks", "hijack", "--perspectives", "4, 5,2", "--confirm", 2)
    assert done.returncode == 0, done.stderr
    found = stored(tmp_path)
    assert [(r["model_issued"], r["lab_issued"]) for r in found["replays"]] == [
        (True, True),
        (False, False),
    ]
    rows = csv.DictReader((tmp_path / "out/attackers.csv").read_text().splitlines())
    assert {row["attacker"] for row in rows if row["gets_certificate"] == "True"} == {"2", "5"}
    assert found["attacks"]["hijack"]["certified"] == pytest.approx(2 / 6)
    assert found["attacks"]["hijack"]["certified_alone"] == 1
