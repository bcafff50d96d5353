import csv
import math
import random
from statistics import fmean

import pytest

from testbed.results.intervals import mean_interval, share_interval
from tests.support import command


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


def covered(shares, size):
    draw, mean = random.Random(size), fmean(shares)
    found = (mean_interval(draw.choices(shares, k=size), True) for _ in range(1000))
    return fmean(low <= mean <= high for _, low, high in found)


@pytest.mark.parametrize("size", [10, 50])
def test_a_mean_shares_interval_allows_for_rare_trials_that_fool_many(size):
    assert covered([0.0] * 70 + [0.001] * 26 + [0.05, 0.1, 0.3, 0.6], size) >= 0.95


def test_a_mean_of_zeros_and_ones_has_clopper_and_pearsons_interval():
    assert mean_interval([1] * 10 + [0] * 90, True) == pytest.approx((0.1, 0.049, 0.1762), abs=1e-3)


@pytest.mark.long
def test_it_keeps_its_promise_on_a_real_sweep(data, tmp_path):
    (tmp_path / "s.yaml").write_text(f"""
scenario:
  topology: {{file: {data}/caida/20240601.as-rel2.txt.bz2}}
  origins: {{$victim: 198.18.0.0/16}}
  roas: origins
  defences: {{rov: {{ases: 90%, except: $attacker}}}}
  events: [hijack: {{by: $attacker, prefix: 198.18.0.0/16}}]
vary: {{$attacker: random stub, $victim: random stub}}
repeats: 400
""")
    assert command("sweep", "s.yaml", "--engine=model", "--out=o", cwd=tmp_path).returncode == 0
    rows = csv.DictReader((tmp_path / "o/trials.csv").read_text().splitlines())
    shares = [float(row["fooled_share"]) for row in rows if row["phase"] == "1"]
    assert min(covered(shares, 10), covered(shares, 50)) >= 0.93
