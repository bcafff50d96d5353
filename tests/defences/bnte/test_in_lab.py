import json

import pytest
from scapy.layers.inet import IP, TCP
from scapy.utils import rdpcap

from testbed.bgp.messages import Kind
from testbed.defences.bnte.messages import Message
from testbed.experiments.run import Run
from testbed.gate.messages import read_talk
from testbed.scenario.load import loads
from tests.lab.gates.test_gates import vtysh
from tests.support import outcomes, paths

pytestmark = pytest.mark.lab


def conversation(pcap):
    """Each message on a link by name, with the connection that carried it."""
    for packet in rdpcap(str(pcap)):
        is_bgp = TCP in packet and 179 in (packet[TCP].sport, packet[TCP].dport)
        data = bytes(packet[TCP].payload)[: packet[IP].len - 40] if is_bgp else b""
        while data:
            size = int.from_bytes(data[16:18])
            message, data = data[:size], data[size:]
            name = Kind(message[18]).name
            if name == "TALK":
                name = Message.decode(read_talk(message)[1]).verb.name
            yield name, packet[TCP].sport + packet[TCP].dport


class TestNegotiation:
    @pytest.fixture(scope="class")
    @classmethod
    def ran(cls, tmp_path_factory):
        out = tmp_path_factory.mktemp("negotiation")
        scenario = loads("""
            topology:
              provider_customer: [[1, 777], [1, 2], [1, 8], [4, 777], [4, 9], [3, 4]]
              peers: [[1, 4]]
            origins: {777: 198.18.0.0/16}
            defences:
              idle: {ases: [9]}
              bnte:
                ases: [1, 2, 4, 777]
                per_as:
                  2: {accept: {price: [10, 50]}}
                  4: {outsiders: refuse}
        """)
        with Run(scenario, out, pcap=True) as run:
            result = run.play()
            summary = json.loads(vtysh(run, 2, "show bgp ipv4 unicast summary json"))
        return result, out, summary

    def test_quotes_come_before_the_open_on_the_same_connection(self, ran):
        names, connections = zip(*conversation(ran[1] / "pcap" / "as1-as777.pcap"), strict=True)
        assert names[:5] == ("QUOTE", "QUOTE", "QUOTE", "ACCEPT", "OPEN")
        assert "UPDATE" in names
        assert len(set(connections)) == 1

    def test_a_plain_neighbour_hears_only_bgp(self, ran):
        names = {name for name, _ in conversation(ran[1] / "pcap" / "as1-as8.pcap")}
        assert names == {"OPEN", "KEEPALIVE", "UPDATE"}

    def test_no_deal_means_no_session(self, ran):
        result, out, summary = ran
        (phase,) = result.phases
        (peer,) = summary["peers"].values()
        assert (peer["state"], peer["msgRcvd"]) == ("Active", 0)
        assert "OPEN" not in {name for name, _ in conversation(out / "pcap" / "as1-as2.pcap")}
        down = {each.between: each.refusals[0] for each in phase.sessions_down}
        assert list(down) == [(1, 2), (3, 4), (4, 9)]
        assert "price beyond its limit" in down[1, 2]["reason"]
        assert down[3, 4] == {"defence": "bnte", "by": 4, "reason": "AS 3 does not bargain"}
        assert [asn for asn, got in outcomes(phase).items() if got == "delivered"] == [1, 4, 8, 777]
        assert (phase.converged, phase.warnings) == (True, ())

    def test_the_result_has_transcripts_and_agreements(self, ran):
        section = ran[0].defences["bnte"]
        deals = {(n["requester"], n["provider"]): n for n in section["negotiations"]}
        assert list(deals) == [(1, 4), (2, 1), (4, 1), (777, 1), (777, 4)]
        agreed, failed = deals[777, 1], deals[2, 1]
        assert [quote["by"] for quote in agreed["transcript"]] == [777, 1, 777]
        assert (agreed["agreement"], agreed["reason"]) == (agreed["transcript"][-1]["terms"], None)
        assert (len(failed["transcript"]), failed["agreement"]) == (6, None)
        assert failed["reason"].startswith("no deal")
        assert [(e["payer"], e["payee"]) for e in section["ledger"]] == [
            k for k in deals if k != (2, 1)
        ]


DEGRADES = {11: "loss: 50%", 12: "delay: 100ms", 13: "jitter: 50ms", 14: "bandwidth: 1Mbit"}


class TestBehaviour:
    """Each AS 3n buys from 1n, which it uses, and from 20. All of those buy from AS 1."""

    @pytest.fixture(scope="class")
    @classmethod
    def ran(cls, tmp_path_factory):
        out = tmp_path_factory.mktemp("behaviour")
        links = [[1, 777], [1, 20], [1, 9], [9, 16]]
        links += [[1, n] for n in (11, 12, 13, 14, 15, 17)]
        links += [[provider, n + 20] for n in range(11, 18) for provider in (n, 20) if n != 16]
        links += [[16, 36]]
        degrades = {**DEGRADES, 15: "loss: 50%", 9: "loss: 50%"}
        events = [f"{{degrade: {{by: {asn}, {what}}}, at: 0}}" for asn, what in degrades.items()]
        scenario = loads(f"""
            topology:
              provider_customer: {links}
              per_link: [{{between: [17, 37], delay: 80ms, jitter: 20ms, bandwidth: 2Mbit}}]
            origins: {{777: 198.18.0.0/16}}
            defences: {{bnte: {{ases: all}}}}
            events: [{", ".join(events)}, {{stop: {{by: 15}}, at: 3s, hold: 12s}}]
        """)
        with Run(scenario, out, pcap=True) as run:
            result = run.play()
        first, last = result.phases[-2:]
        return result, [*first.alarms, *last.alarms], out

    @pytest.mark.parametrize("provider", DEGRADES, ids=DEGRADES.values())
    def test_a_provider_that_degrades_is_warned_and_left(self, ran, provider):
        result, alarms, out = ran
        customer, start, last = provider + 20, result.phases[0], result.phases[-1]
        warned, dismissed = (alarm for alarm in alarms if alarm.by == customer)
        assert (warned.defence, warned.about, warned.evidence["verdict"]) == (
            "bnte",
            provider,
            "warned",
        )
        assert dismissed.reason.startswith(f"dismissed: {DEGRADES[provider].split(':')[0]} of ")
        assert (paths(start)[customer][1], paths(last)[customer]) == (
            provider,
            [customer, 20, 1, 777],
        )
        moved = last.began_s + last.per_as[customer].convergence_s
        assert moved - result.phases[1].began_s < 15
        said = [name for name, _ in conversation(out / "pcap" / f"as{provider}-as{customer}.pcap")]
        assert said[-2:] == ["WARN", "DISMISS"]
        ledger = {
            e["payee"]: e for e in result.defences["bnte"]["ledger"] if e["payer"] == customer
        }
        assert (ledger[provider]["stopped"], ledger[20]["stopped"]) == ("dismissed", None)
        assert 0 < ledger[provider]["paid"] < ledger[20]["paid"]

    def test_a_blip_is_warned_and_forgiven(self, ran):
        result, _, _ = ran
        (entry,) = (e for e in result.defences["bnte"]["trust"] if e["requester"] == 35)
        assert [each["verdict"] for each in entry["verdicts"]] == ["warned", "cleared"]
        assert paths(result.phases[-1])[35] == [35, 15, 1, 777]

    def test_nobody_is_blamed_for_an_as_further_along_or_for_a_poor_link(self, ran):
        result, alarms, _ = ran
        assert {(alarm.by, alarm.about) for alarm in alarms} == {
            *((n + 20, n) for n in (*DEGRADES, 15)),
            (16, 9),
        }
        fate = result.phases[1].traffic["198.18.0.1"][36]
        assert fate.path[:3] == (36, 16, 9)
        watched = {(e["requester"], e["provider"]) for e in result.defences["bnte"]["trust"]}
        assert {(36, 16), (37, 17)} <= watched


@pytest.mark.long
def test_ten_quiet_minutes(play):
    result = play("""
        topology:
          generator: tiered
          tiers: [3, 6, 11]
          per_link:
            - {between: [1, 2], delay: 40ms, jitter: 20ms}
            - {between: [1, 3], loss: 5%}
            - {between: [2, 3], bandwidth: 1Mbit}
        origins: {}
        settings: {prefix_per_as: true}
        defences: {bnte: {ases: all}}
        events: [{announce: {by: 20, prefix: 198.18.0.0/16}, hold: 10min}]
    """)
    assert [phase.alarms for phase in result.phases] == [(), ()]
    samples = [each for entry in result.defences["bnte"]["trust"] for each in entry["samples"]]
    assert len(samples) > 600 * 20
    assert sum(bool(sample["witness"]) for sample in samples) > 600


@pytest.mark.parametrize(
    "prefix", ["2001:db8::/48", pytest.param("198.18.0.0/16", marks=pytest.mark.long)]
)
def test_a_provider_that_favours_tests_is_caught_by_flows(play, prefix):
    """AS 41 measures with trains alone, and AS 35 lacks a witness, as AS 9 takes no part."""
    links = [[1, 777], [1, 20], [1, 9], [9, 15], [15, 35], [11, 41], [1, 16], [16, 36]]
    links += [link for n in DEGRADES for link in ([1, n], [n, n + 20], [20, n + 20])]
    degrades = {**DEGRADES, 15: "loss: 50%"}
    events = [
        f"{{degrade: {{by: {asn}, {what}, favours_tests: true}}, at: 0, hold: 18s}}"
        for asn, what in degrades.items()
    ]
    result = play(f"""
        topology:
          provider_customer: {links}
          per_link: [{{between: [1, 16], delay: 80ms, jitter: 20ms, loss: 2%}}]
        origins: {{777: "{prefix}"}}
        settings: {{probes: 1}}
        defences: {{bnte: {{ases: all, except: 9, window: 3, per_as: {{41: {{flows: false}}}}}}}}
        events: [{", ".join(events)}]
    """)
    alarms = [*result.phases[0].alarms, *result.phases[-1].alarms]
    assert {(alarm.by, alarm.about) for alarm in alarms} == {(n + 20, n) for n in DEGRADES}
    verdicts = {alarm.about: alarm.reason.partition(" of ")[0] for alarm in alarms}
    assert verdicts == {n: f"dismissed: {what.split(':')[0]}" for n, what in DEGRADES.items()}
    assert {paths(result.phases[-1])[n + 20][1] for n in DEGRADES} == {20}
    trust = {e["requester"]: e["samples"] for e in result.defences["bnte"]["trust"]}
    assert [{each["witness"] for each in trust[asn]} for asn in (35, 36, 41)] == [
        {None},
        {None, 1},
        {None},
    ]


def test_test_packets_do_not_make_a_slow_path_look_broken(play):
    result = play("""
        topology:
          provider_customer: [[1, 777], [1, 2], [2, 5], [1, 6]]
          per_link: [{between: [1, 6], bandwidth: 128kbit}]
        origins: {777: 198.18.0.0/16}
        defences: {bnte: {ases: all}}
        events: [{degrade: {by: 2, bandwidth: 100kbit}, hold: 4s}]
    """)
    assert {got for phase in result.phases for got in outcomes(phase).values()} == {"delivered"}
