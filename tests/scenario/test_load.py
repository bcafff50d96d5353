import json
from ipaddress import ip_address, ip_network

import pytest
import yaml

from testbed.scenario.load import load, loads
from tests.support import HIJACK, SMALL

EVERYTHING = """\
name: no
seed: 7
topology:
  provider_customer: [[1, 666], [1, 2], [2, 777]]
  peers: [[2, 3]]
  links: [[3, 4]]
  link: {delay: 5ms, loss: 1%}
  per_link: [{between: [2, 1], delay: 0, bandwidth: 10Mbit}]
origins: {777: [198.18.0.0/16]}
prefer: {3: [[3, 2, 777]]}
roas: [{prefix: 198.18.0.0/16, asn: 777, max_length: 16}, {prefix: 100.64.0.0/10, asn: 0}]
defences:
  bnte: {ases: 40%, accept: {price: [1, 2]}}
  idle: {ases: [1, 2]}
events:
  - hijack: {by: 666, prefix: 198.18.0.0/16, path: [666, 777], to: [1]}
  - leak: {by: 3}
    at: 2s
  - announce: {by: 777, prefix: 198.18.3.0/24}
  - withdraw: {by: 777, prefix: 198.18.3.0/24}
  - degrade: {by: 2, loss: 50%}
    hold: 15s
  - fail: {as: 2, silent: true}
  - restore: {as: 2}
  - stop: {by: 666}
watch: [198.18.3.1]
expect:
  - {phase: 1, fooled: none, outcomes: {delivered: all}, routes: {1: {198.18.3.0/24: none}}}
"""


def test_a_resolved_scenario_loads_as_itself():
    scenario = loads(EVERYTHING)
    again = loads(json.dumps(scenario.as_data()))
    assert again.model_dump() == scenario.model_dump()
    assert again.name == "no"
    for each in (scenario, again):
        one = each.topology.impairment(1, 2)
        assert (one.delay, one.loss, one.bandwidth) == (0, 0.01, 1e7)
        assert each.topology.impairment(2, 3).delay == 0.005


@pytest.mark.parametrize(
    "content",
    [
        EVERYTHING.encode("utf-8-sig"),
        EVERYTHING.encode("utf-16"),
        EVERYTHING.encode("utf-16-le"),
        EVERYTHING.encode("utf-16-be"),
        EVERYTHING.encode("utf-32"),
        EVERYTHING.replace("\n", "\r\n").encode(),
        EVERYTHING.replace("666", "AS666").replace("777", "0.777").encode(),
        EVERYTHING.replace("5ms", "5 ms")
        .replace("1%", "1 %")
        .replace("10Mbit", "10 Mbps")
        .encode(),
        EVERYTHING.replace("5ms", "0.005s").replace("15s", "15").encode(),
        f"---\n{EVERYTHING}---\n".encode(),
        json.dumps(yaml.load(EVERYTHING, yaml.BaseLoader), indent="\t").encode(),
    ],
    ids=range(11),
)
def test_files_as_people_save_them(tmp_path, content):
    (tmp_path / "s.yaml").write_bytes(content)
    assert load(tmp_path / "s.yaml").as_data() == loads(EVERYTHING).as_data()


def test_asdot_is_not_a_float():
    scenario = loads("topology: {peers: [[65000.100, 65000.1]]}\norigins: {}")
    assert scenario.graph.ases == (65000 * 65536 + 1, 65000 * 65536 + 100)


def test_json_with_an_escaped_emoji():
    assert loads(json.dumps(yaml.safe_load(SMALL) | {"name": "\U0001f680"})).name == "\U0001f680"


def test_anchors_and_merges():
    events = """events:
      - hijack: &attack {by: 666, prefix: 198.18.3.0/24}
      - hijack: {<<: *attack, by: 3}
    """
    first, second = (event.hijack for event in loads(SMALL + events).events)
    assert (second.by, second.prefix) == (3, first.prefix)


@pytest.mark.parametrize(
    ("text", "watch"),
    [
        (HIJACK, ["198.18.3.1"]),
        (SMALL, ["198.18.0.1"]),
        (HIJACK + "watch: []", []),
        (
            SMALL + "events: [hijack: {by: 666, prefix: [198.18.0.0/16, 198.18.0.0/24]}]",
            ["198.18.1.1", "198.18.0.1"],
        ),
    ],
)
def test_what_is_watched_by_default(text, watch):
    assert list(map(str, loads(text).watch)) == watch


@pytest.mark.parametrize(
    ("given", "timers"),
    [("{}", (60, 180)), ("{hold_time: 9s}", (3, 9)), ("{keepalive: 2}", (2, 6))],
)
def test_one_timer_sets_the_other(given, timers):
    settings = loads(f"{SMALL}settings: {given}").settings
    assert (settings.mrai, settings.keepalive, settings.hold_time) == (0, *timers)


def test_the_time_limit_allows_for_the_timers():
    assert loads(SMALL + "settings: {mrai: 30s}").settings.timeout == 660
    assert loads(SMALL + "events: [fail: {as: 2, silent: true}]").settings.timeout == 240
    assert loads(SMALL + "settings: {mrai: 30s, timeout: 45s}").settings.timeout == 45


def test_a_prefix_for_each_as_avoids_the_scenarios_own():
    text = SMALL.replace("198.18.0.0/16", "100.127.0.0/16") + "settings: {prefix_per_as: true}"
    origins = loads(text).origins
    prefixes = [prefix for held in origins.values() for prefix in held]
    assert sorted(origins) == [1, 2, 3, 666, 777]
    assert sum(a.overlaps(b) for a in prefixes for b in prefixes) == len(prefixes) == 5


def test_a_cut_keeps_the_ases_that_the_scenario_names(tmp_path):
    (tmp_path / "g.txt").write_text("".join(f"1|{n}|-1\n" for n in range(2, 100)))
    (tmp_path / "s.yaml").write_text("""
        topology: {file: g.txt, size: 6, around: 40, peers: [[50, 500]]}
        origins: {77: 198.18.0.0/16}
        events: [leak: {by: 88}]
    """)
    assert load(tmp_path / "s.yaml").graph.ases == (1, 40, 50, 77, 88, 500)


def test_the_seed_fixes_a_generated_graph():
    text = "seed: %d\ntopology: {generator: barabasi-albert, size: 20}\norigins: {}"
    assert loads(text % 1).topology == loads(text % 1).topology != loads(text % 2).topology


def test_a_larger_share_of_defenders_includes_a_smaller():
    text = """
        topology: {generator: barabasi-albert, size: 50}
        origins: {}
        defences: {idle: {ases: %s}}
    """
    few, more, everyone = (loads(text % s).defences["idle"].ases for s in ("10%", "30%", "all"))
    assert (len(few), len(more), len(everyone)) == (5, 15, 50)
    assert set(few) < set(more)


def test_an_ases_own_options_are_laid_over_the_common_ones():
    scenario = loads(f"""{SMALL}defences:
      bnte: {{ases: all, accept: {{price: [1, 2]}}, per_as: {{2: {{accept: {{loss: [0, 9%]}}}}}}}}
    """)
    for each in (scenario, loads(json.dumps(scenario.as_data()))):
        own, other = (each.defences["bnte"].options_of(asn).accept for asn in (2, 3))
        assert (own.price, own.loss, other.price, other.loss) == (
            (1, 2),
            (0, 0.09),
            (1, 2),
            (0, 0.03),
        )


def test_who_holds_and_who_attacks():
    scenario = loads("""
        topology: {provider_customer: [[1, 2], [1, 3], [1, 666]]}
        origins: {1: 198.18.0.0/16, 2: 198.18.2.0/24}
        events:
          - hijack: {by: 666, prefix: 198.18.2.0/25}
          - announce: {by: 3, prefix: 198.18.3.0/24}
          - withdraw: {by: 3, prefix: 198.18.3.0/24}
          - withdraw: {by: 2, prefix: 198.18.2.0/24}
    """)
    in_2, in_3 = ip_address("198.18.2.1"), ip_address("198.18.3.1")
    assert [set(s.holders(in_3)) for s in scenario.situations] == [{1}, {1}, {3}, {1}, {1}]
    assert [set(s.holders(in_2)) for s in scenario.situations] == [{2}, {2}, {2}, {2}, {1}]
    hijacked = scenario.situations[1]
    assert (hijacked.attackers(in_2), hijacked.attackers(in_3)) == ({666}, set())
    assert hijacked.holders(ip_network("100.64.0.0/24")) == set()
