import numpy as np
import pytest

from testbed.defences.coism.options import CoismOptions
from testbed.experiments.papers.coism import curves
from testbed.experiments.papers.coism_in_memory import Workload, share


@pytest.mark.parametrize("scheme", ["coism", "flooding"])
@pytest.mark.parametrize("subjects", [3, None])
def test_reading_notices_late_changes_nothing(scheme, subjects):
    workload, options = Workload(25, subjects, ases=30, rounds=4), CoismOptions(scheme=scheme)
    late, eager = share(workload, options), share(workload, options, eagerly=True)
    for name, counts in vars(late).items():
        assert counts.sum()
        assert np.array_equal(counts, vars(eager)[name]), name


def test_coism_learns_and_the_baselines_do_not():
    workload = Workload(60, 10, ases=100)
    last = {scheme: curves(workload, scheme)[-1][4:] for scheme in ("coism", "flooding", "irv")}
    coverage, _, overhead, warned, validated, _ = zip(*last.values(), strict=True)
    assert coverage[0] > 0.9
    assert coverage[1:] == (pytest.approx(0.5, abs=0.06),) * 2
    assert overhead[0] < 0.6 * overhead[1]
    assert (warned, validated[0]) == ((100, 100, 0), 100)
    assert validated[2] < 90
