"""Signed updates between real routers."""

import json
import subprocess

import pytest

from testbed.bgp.relationships import Role
from testbed.results.run_folder import read_forwarding
from testbed.scenario.load import loads
from tests.lab.gates.test_gates import best_paths, vtysh
from tests.support import eventually, outcomes, paths

pytestmark = pytest.mark.lab

TWO_ALLIANCES = "topology: {file: two-alliances.as-rel}\norigins: {777: 198.18.0.0/16}\n"
V4, V6 = "198.18.0.0/16", "2001:db8::/32"


@pytest.mark.parametrize(
    "topology",
    [
        {"generator": "tiered", "tiers": [3, 5, 10]},
        pytest.param({"generator": "barabasi-albert", "size": 18}, marks=pytest.mark.long),
        pytest.param({"file": "youtube-2008.as-rel"}, marks=[pytest.mark.alone, pytest.mark.long]),
    ],
    ids=["tiered", "BA", "CAIDA"],
)
def test_honest_routes_are_plain_bgps_and_no_forgery_fools_anybody(play, topology):
    defences = {"dttm": {"ases": "all"}}
    bare = loads(json.dumps({"topology": topology, "origins": {}, "defences": defences}))
    graph, hubs = bare.graph, bare.setups["dttm"].rings.adjacent
    stubs = [a for a in graph.ases if a not in hubs and not graph.having_role(a, Role.CUSTOMER)]
    attacker = max(stubs, key=lambda asn: len(graph.having_role(asn, Role.PROVIDER)))
    victim = next(asn for asn in stubs[::-1] if asn not in (attacker, *graph.neighbours(attacker)))
    common = {
        "topology": topology,
        "origins": {victim: [V4, V6]},
        "settings": {"prefix_per_as": True},
        "watch": ["198.18.3.1", "2001:db8::1"],
    }
    prepend = {"announce": {"by": victim, "prefix": [V4, V6], "path": [victim] * 3}}

    def hijack(prefix=(V4, V6), **more):
        return {"hijack": {"by": attacker, "prefix": prefix, **more}}

    plain = play(json.dumps(common | {"events": [prepend, hijack()]})).phases
    real = plain[1].routes[attacker][V4]
    attacks = [
        hijack(),
        *(hijack(path=[attacker, victim], evidence=e) for e in ("sign", "strip", "replay")),
        hijack(path=[attacker, 64999]),
        hijack(path=real[:-2], evidence="replay"),  # as it was before the prepending
        hijack(path=[attacker, *real[2:]], evidence="splice"),
        hijack("198.18.3.0/24", path=real, evidence="replay"),
    ]
    signed = play(json.dumps(common | {"events": [prepend, *attacks], "defences": defences})).phases
    assert all(plain[2].fooled.values())
    for without, within in zip(plain[:2], signed, strict=False):
        assert (within.routes, within.alarms, within.warnings) == (without.routes, (), ())
    for phase in signed[2:]:
        assert phase.converged
        assert not any(phase.fooled.values())
        assert {alarm.about for alarm in phase.alarms} == {attacker}
        others = {asn: table for asn, table in phase.routes.items() if asn != attacker}
        assert others == {asn: plain[1].routes[asn] for asn in others}


def test_corrupt_evidence_costs_only_its_route_and_keys_stay_secret(lab):
    ways = [f"{code} {how}" for code in (248, 249) for how in ("flip", "cut", "empty", "noise")]
    spoiled = {f"198.18.{at}.0/24": f"spoil {way}" for at, way in enumerate(ways)}
    spoiled["2001:db8::/48"] = "spoil 249 flip"
    scenario = {
        "topology": {"provider_customer": [[1, 2], [2, 777]]},
        "origins": {777: [*spoiled, "198.19.0.0/24"]},
        "defences": {"meddler": {"ases": [777], "exports": spoiled}, "dttm": {"ases": [1, 777]}},
    }
    with lab(json.dumps(scenario), logs=True) as run:
        (start,) = run.play().phases
    assert list(start.routes[1]) == ["198.19.0.0/24"]
    assert sorted(alarm.evidence["prefix"] for alarm in start.alarms) == sorted(spoiled)
    assert (start.sessions_down, start.warnings) == ((), ())
    for file in (path for path in run.folder.rglob("*") if path.is_file()):
        assert not any(word in file.read_text() for word in ("PRIVATE", "Config(", "\\x"))


BIRD = """
router id {ports[1].address[4]};
protocol device {{}}
template bgp plain {{
  local as 2;
  connect delay time 1;
  ipv4 {{ import all; export all; }};
}}
protocol bgp one from plain {{ neighbor {ports[1].gateway[4]} as 1; passive; }}
protocol bgp origin from plain {{ neighbor {ports[777].gateway[4]} as 777; }}
"""


def tshark(pcap, *options):
    line = ["tshark", "-r", pcap, *options]
    return subprocess.run(line, check=True, capture_output=True, text=True).stdout


def test_evidence_survives_plain_frr_and_bird_and_tshark_decodes_it(lab, tmp_path):
    with lab(
        f"""
        topology: {{provider_customer: [[1, 2], [2, 777]]}}
        origins: {{777: [{V4}, "{V6}"], 2: 198.19.0.0/24}}
        defences: {{dttm: {{ases: [1, 777], unsigned: refuse}}}}
        """,
        pcap=True,
    ) as run:
        assert run.play().phases[0].routes[1] == {V4: (1, 2, 777), V6: (1, 2, 777)}
        vtysh(run, 2, "configure terminal", "no router bgp 2")
        eventually(lambda: not best_paths(run, 1))
        (tmp_path / "bird.conf").write_text(BIRD.format(ports=run.plan.routers[2].ports))
        files = ["-c", f"{tmp_path}/bird.conf", "-s", "/run/bird"]
        bird = subprocess.Popen(run.command(2, ["/usr/sbin/bird", "-f", *files]))
        eventually(lambda: best_paths(run, 1) == {V4: "2 777"})
    bird.wait(30)
    for pcap in (run.folder / "pcap").iterdir():
        field = ("-T", "fields", "-e", "bgp.update.path_attribute.type_code")
        assert tshark(pcap, "-Y", "bgp.type == 2", *field).count("248,249") >= 3
        assert not tshark(pcap, "-Y", "bgp && (_ws.malformed || _ws.expert.severity == error)")


def switches(result, hub):
    found = result.defences["dttm"]["recoveries"]
    return {
        each["by"]: (each["outcome"], each["backup"], each["passed_over"])
        for each in found
        if each["hub"] == hub
    }


@pytest.mark.long
def test_a_dead_backup_is_passed_over_and_the_loss_is_counted(lab):
    with lab(f"""{TWO_ALLIANCES}
settings: {{hold_time: 3s}}
defences: {{dttm: {{ases: all}}}}
events: [fail: {{as: 12}}, fail: {{as: 11, silent: true}}]
""") as run:
        result = run.play()
    _, first, second = result.phases
    assert paths(first)[121] == [121, 11, 1, 2, 21, 777]
    assert switches(result, 11)[111] == ("switched", 1, [12])
    assert [asn for asn, fate in outcomes(second).items() if fate != "delivered"] == [11, 12]
    assert (paths(second)[111], paths(second)[121][1]) == ([111, 1, 2, 21, 777], 1)
    flows = second.outages["198.18.0.1"]
    assert (flows[13].lost, flows[13].regained_s, flows[11].regained_s) == (0, 0, None)
    rerouted = {r.asn: r.t - second.began_s for r in read_forwarding(run.folder, 2)}
    # Each has its own hold timer and its own wait in FRR, so any of them can be the last.
    for asn in (111, 112, 121):
        flow = flows[asn]
        # The hold timer, then a second's patience with the dead backup.
        assert flow.regained_s > 3
        assert 3 < rerouted[asn] <= second.convergence_s + 0.001
        assert flow.regained_s == pytest.approx(rerouted[asn], abs=0.1)
        assert 0.8 < flow.lost * flow.interval_s / flow.regained_s <= 1.02
    assert {(1, 111), (11, 121)} <= {link.between for link in result.added_links if link.spare}
    assert [(p.converged, p.alarms, p.warnings) for p in result.phases] == [(True, (), ())] * 3


def test_a_failed_link_is_not_a_failed_hub(play):
    events = (
        "events: [fail: {link: [12, 121]}, restore: {link: [12, 121]}, fail: {link: [1, 11]}]\n"
    )
    plain = play(TWO_ALLIANCES + events)
    signed = play(TWO_ALLIANCES + events + "defences: {dttm: {ases: all}}")
    for without, within in zip(plain.phases, signed.phases, strict=True):
        assert (within.converged, within.alarms, within.warnings) == (True, (), ())
        assert (within.routes, within.sessions_down) == (without.routes, without.sessions_down)
    assert {outcome for outcome, *_ in switches(signed, 1).values()} == {"declined"}
    assert switches(signed, 12) == {121: ("declined", 11, [])}


def test_a_backup_that_was_a_customer_becomes_the_provider(play):
    _, failed, restored = play("""
        topology: {provider_customer: [[9, 1], [9, 777], [1, 2], [2, 3], [1, 4]]}
        origins: {777: [198.18.0.0/16, "2001:db8::/32"], 4: 198.19.0.0/16}
        defences: {dttm: {ases: all, leaders: {9: [777], 1: []}, hubs: [3], k: 1}}
        events: [fail: {as: 1}, restore: {as: 1}]
    """).phases
    assert paths(failed)[2] == paths(failed, "2001:db8::1")[2] == [2, 3, 9, 777]
    assert paths(failed, "198.19.0.1")[777] == [777, 9, 3, 4]
    assert paths(restored)[3] == [3, 2, 1, 9, 777]


def test_the_papers_delays_add_to_convergence_and_schemes_compose(play):
    chain = (
        "topology: {provider_customer: [[1, 2], [2, 3], [3, 777]]}\norigins: {777: 198.18.0.0/16}"
    )
    defences = "{bnte: {ases: all}, ttm: {ases: all}, sbgp: {ases: all, delays: paper}}"
    result = play(f"{chain}\ndefences: {defences}")
    (start,) = result.phases
    assert (start.routes[1], start.alarms) == ({V4: (1, 2, 3, 777)}, ())
    total = result.defences["sbgp"]["total"]
    assert (total["signatures"], total["verifications"]) == (4, 2 + 3 + 4)
    assert start.convergence_s > 4 * 0.05 + 4 * 0.0255 + 9 * 0.031


def replay(*path):
    return {"hijack": {"by": 666, "prefix": V4, "path": [666, *path, 777], "evidence": "replay"}}


WITHDRAW = {"withdraw": {"by": 777, "prefix": V4}}
REPLAYS = {
    "held already": ([[1, 2], [2, 777], [2, 666]], [replay(2), WITHDRAW]),
    "moved to another origin": (
        [[1, 777], [1, 5], [777, 666]],
        [{"announce": {"by": 5, "prefix": V4}}, WITHDRAW, replay()],
    ),
    "lost by an AS that does not sign": (
        [[1, 2], [2, 9], [9, 777], [2, 666], [1, 777]],
        [{"fail": {"link": [9, 777]}}, replay(2, 9)],
    ),
    "withdrawn in transit": (
        [[1, 777], [1, 2], [666, 2]],
        [{"leak": {"by": 2}}, {"stop": {"by": 2}}, replay(2, 1)],
    ),
}


@pytest.mark.parametrize("case", REPLAYS)
def test_a_route_that_has_gone_is_refused(play, case):
    links, events = REPLAYS[case]
    links = [*links, [1, 3], [3, 666], [3, 4]]
    signers = sorted({asn for link in links for asn in link} - {9})
    scenario = {"topology": {"provider_customer": links}, "origins": {777: V4}, "events": events}
    last = play(json.dumps(scenario | {"defences": {"sbgp": {"ases": signers}}})).phases[-1]
    assert not {3, 4} & {*last.fooled["198.18.0.1"]}
    assert [(alarm.by, alarm.about) for alarm in last.alarms if "replayed" in alarm.reason] == [
        (3, 666)
    ]


def test_all_routes_return_with_the_hub(play):
    start, _, restored = play("""
        topology: {generator: tiered, tiers: [2, 5, 9], link: {delay: 10ms}}
        origins: {16: 198.18.0.0/16}
        watch: 198.18.0.1
        settings: {prefix_per_as: true}
        defences: {dttm: {ases: all}}
        events: [fail: {as: 1}, restore: {as: 1}]
    """).phases
    assert (restored.converged, restored.routes, restored.alarms) == (True, start.routes, ())
