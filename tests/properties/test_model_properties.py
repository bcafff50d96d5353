"""The model equals the lab, and a cut equals the whole."""

import pytest

import testbed
from testbed.experiments.computed import compute
from testbed.experiments.sample import SampledGraph
from tests.properties.cases import LONG_SEEDS, seeds
from tests.properties.rules import OPTIONS, computable, of_ases


@pytest.mark.lab
@seeds(quick=range(1, len(OPTIONS), 2))
def test_the_model_equals_the_lab(seed):
    case, model = computable(seed, (2, 3, 3))
    link = {"delay": case.draw.choice(("0ms", "0ms", "5ms"))}
    settings = {"mrai": int(seed % 7 == 3), "ases_per_process": 8}
    lab = testbed.run_scenario(case.scenario({"link": link}, settings=settings))
    assert of_ases(model, case.graph.ases) == of_ases(lab, case.graph.ases)
    for computed, measured in zip(model.phases, lab.phases, strict=True):
        # A standing leak may let out a passing route of a later phase, which the model has not.
        passing = {
            each
            for each in computed.unsent
            if each.attack == "leak" and "leak" not in computed.name
        }
        assert [(a.phase, a.fooled) for a in computed.attacks] == [
            (a.phase, a.fooled) for a in measured.attacks
        ]
        assert {*computed.unsent} - passing <= {*measured.unsent} <= {*computed.unsent}
    for key in ("attackers", "holders", "tally", "sessions_down"):
        assert [getattr(p, key) for p in model.phases] == [getattr(p, key) for p in lab.phases]


@pytest.mark.parametrize("links", ["likely", "all"])
@seeds(quick=range(40))
def test_a_cut_equals_the_whole(seed, links):
    case, whole = computable(seed, (3, 10, 30, 80))
    part = SampledGraph(case.scenario({"sample": 6, "sample_links": links})).part
    assert len(part.graph) < len(case.graph) / 2
    assert of_ases(compute(part), part.graph.ases) == of_ases(whole, part.graph.ases)


def leaves_links_out(scenario):
    return SampledGraph(scenario).facts()["cut"].links_left_out > 0


@pytest.mark.lab
@seeds(quick=range(3))
def test_the_routers_of_a_lean_cut_have_the_routes_of_the_whole(seed):
    topology = {"sample": 3, "link": {"delay": f"{5 * (seed % 2)}ms"}}
    cases = (computable(seed + LONG_SEEDS * attempt, (3, 10, 30, 80)) for attempt in range(5))
    case, whole = next(each for each in cases if leaves_links_out(each[0].scenario(topology)))
    settings = {"ases_per_process": 12, "mrai": int(seed % 7 == 3)}
    lab = testbed.run_scenario(case.scenario(topology, settings=settings))
    ases = lab.phases[0].routes
    assert of_ases(lab, ases) == of_ases(whole, ases)
    assert (lab.cut.links_added, lab.cut.links_left_out > 0) == ((), True)
    assert all(p.against_model.agreed == p.against_model.ases == len(ases) for p in lab.phases)
