import random
import re

import pytest

from testbed.experiments.sweeps.design import read_design, trials
from testbed.inputs.errors import BadInput
from testbed.results.sweep_folder import Store, TrialFiles
from testbed.results.sweep_tables import estimate
from testbed.scenario.load import loads
from tests.support import HIJACK, ROOT

(EXAMPLE,) = re.findall(r"```yml\n(.*?)```", (ROOT / "docs/sweeps.md").read_text(), re.DOTALL)


def planned(tmp_path, text):
    (tmp_path / "base.yaml").write_text(HIJACK)
    (tmp_path / "s.yaml").write_text(text)
    return list(trials(*read_design(tmp_path / "s.yaml")))


def test_points_are_compared_on_one_graph_and_the_same_draws(tmp_path):
    every = planned(tmp_path, EXAMPLE)
    assert len(every) == 80
    assert len({str(trial.scenario["topology"]) for trial in every}) == 1
    draws = {(trial.repeat, *trial.drawn.values()) for trial in every}
    assert len(draws) == 10 < len({asn for _, *ases in draws for asn in ases}) + 5
    for trial in every:
        attacker, victim = trial.drawn.values()
        ases = trial.scenario["defences"]["rov"]["ases"]
        assert (trial.scenario["events"][0]["hijack"]["by"], [*trial.scenario["origins"]]) == (
            attacker,
            [str(victim)],
        )
        assert attacker not in (victim, *ases)
        assert (
            len(ases)
            == {"0%": 0, "25%": 5, "50%": 10, "100%": 19}[trial.point["defences.rov.ases"]]
        )


def test_a_draw_leaves_out_the_ases_that_have_a_part(tmp_path):
    vary = "{'events[0].hijack.by': $a, $a: random stub}"
    every = planned(tmp_path, f"scenario: base.yaml\nvary: {vary}\nrepeats: 20")
    assert {trial.drawn["$a"] for trial in every} == {3, 666}


def test_one_cut_holds_all_that_any_point_names(tmp_path):
    text = """
        scenario:
          topology: {file: youtube-2008.as-rel, size: 12}
          origins: {36561: 198.18.0.0/16}
          defences: {rov: {ases: [2914]}}
          events: [hijack: {by: $a, prefix: 198.18.3.0/24}]
        vary: {$a: [17557, 3333], settings.mrai: 2, settings: {probes: 3}}
    """
    first, second = (trial.scenario for trial in planned(tmp_path, text))
    assert first["topology"] == second["topology"]
    assert (first["settings"]["mrai"], first["settings"]["probes"]) == ("2s", 3)


def test_any_value_can_be_varied(tmp_path):
    vary = "{'events[0].hijack.by': [1, 3], settings.mrai: [0, 5s]}"
    every = [each.scenario for each in planned(tmp_path, f"scenario: base.yaml\nvary: {vary}")]
    got = [(each["events"][0]["hijack"]["by"], each["settings"]["mrai"]) for each in every]
    assert got == [(1, "0s"), (1, "5s"), (3, "0s"), (3, "5s")]


@pytest.mark.parametrize(("strategy", "ases"), [("largest", {1, 2}), ("smallest", {3, 666, 777})])
def test_a_share_can_be_taken_by_degree(strategy, ases):
    text = HIJACK + f"defences: {{rov: {{ases: {20 * len(ases)}%, strategy: {strategy}}}}}"
    assert set(loads(text).defences["rov"].ases) == ases


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("vary: {'events[0].hijack.by': [1, 9]}", r"with events\[0\].hijack.by = 9: .*AS 9 is not"),
        ("vary: {'events[4].hijack.by': 1}", "has no '4' there"),
        ("vary: {setings.mrai: 1}", "did you mean settings"),
        ("vary: {$who: 1}", r"\$who is nowhere"),
        ("vary: {seed: []}", "s.yaml:2: vary.seed: the list is empty"),
        ("vary: {seed: [1, 2]}\nrepeats: 100000", "over the limit"),
        ("vary: {seed: [1, 2, 1]}", "seed has '1' twice"),
        ("vary: {topology.file: x}", "with topology.file = x: topology.*x"),
        ("repeat: 3", "s.yaml:2: repeat: unknown key"),
    ],
)
def test_mistakes_are_found_before_anything_runs(tmp_path, text, message):
    with pytest.raises(BadInput, match=message):
        planned(tmp_path, f"scenario: base.yaml\n{text}")


def test_the_interval_is_between_the_tabulated_order_statistics():
    assert [estimate(range(1, n + 1))[2:] for n in (5, 6, 10, 20, 100)] == [
        (None, None),
        (1, 6),
        (2, 9),
        (6, 15),
        (40, 61),
    ]
    assert estimate([None, 3, 1]) == (2, 2, None, None)
    draw = random.Random(1)
    found = [estimate(draw.expovariate(0.693147) for _ in range(15)) for _ in range(2000)]
    assert 0.95 < sum(each.low < 1 < each.high for each in found) / 2000 < 0.98


def test_a_folder_is_taken_up_only_by_the_same_or_a_longer_sweep(tmp_path):
    every, folder = planned(tmp_path, "scenario: base.yaml\nrepeats: 3"), tmp_path / "out"
    store = Store(folder, every[:2], force=False)
    store.add(1, TrialFiles({}, "it broke"))
    with pytest.raises(BadInput, match="another sweep is writing"):
        Store(folder, every, force=True)
    store.close()
    with pytest.raises(BadInput, match="holds another sweep"):
        Store(folder, every[1:], force=False)
    for force in (False, True):
        store = Store(folder, every, force)
        assert [store.has(number) for number in (1, 2)] == [not force, False]
        store.close()
