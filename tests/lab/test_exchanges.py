"""Exchanges and their route servers."""

import pytest

import testbed
from tests.support import command, inside, outcomes, paths

EXCHANGE = """
topology:
  provider_customer: [[1, 2], [1, 3], [1, 4], [1, 666], [2, 777], [9, 666], [9, 2]]
  ixps: [{asn: 64500, members: [2, 3, 4, 666]}]
origins: {777: [198.18.0.0/16, "2001:db8::/40"]}
"""
ENGINES = [pytest.param("lab", marks=pytest.mark.lab), "model"]


@pytest.mark.lab
def test_the_server_is_in_no_path_and_forwards_no_packet(lab):
    with lab(EXCHANGE) as run:
        (start,) = run.play().phases
        assert inside(run, 64500, "cat", "/proc/sys/net/ipv4/ip_forward") == "0\n"
        assert "198.18.0.0/16" not in inside(run, 64500, "ip", "route")
    assert [paths(start, address)[3] for address in start.traffic] == [[3, 2, 777]] * 2
    assert start.routes[3]["2001:db8::/40"] == (3, 2, 777)
    assert start.sender(3, "198.18.0.0/16") == 64500
    assert 64500 not in outcomes(start)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("defence", "fooled"),
    [
        ("{}", (3, 4)),
        ("{otc: {ases: [64500, 1]}}", ()),
        ("{aspa: {ases: [64500], publishers: all}}", ()),
    ],
)
def test_a_leak_to_the_server_reaches_the_members_unless_it_filters(engine, defence, fooled):
    text = f"""
topology:
  provider_customer: [[1, 3], [1, 4], [1, 666], [1, 777]]
  ixps: [{{asn: 64500, members: [3, 4, 666]}}]
origins: {{777: 198.18.0.0/16}}
defences: {defence}
events: [leak: {{by: 666, to: 64500}}]
"""
    leaked = testbed.run_scenario(testbed.loads(text), engine=engine).phases[1]
    assert (leaked.fooled, leaked.unsent) == ({"198.18.0.1": fooled}, ())


@pytest.mark.parametrize("engine", ENGINES)
def test_a_member_that_refuses_the_servers_best_route_is_offered_no_other(engine):
    """Path hiding, of RFC 7947, section 2.3.1."""
    more = "roas: origins\ndefences: {rov: {ases: [3, 1]}}\n"
    more += "events: [hijack: {by: 666, prefix: 198.18.0.0/16}]"
    attack = testbed.run_scenario(testbed.loads(EXCHANGE + more), engine=engine).phases[1]
    assert [paths(attack)[asn] for asn in (3, 4)] == [[3, 1, 2, 777], [4, 666]]


@pytest.mark.parametrize(
    ("engine", "bird"),
    [*(pytest.param("lab", b, marks=pytest.mark.lab) for b in ("[]", "[64500]")), ("model", "[]")],
)
def test_no_export_passes_the_server_and_stops_at_the_members(engine, bird):
    event = "announce: {by: 4, prefix: 198.19.0.0/16, to: 64500, communities: no-export}"
    text = f"{EXCHANGE}routers: {{bird: {{ases: {bird}}}}}\nevents: [{event}]"
    routes = testbed.run_scenario(testbed.loads(text), engine=engine).phases[1].routes
    assert {asn for asn in routes if "198.19.0.0/16" in routes[asn]} == {4, 64500, 2, 3, 666}


def test_compare_leaves_out_the_defences_that_cannot_run_there(tmp_path):
    options = "--engine=model", "--attacks=sub-prefix", "--repeats=1", "--out", tmp_path
    done = command("compare", "route-server", *options)
    assert done.returncode == 0, done.stderr
    assert ("rov+aspa" in done.stdout, "sbgp" in done.stdout) == (True, False)


@pytest.mark.lab
@pytest.mark.parametrize("seed", range(4))
def test_a_silent_port_loses_its_session_and_gets_it_back(play, seed):
    events = "events: [fail: {link: [2, 64500], silent: true}, restore: {link: [2, 64500]}]"
    _, failed, restored = play(
        f"{EXCHANGE}seed: {seed}\nsettings: {{hold_time: 3s}}\n{events}"
    ).phases
    assert ([each.between for each in failed.sessions_down], paths(failed)[3]) == (
        [(2, 64500)],
        [3, 1, 2, 777],
    )
    assert failed.convergence_s > 1.5
    assert (restored.sessions_down, paths(restored)[3]) == ((), [3, 2, 777])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("events: [hijack: {by: 64500, prefix: 198.18.3.0/24}]", "AS 64500 is a route server"),
        ("events: [leak: {by: 666, to: 3}]", "only through route server 64500"),
        ("events: [hijack: {by: 3, prefix: 198.18.3.0/24, path: [3, 64500]}]", "is in no path"),
        ("expect: {fooled: [64500]}", "has no traffic"),
        ("defences: {dttm: {ases: all}}", "cannot run in a topology with exchanges"),
        ("defences: {provider_cone: {ases: [64500]}}", "needs its AS in the path"),
    ],
)
def test_what_makes_no_sense_at_an_exchange_is_refused(keys, message):
    with pytest.raises(testbed.BadInput, match=message):
        testbed.loads(EXCHANGE + keys)


@pytest.mark.parametrize(
    ("exchange", "message"),
    [
        ("{asn: 1, members: [2, 3]}", r"ixps\[0\].asn: AS 1 is in the topology already"),
        ("{asn: 7, members: [2, 3, 2]}", "AS 2 is listed twice"),
        ("{asn: 7, members: [2]}", "members: an exchange needs at least two"),
    ],
)
def test_bad_exchanges(exchange, message):
    with pytest.raises(testbed.BadInput, match=message):
        testbed.loads(f"topology: {{peers: [[1, 2]], ixps: [{exchange}]}}\norigins: {{}}")
