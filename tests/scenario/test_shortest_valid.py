"""`path: shortest-valid`, and what the attacks' other keys refuse."""

import json

import pytest

import testbed
from testbed.experiments.computed import compute
from testbed.model.network import Model
from testbed.topology.gao_rexford import offers
from tests.properties.rules import RuleCase

NETWORK = """
topology:
  provider_customer: [[1, 3], [3, 4], [4, 777], [1, 2], [2, 666], [666, 5], [5, 6]]
origins: {777: 198.18.0.0/16}
roas: origins
"""
HIJACK = "hijack: {by: 666, prefix: 198.18.0.0/16, path: shortest-valid%s}"
ROV = "rov: {ases: all}"


def worked_out(defences, more="", before=""):
    scenario = testbed.loads(
        f"{NETWORK}defences: {{{defences}}}\nevents: [{before}{HIJACK % more}]"
    )
    assert testbed.loads(json.dumps(scenario.as_data())).events == scenario.events
    return scenario.events[-1].hijack


@pytest.mark.parametrize(
    ("defences", "path", "customer_path"),
    [
        ("", (666,), None),
        (ROV, (666, 777), None),
        ("rovpp: {ases: 50%}", (666, 777), None),
        (ROV + ", path_end: {ases: all}", (666, 4, 777), None),
        (ROV + ", aspa: {ases: all, except: 3}", (666, 3, 4, 777), (666, 777)),
        (ROV + ", asra: {ases: all, except: 3}", (666, 3, 4, 777), None),
        (ROV + ", aspa: {ases: all, providers: {4: [3, 666]}}", (666, 4, 777), (666, 777)),
        ("coism: {ases: [1, 2, 777]}", (666, 4, 777), None),
    ],
)
def test_it_is_as_long_as_the_records_make_it(defences, path, customer_path):
    found = worked_out(defences)
    assert (found.path, found.customer_path) == (path, customer_path)


@pytest.mark.parametrize("scheme", ["sbgp", "dttm"])
def test_it_goes_unsigned_through_an_as_that_does_not_sign(scheme):
    found = worked_out(f"{scheme}: {{ases: all, except: 4}}")
    assert (found.path, found.evidence) == ((666, 4, 777), "strip")


@pytest.mark.parametrize("scheme", ["sbgp", "bgpsec"])
def test_it_passes_on_a_signed_route_if_nothing_shorter_will_do(scheme):
    result = compute(
        testbed.loads(f"""
            topology:
              provider_customer: [[1, 666], [3, 666], [3, 777], [2, 777]]
              peers: [[1, 2]]
            origins: {{777: 198.18.0.0/16}}
            roas: origins
            defences: {{{scheme}: {{ases: all}}, rov: {{ases: all, except: 666}}}}
            events: [{HIJACK % ""}]
        """)
    )
    assert result.phases[1].routes[1]["198.18.0.0/16"] == (1, 666, 3, 777)


@pytest.mark.parametrize("seed", range(5))
def test_it_expects_the_offers_that_the_model_finds(seed):
    case = RuleCase(seed, (3, 6, 12, 20))
    scenario = testbed.build(topology=case.keys["topology"], origins=case.keys["origins"])
    (rib,) = next(Model(scenario).phases()).ribs.values()
    for asn in case.graph.ases:
        assert set(offers(case.graph, case.holder, asn)) == {r.path for r in rib.offered(asn)}


def test_it_reads_the_records_of_its_own_time():
    assert worked_out(ROV, before="roas: {remove: origins}, ").path == (666,)
    later = testbed.loads(
        f"{NETWORK}defences: {{{ROV}}}\nevents: [{HIJACK % ''}, roas: {{remove: origins}}]"
    )
    assert later.events[0].hijack.path == (666, 777)


def test_without_its_own_asn_it_names_another():
    assert set(worked_out("", ", omit_own_asn: true").sent_as.values()) == {(777,)}


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        ("hijack: {by: 666, prefix: 198.18.0.0/16, omit_own_asn: true}", "leaves an empty path"),
        (
            "hijack: {by: 666, prefix: 198.19.0.0/16, path: shortest-valid, omit_own_asn: true}",
            "nobody holds",
        ),
        ("hijack: {by: 666, prefix: 198.18.0.0/16, customer_path: [666, 777]}", "needs a list"),
        (
            "hijack: {by: 666, prefix: 198.18.0.0/16, path: shortest_valid}",
            "did you mean shortest-valid",
        ),
        ("hijack: {by: [666, 5], prefix: 198.18.0.0/16}", "together: true"),
        ("announce: {by: 777, prefix: 198.18.0.0/16, path: shortest-valid}", "only a hijack"),
        ("{leak: {by: 666}, together: true}", "no event before it"),
        ("leak: {by: 5}, {leak: {by: 666}, together: true, at: 1s}", "give that one the time"),
        ("suppress: {by: 666, prefix: 198.19.0.0/16}", "nobody announces"),
        ("strip: {by: 666, attribute: med}", "signatures"),
    ],
)
def test_errors_name_their_cause(event, cause):
    with pytest.raises(testbed.BadInput, match=rf"scenario.yaml:6: events\[\d\].*{cause}"):
        testbed.loads(f"{NETWORK}events: [{event}]")


def test_equal_shares_are_the_same_ases_unless_one_has_a_draw_of_its_own():
    shares = "rov: {ases: 50%}, aspa: {ases: 50%, drawn_as: aspa}, otc: {ases: 50%}"
    rov, aspa, otc = testbed.loads(f"{NETWORK}defences: {{{shares}}}").defences.values()
    assert rov.ases == otc.ases != aspa.ases
