"""AIRS and CoISM on real routers."""

import json
import sys

import pytest

from testbed.inputs.shipped import shipped
from testbed.scenario.load import load
from tests.support import inside, outcomes, paths

pytestmark = pytest.mark.lab

SUBS = [f"198.18.{n}.0/24" for n in range(1, 21)]
TIERED = """
    topology: {generator: tiered, tiers: [2, 5, 13], link: {delay: 3ms}}
    origins: {20: 198.18.0.0/16}
"""


@pytest.mark.parametrize(
    "attacker",
    [pytest.param(19, marks=pytest.mark.long), 3],
    ids=["a stub", "its victim's provider"],
)
@pytest.mark.long
def test_after_twenty_hijacks_a_forged_origin_fools_nobody_and_honest_routes_stay(play, attacker):
    text = f"""{TIERED}
    settings: {{prefix_per_as: true}}
    watch: 198.18.200.1
    events:
      - hijack: {{by: {attacker}, prefix: {SUBS}}}
      - stop: {{by: {attacker}}}
      - hijack: {{by: {attacker}, prefix: 198.18.200.0/24, path: [{attacker}, 20]}}
    """
    plain = play(text).phases
    result = play(text + "defences: {airs: {ases: all, per_as: {1: {slander: 4}}}}")
    assert len(plain[3].fooled["198.18.200.1"]) >= 18
    for phase in result.phases:
        assert phase.converged
        for asn, table in plain[0].routes.items():
            assert asn == attacker or phase.routes[asn] == table
    # No defence of routes saves the packets that an honest route takes through the attacker.
    crossing = [asn for asn, path in paths(plain[0]).items() if attacker in path[1:]]
    assert list(result.phases[3].fooled["198.18.200.1"]) == crossing
    assert bool(crossing) == (attacker == 3)
    airs = result.defences["airs"]
    assert (airs["collateral"], airs["bogus_routes_held"] > 20) == ([], True)
    assert {asn for counters in airs["counters"].values() for asn in counters} == {"1"}
    assert min(known["4"] for by, known in airs["reputations"].items() if by != "4") >= 0.5


def test_an_unconfirmed_route_is_collateral_until_the_window_has_passed(play):
    result = play(f"""
        topology: {{provider_customer: [[1, 666], [666, 9], [1, 777]]}}
        origins: {{777: 198.18.0.0/16, 9: 198.19.0.0/24}}
        watch: 198.19.0.1
        defences: {{airs: {{ases: [1], window: 8s, cache: 1s}}}}
        events: [hijack: {{by: 666, prefix: {SUBS[:3]}}}, {{stop: {{by: 666}}, hold: 9s}}]
    """)
    assert [outcomes(phase)[777] for phase in result.phases] == [
        "delivered",
        "dropped",
        "delivered",
    ]
    (held,) = result.defences["airs"]["collateral"]
    assert (held["by"], held["path"]) == (1, [666, 9])
    assert held["until"] - held["t"] > 7


def test_coism_clears_a_hijack_within_5_s(play):
    text = TIERED + "    events: [hijack: {by: 8, prefix: [198.18.0.0/16, 198.18.3.0/24]}]\n    "
    assert all(play(text).phases[1].fooled.values())
    result = play(text + "defences: {coism: {ases: all}}")
    start, hijack = result.phases
    assert (start.alarms, any(hijack.fooled.values())) == ((), False)
    assert hijack.convergence_s < 5
    assert {**hijack.routes, 8: None} == {**start.routes, 8: None}
    for attack in result.defences["coism"]["attacks"]:
        assert list(attack["informed_s"]) == list(map(str, attack["infected"]))
        assert attack["infected"] + attack["immune"]


@pytest.mark.long
def test_over_related_attacks_coism_sends_far_less_than_flooding(play):
    # Policy keeps a peer's routes among AS 3 and its customers, so at most 3 of 20 need a notice.
    links = [[1, asn] for asn in range(2, 17)] + [[2, 777], [3, 31], [3, 32]]
    spent = {}
    for scheme in ("coism", "flooding"):
        result = play(f"""
            topology: {{provider_customer: {links}, peers: [[3, 666]]}}
            origins: {{777: 198.18.0.0/16}}
            defences: {{coism: {{ases: all, scheme: {scheme}}}}}
            events: {[{"hijack": {"by": 666, "prefix": prefix}} for prefix in SUBS[:4]]}
        """)
        assert not any(ases for phase in result.phases for ases in phase.fooled.values())
        later = result.defences["coism"]["per_phase"][2:]
        spent[scheme] = sum(each["messages"] - 2 * each["requests_received"] for each in later)
    assert spent["coism"] < spent["flooding"] / 2


def test_ases_are_infected_immune_or_isolated(play):
    result = play("""
        topology: {provider_customer: [[1, 5], [2, 1], [3, 2], [3, 4], [3, 6], [4, 7]]}
        origins: {6: 198.18.0.0/16}
        defences: {coism: {ases: [3, 4]}}
        events: [hijack: {by: 5, prefix: 198.18.3.0/24}]
    """)
    (attack,) = result.defences["coism"]["attacks"]
    assert [attack[kind] for kind in ("infected", "immune", "isolated")] == [[1, 2], [3], [4, 6, 7]]
    assert result.phases[1].fooled == {"198.18.3.1": (1, 2)}


RUDE = """
import socket, sys, time
own, *others = sys.argv[1:]
held = []
for other in others:
    for data in (b"", b"\\xff" * 10, b"\\xff" * 16 + b"\\xff\\xff\\xf0", bytes(range(256)) * 9):
        held.append(socket.create_connection((other, 2179), 5, (own, 0)))
        held[-1].sendall(data)
time.sleep(0.5)
"""


def test_faulty_agents_stall_nobody(lab):
    faults = "per_as: {3: {agent: silent}, 4: {agent: slow}, 5: {agent: garbage}}"
    with lab(f"""
        topology:
          provider_customer: [[1, 666], [1, 2], [2, 777], [1, 3], [1, 4], [1, 5], [3, 777],
                              [4, 777], [5, 777]]
        origins: {{777: 198.18.0.0/16}}
        defences: {{airs: {{ases: all, {faults}}}, coism: {{ases: all, {faults}}}}}
        events: [hijack: {{by: 666, prefix: 198.18.3.0/24, path: [666, 777]}}]
    """) as run:
        addresses = [run.plan.routers[asn].address[4] for asn in (666, 1, 2, 777)]
        inside(run, 666, sys.executable, "-c", RUDE, *addresses)
        start, hijack = run.play().phases
    assert (start.converged, hijack.converged, hijack.warnings) == (True, True, ())
    assert [outcomes(start)[asn] for asn in (1, 2, 666)] == ["delivered"] * 3
    assert hijack.fooled == {"198.18.3.1": ()}
    assert {alarm.about for alarm in (*start.alarms, *hijack.alarms)} == {5, 666}


@pytest.mark.long
def test_all_five_defences_leave_honest_routes_as_they_are_through_a_hubs_failure(play):
    written = load(shipped("scenarios") / "five-defences.yaml").as_data()
    del written["expect"]
    written["events"] = [{"fail": {"as": 4}}, {"restore": {"as": 4}}]
    plain, defended = (
        play(json.dumps(each)).phases for each in (written | {"defences": {}}, written)
    )
    assert defended[0].routes == defended[2].routes == plain[0].routes
    assert [phase.alarms for phase in defended] == [()] * 3
