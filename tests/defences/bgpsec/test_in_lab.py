"""BGPsec between real routers."""

import subprocess

import pytest

import testbed

pytestmark = pytest.mark.lab

PREFIX = "198.18.0.0/16"


def tshark(capture, wanted, *fields):
    line = ["tshark", "-r", capture, "-Y", wanted, "-T", "fields"]
    line += [part for field in fields for part in ("-e", field)]
    printed = subprocess.run(line, capture_output=True, text=True, check=True).stdout
    return [row.split("\t") for row in printed.splitlines()]


def test_tshark_reads_what_the_speakers_send_and_others_get_plain_bgp(lab):
    text = """
        topology: {provider_customer: [[2, 777], [1, 2], [1, 3], [3, 4]], link: {delay: 2ms}}
        origins: {777: [198.18.0.0/16, 198.19.0.0/16, "2001:db8::/48"]}
        defences: {bgpsec: {ases: [777, 2, 1, 4]}}
        settings: {mrai: 1s}
        events: [announce: {by: 777, prefix: 198.18.0.0/16, path: [777, 777, 777]}]
        expect: {outcomes: {delivered: all}, alarms: none}
    """
    with lab(text, pcap=True) as run:
        result = run.play()
    assert result.passed
    assert result.phases[1].routes[4][PREFIX] == (4, 3, 1, 2, 777, 777, 777)
    signed, plain = (next((run.folder / "pcap").glob(f"*1-*{asn}.pcap")) for asn in (2, 3))
    bgpsec = "bgp.update.path_attribute.bgpsec"
    rows = tshark(signed, bgpsec + ".sps.as", bgpsec + ".sps.as", bgpsec + ".sps.pcount")
    ases, pcounts = (",".join(column).split(",") for column in zip(*rows, strict=True))
    assert (ases, sorted(pcounts)) == (["2", "777"] * 4, ["1"] * 7 + ["3"])
    assert len(tshark(signed, "bgp.cap.bgpsec.afi == 2", "frame.number")) == 2
    complaints = "bgp && (_ws.malformed || _ws.expert.severity >= warning)"
    assert tshark(signed, complaints, "_ws.expert.message") == []
    assert tshark(plain, "bgp.update.path_attribute.type_code in {33, 250}", "frame.number") == []
    costs = result.defences["bgpsec"]
    assert [costs["per_as"][asn]["signatures"] for asn in ("777", "2", "1", "4")] == [4, 4, 0, 0]
    assert (costs["total"]["valid"], costs["per_as"]["4"]["unsigned"]) == (8, 4)


def test_each_rank_puts_a_signed_route_at_its_place(play):
    """Three ASes in each group choose between a signed route and one through AS 5, which is plain.

    Those from 10 have the plain one from a customer, those from 20 have it shorter, and those
    from 30 have it only from the lower neighbour.
    """
    links = [[5, 777], [8, 777], [9, 8]]
    for at in range(3):
        links += [
            [10 + at, 5],
            [8, 10 + at],
            [5, 20 + at],
            [9, 20 + at],
            [5, 30 + at],
            [8, 30 + at],
        ]
    ranks = {
        10 * group + at: {"rank": rank}
        for group in (1, 2, 3)
        for at, rank in enumerate(("first", "second", "third"))
    }
    scenario = testbed.build(
        topology={"provider_customer": links},
        origins={777: PREFIX},
        defences={"bgpsec": {"ases": [777, 8, 9, *ranks], "per_as": ranks}},
        events=[{"strip": {"by": 8, "attribute": "signatures"}}, {"stop": {"by": 8}}],
        settings={"ases_per_process": 8},
    )
    for engine in ("lab", "model"):
        phases = testbed.run_scenario(scenario, engine=engine).phases
        signed = [[asn for asn in ranks if 5 not in p.routes[asn][PREFIX]] for p in phases]
        assert signed == [[10, 20, 21, 30, 31, 32], [], [10, 20, 21, 30, 31, 32]], engine


def test_what_an_attacker_with_keys_can_do(play):
    hijack = "- hijack: {by: 666, prefix: 198.18.0.0/16, %s}"
    result = play(f"""
        topology: {{provider_customer: [[1, 666], [3, 666], [3, 777], [2, 777]], peers: [[1, 2]]}}
        origins: {{777: 198.18.0.0/16}}
        roas: origins
        defences: {{bgpsec: {{ases: all}}, rov: {{ases: all, except: 666}}}}
        events:
          {hijack % "path: [666, 777]"}
          {hijack % "path: [666, 777], evidence: sign"}
          {hijack % "path: [666, 3, 777]"}
          {hijack % "path: [666, 3, 777], evidence: strip"}
          - hijack: {{by: 666, prefix: 198.18.3.0/24, path: [666, 777]}}
          - roas: {{add: {{prefix: 198.18.0.0/16, asn: 777, max_length: 24}}}}
        watch: 198.18.3.1
    """)
    fooled = [phase.fooled["198.18.3.1"] for phase in result.phases[1:]]
    assert fooled == [(), (), (1,), (), (), (1, 2, 3)]
    alarms = [sorted((alarm.by, alarm.about) for alarm in p.alarms) for p in result.phases[1:]]
    assert alarms == [[], [(1, 666), (3, 666)], [], [], [], []]
