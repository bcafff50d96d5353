import math
import random

import pytest

from testbed.results.intervals import mean_interval, share_interval


@pytest.mark.parametrize(("count", "t"), [(2, 12.706), (6, 2.571), (31, 2.042), (2001, 1.961)])
def test_the_means_interval_has_the_tables_quantile(count, t):
    values = [100 - 1, 100 + 1, *[100] * (count - 2)]
    mean, low, high = mean_interval([*values, None])
    assert (high - low) / 2 == pytest.approx(t * math.sqrt(2 / (count - 1) / count), rel=1e-3)
    assert mean == 100


def test_a_shares_interval_is_clopper_and_pearsons_in_a_large_graph_and_none_for_a_census():
    assert share_interval(10, 100, 10**7) == pytest.approx((0.0490, 0.1762), abs=1e-4)
    assert share_interval(0, 100, 10**7) == pytest.approx((0, 0.0362), abs=1e-4)
    assert share_interval(3, 10, 10) == pytest.approx((0.3, 0.3))


@pytest.mark.parametrize("fooled", [3, 40, 150])
def test_a_shares_interval_covers_the_truth_often_enough(fooled):
    draw, bounds = random.Random(fooled), [share_interval(k, 30, 300) for k in range(31)]
    found = (sum(asn < fooled for asn in draw.sample(range(300), 30)) for _ in range(4000))
    assert sum(bounds[k][0] <= fooled / 300 <= bounds[k][1] + 1e-12 for k in found) >= 0.945 * 4000
