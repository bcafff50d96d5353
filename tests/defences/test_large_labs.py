"""Waits that grow with the lab on the wall clock, where its ASes share one host's CPUs."""

import json

import pytest

from testbed import loads
from testbed.defences.next_hop.options import TICK_S


def config(size, name, *others, clock="wall"):
    written = {
        "topology": {"generator": "barabasi-albert", "size": size},
        "origins": {},
        "settings": {"clock": clock},
        "defences": {each: {"ases": "all"} for each in (name, *others)},
    }
    return loads(json.dumps(written)).setups[name].configs()[1]


@pytest.mark.parametrize(("size", "patience_s"), [(10, 1), (100, 1), (500, 11)])
def test_a_monitor_waits_longer_among_many(size, patience_s):
    assert config(size, "coism").knowledge.patience_s == pytest.approx(patience_s)


@pytest.mark.parametrize(
    ("size", "others", "gap_s"), [(100, ["airs"], 0.4), (500, [], 2.4), (500, ["airs"], 10.4)]
)
def test_next_hop_outlasts_the_stale_routes_of_a_large_lab(size, others, gap_s):
    assert config(size, "next_hop", *others).gap * TICK_S == pytest.approx(gap_s)


def test_on_the_labs_clock_size_costs_no_patience():
    assert config(500, "coism", clock="lab").knowledge.patience_s == 1
    assert config(500, "next_hop", "airs", clock="lab").gap == 1
