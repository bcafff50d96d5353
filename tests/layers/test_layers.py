"""scapy and Wireshark read captures of real labs."""

import subprocess
from ipaddress import ip_network

import pytest
from scapy.contrib.bgp import BGPUpdate
from scapy.layers.inet import UDP
from scapy.packet import Padding, Raw
from scapy.sendrecv import sniff
from scapy.sessions import TCPSession
from scapy.utils import rdpcap

import testbed
from testbed import layers
from testbed.defences.bnte.messages import Message, Verb
from testbed.defences.bnte.terms import Terms
from testbed.defences.next_hop.messages import Claim, Entry, Kind
from testbed.gate.messages import talk
from testbed.lab.gates.flows import DYNAMIC_PORTS
from tests.support import ROOT

SCENARIO = """
topology: {provider_customer: [[1, 2], [1, 3], [2, 777], [3, 666], [3, 4], [2, 4]]}
origins: {777: 198.18.0.0/16}
defences:
  bnte: {ases: all}
  dttm: {ases: all}
  next_hop: {ases: all}
  airs: {ases: all}
  coism: {ases: all}
events:
  - {hijack: {by: 666, prefix: 198.18.3.0/24}, hold: 12s, probe_every: 1s}
  - fail: {link: [2, 4]}
"""


def test_a_quote_and_a_query_are_the_bytes_that_the_defences_send():
    quote = talk("bnte", Message(Verb.QUOTE, True, Terms(1e6, 0.01, 0.002, 0.03, 7)).encode())
    terms = {"bandwidth": 1e6, "loss": 0.01, "jitter": 0.002, "delay": 0.03, "price": 7}
    built = layers.GateMessage(defence="bnte") / layers.BnteMessage(from_requester=1, **terms)
    assert bytes(built) == quote
    query = Entry(Kind.DOUBT, 9, Claim(ip_network("198.18.0.0/16"), 2, 3), 1, 4)
    read = layers.GateMessage(talk("next_hop", query.encode() * 2)).entries
    assert [each.sprintf("%kind% %prefix%/%prefix_length% %a% %b% %ttl%") for each in read] == [
        "doubt 198.18.0.0/16 2 3 4"
    ] * 2


@pytest.fixture(scope="module")
def captures(tmp_path_factory):
    folder = tmp_path_factory.mktemp("captured")
    testbed.run_scenario(testbed.loads(SCENARIO), folder, pcap=True, report=False)
    return sorted(folder.glob("pcap/*.pcap"))


@pytest.fixture(scope="module")
def packets(captures):
    return [packet for file in captures for packet in rdpcap(str(file))]


def every(packets, layer):
    """Also the second and later ones in a packet."""
    for packet in packets:
        number = 1
        while (found := packet.getlayer(layer, number)) is not None:
            yield found
            number += 1


def in_messages(packets, layer):
    messages = (each for packet in every(packets, layers.Messages) for each in packet.messages)
    return list(every(messages, layer))


@pytest.mark.lab
def test_nothing_of_the_five_defences_is_raw(packets):
    """But for BNTE-BG's flows to a witness, which must look like any user's."""
    raw = (packet for packet in packets if Raw in packet)
    assert [
        each.summary() for each in raw if not (UDP in each and each.dport in DYNAMIC_PORTS)
    ] == []
    assert in_messages(packets, Padding) == []
    for layer in (
        *(layers.BnteMessage, layers.WitnessQuestion, layers.WitnessAnswer),
        *(layers.DttmMessage, layers.NextHopEntry, layers.AirsMessage, layers.CoismMessage),
        *(layers.SourceEvidence, layers.Probe, layers.SteadyProbe, layers.Train),
    ):
        assert any(layer in packet for packet in packets), layer


@pytest.mark.lab
def test_the_signers_of_a_route_are_its_path(captures):
    file = next(each for each in captures if each.name == "as1-as3.pcap")
    updates = in_messages(sniff(offline=str(file), session=TCPSession), BGPUpdate)
    signers = {
        tuple(hop.asn for hop in each[layers.RouteEvidence].hops)
        for each in updates
        if layers.RouteEvidence in each
    }
    assert (777, 2, 1) in signers


@pytest.mark.lab
@pytest.mark.parametrize(
    ("field", "layer", "name"),
    [
        ("bnte.price", layers.BnteMessage, "price"),
        ("witness.provider", layers.WitnessQuestion, "provider"),
        ("dttm.verb", layers.DttmMessage, "verb"),
        ("next_hop.before", layers.NextHopEntry, "before"),
        ("airs.about", layers.AirsMessage, "about"),
        ("coism.origin", layers.CoismMessage, "origin"),
        ("evidence.signed_at_us", layers.EvidenceHop, "signed_at_us"),
        ("train.number", layers.Train, "train"),
    ],
)
def test_wireshark_reads_what_scapy_does(captures, packets, field, layer, name):
    script = f"lua_script:{ROOT}/wireshark/testbed.lua"
    merged = subprocess.check_output(["mergecap", "-w", "-", *captures])
    # A message that is passed on unchanged crosses two links, and is no retransmission.
    options = "-o", "tcp.analyze_sequence_numbers:FALSE", "-T", "fields", "-E", "separator=,"
    line = (
        "tshark",
        "-X",
        script,
        "-r",
        "-",
        *options,
        "-e",
        f"testbed.{field}",
        "-e",
        "_ws.lua.error",
    )
    printed = subprocess.run(line, input=merged, capture_output=True, check=True).stdout.decode()
    theirs = {round(float(each), 6) for each in printed.replace(",", " ").split()}
    found = (getattr(each, name) for each in in_messages(packets, layer) or every(packets, layer))
    assert theirs == {round(each, 6) for each in found if each is not None} != set()
