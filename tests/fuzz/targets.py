"""What is fuzzed. A target takes bytes, and raises if the code under test did what it must not."""

import functools
import json
import tempfile
from contextlib import suppress
from pathlib import Path

from testbed.bgp.bgpsec_path import read_bgpsec_path
from testbed.bgp.messages import HEADER_SIZE, Kind, Malformed, frame
from testbed.bgp.stream import SniffedStream
from testbed.bgp.update import announcements, fits, key_of, prefix_of, read_update, withdrawals
from testbed.bgp.vrps import read_payloads
from testbed.defences.airs import messages as airs
from testbed.defences.base.fields import join_fields
from testbed.defences.bgpsec.defence import THROUGH_ROUTER
from testbed.defences.bnte import messages as bnte
from testbed.defences.bnte.defence import Bnte
from testbed.defences.bnte.options import BnteOptions
from testbed.defences.coism import messages as coism
from testbed.defences.coism.authentication import Authenticator
from testbed.defences.dttm import messages as dttm
from testbed.defences.dttm.pki.certificates import Authorities, read_certificate
from testbed.defences.monitor.claims import Claim, Verdict
from testbed.defences.next_hop import messages as next_hop
from testbed.experiments.papers import next_hop_in_memory as verifying
from testbed.gate.messages import talk
from testbed.inputs.errors import BadInput
from testbed.inputs.invalid import Invalid
from testbed.inputs.shipped import shipped
from testbed.paths.observations import RouteSelector
from testbed.paths.readers import read
from testbed.scenario.adopters import read_adopters
from testbed.scenario.load import loads
from testbed.topology.formats import read_topology, write_as_rel, write_drawn
from testbed.topology.graph import AsGraph
from tests.bgp.test_update import route
from tests.defences.bgpsec import test_bgpsec as bgpsec
from tests.defences.dttm import net as signing
from tests.defences.monitor import net as monitors
from tests.defences.next_hop.test_queries import LIE, RING, STATE
from tests.gate.test_gate import OWN, A, Bench, C, hello

TARGETS = {}

BETWEEN = b"\xfe\xed\xfe"  # several messages in one input


def target(seeds):
    """`seeds` gives valid inputs, from which the fuzzers start."""

    def register(function):
        TARGETS[function.__name__] = function, functools.cache(seeds)
        return function

    return register


def updates():
    routes = [route(A, (2, 7)), route(C, (2, 4_200_000_000, 7))]
    return [*announcements(routes, 4096), *withdrawals(map(key_of, (A, C)), 4096)]


@target(lambda: [message[HEADER_SIZE:] for message in updates()])
def update(body):
    try:
        parsed = read_update(frame(Kind.UPDATE, body))
    except Malformed:
        return
    assert [key_of(prefix_of(key)) for key in parsed.withdrawn] == parsed.withdrawn
    for each in (*parsed.routes(2)[:3], *parsed.routes(4)[:3]):
        with suppress(Malformed):
            assert each.with_path(each.path).path == each.path
            assert each.path or not each.has_set
        if fits(each, 4096):
            (again,) = announcements([each], 4096)
            assert len(again) <= 4096
            assert [r.prefix for r in read_update(again).routes()] == [each.prefix]


@target(lambda: [bgpsec.update(p, bgpsec.signed(p))[HEADER_SIZE:] for p in (A, C)])
def bgpsec_update(body):
    """Whatever comes, no defence crashes, and only what its signers have signed is preferred."""
    bench = bgpsec.speaker()
    bench.gate.from_wire(2, frame(Kind.UPDATE, body))
    assert [each for each in bench.records if each.type == "fault" and each.defence] == []
    for prefix, taken in bench.passed()[0].items():
        assert taken.path == taken.with_path(taken.path).path
        if carried := taken.attribute(THROUGH_ROUTER):
            assert (prefix in (A, C), taken.path) == (True, (2, 7, 7, 7))
            assert read_bgpsec_path(carried).encode() == carried


@target(lambda: [bgpsec.GOOD.encode()])
def bgpsec_path(value):
    with suppress(Malformed):
        assert read_bgpsec_path(value).encode() == value


def conversations():
    quote = bnte.Message(bnte.Verb.QUOTE, True, bnte.Terms(1e7, 0.01, 0.01, 0.05, 20)).encode()
    messages = [talk("bnte", quote), talk("bnte", b"\2\0"), hello(), *updates()]
    return [BETWEEN.join(each[18:] for each in messages[start:]) for start in (0, 2)]


@target(conversations)
def gate(data):
    """Each part is a type and a body, or with type 0 bytes that are not framed."""
    bench = Bench(bnte=Bnte(OWN, BnteOptions()))
    bench.gate.connected(2, ["bnte"])
    for part in filter(None, data.split(BETWEEN)):
        bench.gate.from_wire(2, frame(part[0], part[1:]) if part[0] else part[1:])
        if bench.opened:
            bench.opened.clear()
            bench.gate.from_router(2, hello())
    assert not any("raised" in fault for fault in bench.faults()), bench.faults()


@target(lambda: [BETWEEN.join(b"\0" + message for message in updates())])
def sniffed(data):
    """Each part is a step back or forth in the sequence, and a segment."""
    stream, sequence = SniffedStream(), 2**32 - 30
    for part in filter(None, data.split(BETWEEN)):
        sequence += int.from_bytes(part[:1], signed=True)
        for message in stream.feed(sequence % 2**32, part[1:]):
            assert len(message) == int.from_bytes(message[16:18]) >= HEADER_SIZE
        sequence += len(part) - 1


@functools.cache
def signed():
    net = signing.Net("dttm")
    return net, net.send(net.carry(777, 21), 21, 211)


def evidence_seeds():
    net, sent = signed()
    return [BETWEEN.join(map(sent.attribute, (net.kind.source_code, net.kind.route_code)))]


@target(evidence_seeds)
def evidence(data):
    net, sent = signed()
    source, _, hops = data.partition(BETWEEN)
    changed = sent.changed({net.kind.source_code: source, net.kind.route_code: hops})
    assert bool(net.judge(211, "importing", 21, changed)) == (data in evidence_seeds())
    net.alarms.clear()


def certificates():
    return [signed()[0].at[1]._keyring.certificates[1].der]


@target(certificates)
def certificate(der):
    try:
        parsed = read_certificate(der)
    except ValueError:
        return
    authorities = Authorities(signed()[0].at[1].own.config.authorities)
    assert authorities.issued(parsed) == (der in certificates())


def signers_messages():
    fields = ([], [(777).to_bytes(4)], [(1).to_bytes(4)], certificates())
    return [b"\0" + dttm.write(verb, each) for verb in dttm.Verb for each in fields]


@functools.cache
def signers():
    return signing.Net("dttm")


@target(signers_messages)
def signers_message(data):
    """The first byte chooses who is told, and how."""
    net, choice = signers(), sum(data[:1])
    to, sender = ((1, 2), (13, 1), (11, 1), (1, 13))[choice // 2 % 4]
    net.call(to, ("posted", "heard")[choice % 2], sender, data[1:])
    net.wait()
    net.alarms.clear()


def monitored(name):
    net = monitors.Net(f"""
        topology: {{provider_customer: [[1, 2], [1, 666], [2, 777]]}}
        origins: {{777: 198.18.0.0/16}}
        defences: {{{name}: {{ases: all}}}}
    """)
    net.carry(monitors.P, 777, 2, 1)
    net.hijack(monitors.P, 666, 1, forged=[777])
    return net


CLAIMS = (Claim(monitors.P, (666, 777)), Claim(monitors.P, (777,)), Claim(C, (2, 777)))


def airs_messages():
    return [
        airs.Message(
            verb, 666, (0.5, 0.5) * (verb.name in ("EVALUATION", "RATING")), routes
        ).encode()
        for verb in airs.Verb
        for routes in ((), CLAIMS)
    ]


@target(airs_messages)
def airs_message(data):
    net = monitored("airs")
    for to, sender in ((1, 2), (2, 1)):
        net.call(to, "airs", "posted", sender, join_fields(data.split(BETWEEN)))
    assert net.summary("airs")["total"]["messages"]


def coism_letters():
    return [
        coism.Envelope(kind, coism.Message(1, 2, claim, True, Verdict.BOGUS, 2, (2,)), 3).encode()
        for kind in coism.Kind
        for claim in CLAIMS
    ]


@target(coism_letters)
def coism_letter(data):
    """From a monitor that has its keys, so that the seals do not end it."""
    net = monitored("coism")
    seals, entries = Authenticator(2, net.at[2]["coism"].own.config), data.split(BETWEEN)
    with suppress(ValueError):
        letter = coism.Envelope.decode(entries[0])
        entries[0] = letter._replace(signature=seals.sign(letter.message)).encode()
    net.call(1, "coism", "posted", 2, seals.add_mac(1, join_fields(entries)))
    assert net.summary("coism")["total"]["messages"]


def queries():
    claim = next_hop.Claim(verifying.PREFIX, 6, verifying.D)
    return [next_hop.Entry(kind, 3, claim, 3, 9).encode() for kind in next_hop.Kind]


@target(queries)
def query(data):
    net = verifying.Net(RING).install(STATE, LIE)
    net.call(5, "heard", 4, data)
    assert not any(each.busy for each in net.wait(8).at.values())


def as_file(reader, data):
    with tempfile.NamedTemporaryFile() as file, suppress(BadInput, Invalid):
        file.write(data)
        file.flush()
        return reader(Path(file.name))


def topologies():
    graph = AsGraph(read_topology(shipped("topologies") / "two-alliances.as-rel")[:3])
    brite = (
        "Topology: ( 2 Nodes, 1 Edges )\nNodes: (2)\n0 1 1 1 1 -1 AS_NODE\n1 2 2 1 1 -1 AS_NODE\n"
        "Edges: (1)\n0 0 1 1.0 1.0 10.0 0 1 E_AS U\n"
    )
    texts = (write_as_rel(graph), write_drawn(graph, True), write_drawn(graph, False), brite)
    return [text.encode() for text in texts]


@target(topologies)
def topology(data):
    for a, b, _ in as_file(read_topology, data) or ():
        assert a != b
        assert all(type(asn) is int and 0 < asn < 2**32 - 1 for asn in (a, b))


def exports():
    roas = [{"asn": "AS777", "prefix": "2001:db8::/32", "maxLength": 48}]
    return [
        b"ASN,IP Prefix,Max Length\nAS777,198.18.0.0/16,24\n",
        json.dumps({"roas": roas}).encode(),
    ]


@target(exports)
def roas(data):
    for vrp in as_file(lambda path: [*read_payloads(path).vrps], data) or ():
        assert vrp.prefix.prefixlen <= vrp.max_length <= vrp.prefix.max_prefixlen


@target(lambda: [b'["AS1", 2]', b"ASN\n1\n10 # a remark\n"])
def adopters(data):
    assert all(0 < asn < 2**32 - 1 for asn in as_file(read_adopters, data) or ())


def collected():
    seen = {"target_prefix": "192.0.2.0/24", "source_id": "00-1", "path": [1, 2, [3, 4]]}
    events = [{"timestamp": "2008-02-24T18:47:00", "attrs": seen}]
    bgplay = {"query_starttime": "2008-02-24T18:00:00", "initial_state": [seen], "events": events}
    live = {"timestamp": 1.5, "peer": "192.0.2.1", "path": [1, 2], "withdrawals": ["192.0.2.0/25"]}
    live["announcements"] = [{"prefixes": ["192.0.2.0/24"]}]
    return [json.dumps({"data": each}).encode() for each in (bgplay, live)]


@target(collected)
def sightings(data):
    selector = RouteSelector()
    as_file(lambda path: read(path, selector), data)
    assert all(0 <= asn < 2**32 for each in selector.kept for asn in each.path)


def scenarios():
    names = ("bnte", "coism", "gadget-bowtie", "interception", "twitter-2022", "airs")
    return [(shipped("scenarios") / f"{name}.yaml").read_bytes() for name in names]


@target(scenarios)
def scenario(data):
    if b"file" in data or b"caida" in data:  # it could read any file, or fetch one
        return
    try:
        loaded = loads(data.decode(errors="replace"))
    except BadInput:
        return
    assert loads(json.dumps(loaded.as_data())).as_data() == loaded.as_data()
