"""BGPsec's bytes and signatures, and its speaker in a gate."""

import re
import subprocess
from collections import Counter
from ipaddress import ip_network

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from testbed.bgp.bgpsec_path import SecurePathSegment, SignatureBlock, read_bgpsec_path
from testbed.bgp.capabilities import read_open, with_capabilities
from testbed.bgp.messages import Framer, Kind, frame
from testbed.bgp.routes import OPTIONAL, TRANSITIVE, Code
from testbed.bgp.update import announcements, key_of, read_update
from testbed.defences import AsGraph, OwnAs, PublicFacts, Role
from testbed.defences.base.keys import new_key, unpack_key
from testbed.defences.bgpsec.defence import THROUGH_ROUTER, Bgpsec, as_bgpsec
from testbed.defences.bgpsec.rule import BgpsecOptions
from testbed.defences.bgpsec.signatures import (
    UNSIGNED,
    Authority,
    Signer,
    Validator,
    router_key,
    supported,
)
from tests.bgp.test_update import route
from tests.gate.test_gate import A, B, Bench, C, hello

PLAIN = "4104 00000002  0104 00010001  0104 00020001"
BOTH_WAYS = PLAIN + " 0703 080001  0703 000001  0703 080002  0703 000002"


@pytest.fixture(scope="module")
def rfc8608(data):
    text = (data / "bgpsec" / "rfc8608.xml").read_text()
    pems = re.findall(r"-----BEGIN CERT.*?END CERTIFICATE-----", text, re.S)
    keys = dict(router_key(x509.load_pem_x509_certificate(pem.encode())) for pem in pems)
    dumps = re.findall(r"\(TCP-DUMP\):\s*([0-9A-F\s]+?)\nSignature", text)
    # The examples have the attribute's code from before IANA assigned 33.
    return keys, [bytes.fromhex(dump).replace(b"\x90\x1e", b"\x90\x21") for dump in dumps]


def is_valid(message, keys, receiver=65537):
    try:
        update = read_update(message, bgpsec=True)
    except ValueError:
        return False
    if update.error or not update.announced:
        return False
    path = supported(read_bgpsec_path(update.routes()[0].attribute(Code.BGPSEC_PATH)))
    return bool(path) and not Validator(receiver, keys, Counter()).fault(path, update.announced[0])


@pytest.mark.parametrize(("number", "prefix"), [(0, "192.0.2.0/24"), (1, "2001:db8::/32")])
def test_the_rfcs_updates_verify_and_fail_with_any_signed_byte_changed(rfc8608, number, prefix):
    keys, message = rfc8608[0], rfc8608[1][number]
    (heard,) = read_update(message, bgpsec=True).routes()
    value, nlri = heard.attribute(Code.BGPSEC_PATH), key_of(heard.prefix)[1]
    assert (heard.prefix, heard.path) == (ip_network(prefix), (65536, 64496))
    assert read_bgpsec_path(value).encode() == value
    assert (is_valid(message, keys), is_valid(message, keys, receiver=65538)) == (True, False)
    family, start = message.index(b"\x80\x0e") + 3, message.index(nlri + b"\x90\x21")
    signed = [*range(family, family + 3), *range(start, start + len(nlri))]
    signed += range(len(message) - len(value), len(message))
    passing = [
        (at, flip)
        for at in signed
        for flip in (0x01, 0x10, 0x80)
        if is_valid(message[:at] + bytes([message[at] ^ flip]) + message[at + 1 :], keys)
    ]
    assert (len(signed) > 210, passing) == (True, [])


@pytest.mark.parametrize("asn", [1, 128, 65536, 4_294_967_294])
def test_openssl_reads_a_router_certificate(asn):
    authority, key = Authority(), new_key().public_key()
    certificate = authority.issue(asn, key)
    line = ["openssl", "x509", "-text", "-noout"]
    shown = subprocess.check_output(line, input=certificate.public_bytes(Encoding.PEM)).decode()
    assert re.search(rf"autonomousSysNum: critical\s+Autonomous System Numbers:\s+{asn}\n", shown)
    assert f"ROUTER-{asn:08X}" in shown and "BGPsec Router" in shown
    assert [its for its, _ in authority.validated([certificate])] == [asn]
    assert Authority().validated([certificate]) == {}


def test_an_open_that_outgrows_its_length_field_takes_the_extended_form():
    added = [(200, bytes([n] * 60)) for n in range(6)]
    opened = read_open(with_capabilities(with_capabilities(hello(), added), [(201, b"")]))
    assert opened.listed == {(65, b"\0\0\0\2"), *added, (201, b"")}


CONFIGS = Bgpsec.set_up(PublicFacts(AsGraph(()), (1, 2, 3, 7), {}), BgpsecOptions()).configs()


def speaker(theirs=BOTH_WAYS, **options):
    own = OwnAs(1, {2: Role.PEER, 3: Role.CUSTOMER}, config=CONFIGS[1])
    bench = Bench(bgpsec=Bgpsec(own, BgpsecOptions(**options)))
    for neighbour in (2, 3):
        bench.gate.connected(neighbour)
        bench.gate.from_wire(neighbour, hello(theirs))
        bench.gate.from_router(neighbour, hello(PLAIN))
    bench.offered = read_open(bench.wire[2])
    bench.wire.clear()
    bench.router.clear()
    return bench


def signed(prefix, hops=((7, 3), (2, 1)), to=1):
    path = UNSIGNED
    for (asn, pcount), target in zip(hops, [*(asn for asn, _ in hops[1:]), to], strict=True):
        signer = Signer(unpack_key(CONFIGS[asn].key), Counter())
        path = signer.sign(path, key_of(prefix), asn, pcount, target)
    return path


def update(prefix, path):
    return b"".join(announcements([as_bgpsec(route(prefix, (2,)), path)], 4096))


def passed_on(bench, *prefixes):
    """What goes to AS 3 of routes that AS 2 has signed, if the router prepends once."""
    bench.gate.from_wire(2, b"".join(update(prefix, signed(prefix)) for prefix in prefixes))
    bench.run_timers()
    taken = bench.passed()[0].values()
    assert {each.path for each in taken} == {(2, 7, 7, 7)}
    out = [each.with_path((1, 1, *each.path)).without(Code.COMMUNITIES) for each in taken]
    bench.gate.from_router(3, b"".join(announcements(out, 4096)))
    bench.run_timers()
    return list(Framer().feed(bench.wire.pop(3)))


def test_each_prefix_goes_on_signed_in_an_update_of_its_own():
    bench = speaker()
    assert all(bench.offered.has_bgpsec(v, sends) for v in (4, 6) for sends in (True, False))
    messages = passed_on(bench, A, B, C)
    assert [is_valid(each, CONFIGS[3].router_keys, 3) for each in messages] == [True] * 3
    for sent in (read_update(each, bgpsec=True).routes()[0] for each in messages):
        assert {a.code for a in sent.attributes} == {Code.ORIGIN, Code.BGPSEC_PATH}
        segments = read_bgpsec_path(sent.attribute(Code.BGPSEC_PATH)).segments
        assert [(each.asn, each.pcount) for each in segments] == [(1, 2), (2, 1), (7, 3)]


def test_a_neighbour_gets_plain_bgp_in_a_family_that_it_does_not_receive():
    bench = speaker(PLAIN + " 0703 080001  0703 000002")
    plain, bgpsec = (read_update(each, bgpsec=True).routes()[0] for each in passed_on(bench, A, C))
    assert {a.code for a in plain.attributes} == {Code.ORIGIN, Code.AS_PATH, Code.NEXT_HOP}
    assert (plain.path, bgpsec.attribute(Code.AS_PATH)) == ((1, 1, 2, 7, 7, 7), None)


GOOD = signed(A)
_SIGNATURES, _LATER = GOOD.blocks[0].signatures, GOOD.segments[1:]


@pytest.mark.parametrize(
    ("path", "alarm"),
    [
        (signed(B), "AS 2 did not sign this route for AS 1"),
        (signed(A, to=3), "AS 2 did not sign this route for AS 1"),
        (signed(A, ((7, 1), (3, 1))), "does not begin with the AS that sent it"),
        (GOOD._replace(segments=(GOOD.segments[0], SecurePathSegment(1, 0, 7))), "did not sign"),
        (GOOD._replace(blocks=(SignatureBlock(1, _SIGNATURES[::-1]),)), "no router certificate"),
        (GOOD._replace(blocks=(SignatureBlock(1, _SIGNATURES[:1]),)), None),
        (GOOD._replace(blocks=GOOD.blocks * 3), None),
        (GOOD._replace(segments=(SecurePathSegment(0, 0, 2), *_LATER)), None),
        (GOOD._replace(segments=(SecurePathSegment(1, 0x80, 2), *_LATER)), None),
    ],
)
def test_a_path_that_is_not_valid_or_malformed_is_withdrawn_and_the_session_stays(path, alarm):
    bench = speaker()
    bench.gate.from_wire(2, update(A, path))
    bench.run_timers()
    reasons = [record.reason for record in bench.records if record.type == "alarm"]
    assert (bench.passed(), bench.closed) == (({}, {A}), [])
    assert [alarm in reason for reason in reasons] == [True] * bool(alarm)
    assert len(bench.faults()) == (not alarm)


@pytest.mark.parametrize(
    ("theirs", "routes"),
    [
        (BOTH_WAYS, [as_bgpsec(route(each, (2,)), GOOD) for each in (A, B)]),
        (BOTH_WAYS, [route(A, (2, 7)).having(Code.BGPSEC_PATH, GOOD.encode(), OPTIONAL)]),
        (PLAIN, [as_bgpsec(route(A, (2,)), GOOD)]),
    ],
    ids=["two prefixes", "an AS_PATH too", "not negotiated"],
)
def test_an_update_that_breaks_the_rules_is_withdrawn(theirs, routes):
    bench = speaker(theirs)
    bench.gate.from_wire(2, b"".join(announcements(routes, 4096)))
    assert bench.passed() == ({}, {each.prefix for each in routes})


@pytest.mark.parametrize("unsigned", ["accept", "refuse"])
def test_an_unknown_suite_and_a_smuggled_path_count_as_unsigned(unsigned):
    bench = speaker(unsigned=unsigned)
    smuggled = route(B, (2, 7)).having(THROUGH_ROUTER, GOOD.encode(), OPTIONAL | TRANSITIVE)
    bench.gate.from_wire(2, update(A, GOOD._replace(blocks=(SignatureBlock(9, _SIGNATURES),))))
    bench.gate.from_wire(2, b"".join(announcements([smuggled], 4096)))
    codes = [{a.code for a in each.attributes} for each in bench.passed()[0].values()]
    assert codes == [{Code.ORIGIN, Code.AS_PATH, Code.NEXT_HOP}] * 2 * (unsigned == "accept")


def test_routes_queue_for_one_processor_and_keepalives_do_not():
    bench = speaker(delays={"sign": "10ms", "verify": "31ms"})
    bench.gate.from_wire(2, update(A, signed(A)) + update(B, signed(B)) + frame(Kind.KEEPALIVE))
    assert (bench.router.pop(2), bench.gate.busy) == (frame(Kind.KEEPALIVE), True)
    for prefix, done in ((A, 2 * 0.031), (B, 4 * 0.031)):
        bench.time = bench.due.pop()
        bench.timers.pop()()
        assert (bench.time, list(bench.passed()[0])) == (pytest.approx(done), [prefix])
    assert not bench.gate.busy
    began = bench.time
    passed_on(bench, C)
    assert bench.time - began == pytest.approx(2 * 0.031 + 0.010)


def test_what_is_queued_goes_with_its_session():
    bench = speaker()
    bench.gate.from_wire(2, update(A, signed(A)))
    bench.gate.disconnected(2)
    bench.gate.connected(2)
    bench.run_timers()
    assert bench.passed() == ({}, set())


def test_an_alarm_comes_when_its_verification_is_done():
    bench = speaker(delays="paper")
    bench.gate.from_wire(2, update(A, signed(B)))
    bench.run_timers()
    assert [r.t for r in bench.records if r.type == "alarm"] == [pytest.approx(0.031)]
