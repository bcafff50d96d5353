"""What detectors expect of a collector's files."""

import json

import pytest

import testbed

pytestmark = pytest.mark.lab


def test_an_ipv6_next_hop_is_one_address_and_a_signed_route_is_plain(tmp_path):
    scenario = testbed.loads("""
        topology: {provider_customer: [[1, 2], [2, 777]]}
        origins: {777: [198.18.0.0/16, "2001:db8:100::/40"]}
        defences: {bgpsec: {ases: all}}
        collector: {peers: [1]}
    """)
    testbed.run_scenario(scenario, tmp_path, report=False)
    lines = map(json.loads, (tmp_path / "collector/ris-live.jsonl").read_text().splitlines())
    hops = [each["next_hop"] for line in lines for each in line["data"].get("announcements", ())]
    assert (sorted(":" in hop for hop in hops), "," in "".join(hops)) == ([False, True], False)
    for name in (
        "updates.mrt",
        "rib.mrt",
    ):  # a signature alone takes 70 bytes, for each of two hops
        assert 0 < (tmp_path / "collector" / name).stat().st_size < 2 * 2 * 70 + 100
