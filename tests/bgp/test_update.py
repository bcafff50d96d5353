from ipaddress import IPv4Network, IPv6Network, ip_network

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scapy.contrib import bgp

from testbed.bgp.messages import Kind, Malformed, frame
from testbed.bgp.routes import OPTIONAL, TRANSITIVE, Attribute, Route
from testbed.bgp.update import announcements, fits, key_of, prefix_of, read_update, withdrawals

HOP_6 = bytes.fromhex("20010db8ffff00000000000000000001")


def update(text):
    return frame(Kind.UPDATE, bytes.fromhex(text))


def prefixes(keys):
    return [str(prefix_of(key)) for key in keys]


def test_ipv4_update():
    attributes = "0019 40010100 5002000a 0202 0000029a fffffffe 400304 64400001"
    read = read_update(update(f"0004 18c61209 {attributes} 10c612 19c61203ff"))
    assert prefixes(read.withdrawn) == ["198.18.9.0/24"]
    assert prefixes(read.announced) == ["198.18.0.0/16", "198.18.3.128/25"]
    assert read.routes()[0].path == (666, 4294967294)
    assert list(announcements(read.routes(), 4096)) == [
        update(f"0000 {attributes} 10c612 19c6120380")
    ]


def test_ipv6_update():
    read = read_update(
        update(
            f"0000 0033 800e1c 000201 10 {HOP_6.hex()} 00 30 20010db80003"
            "800f08 000201 20 20010db8 400206 0201 00000309"
        )
    )
    (route,) = read.routes()
    assert (str(route.prefix), route.path, route.next_hop) == ("2001:db8:3::/48", (777,), HOP_6)
    assert prefixes(read.withdrawn) == ["2001:db8::/32"]


@pytest.mark.parametrize(
    "body",
    [
        "00",
        "0005 18c612",
        "0002 18c6 0000",
        "0000 0004 400209 02",
        "0000 0000 21c612030000",
        "0000 0007 800e04 000201 10",
        "0000 000c 800f03 000201 800f03 000201",
    ],
)
def test_malformed(body):
    with pytest.raises(Malformed):
        read_update(update(body))


def networks(kind, bits):
    return st.builds(
        lambda address, length: kind((address, length), strict=False),
        st.integers(0, 2**bits - 1),
        st.integers(0, bits),
    )


PREFIXES = networks(IPv4Network, 32) | networks(IPv6Network, 128)
PATHS = st.lists(st.integers(1, 2**32 - 2), min_size=1, max_size=300).map(tuple)
UNKNOWN = st.dictionaries(st.integers(200, 255), st.binary(max_size=600), max_size=2)


def route(prefix, path, unknown=None, asn_size=4):
    attributes = [Attribute(TRANSITIVE, 1, b"\0"), Attribute(TRANSITIVE, 3, bytes([100, 64, 0, 1]))]
    made = Route(prefix, tuple(attributes), HOP_6 if prefix.version == 6 else None, asn_size)
    for code, value in (unknown or {}).items():
        made = made.having(code, value)
    return made.with_path(path)


def meaning(route):
    return route.prefix, route.next_hop, [(a.code, a.value) for a in route.attributes]


@given(st.sets(PREFIXES, max_size=200), PATHS, UNKNOWN, st.sampled_from([2, 4]), st.integers(0, 50))
def test_routes_come_back_whole_within_any_limit(some, path, unknown, asn_size, slack):
    routes = [route(prefix, path, unknown, asn_size) for prefix in some]
    alone = [len(message) for each in routes for message in announcements([each], 65535)]
    limit = max(alone, default=0) + slack
    assert all(
        fits(r, size) and not fits(r, size - 1) for r, size in zip(routes, alone, strict=True)
    )
    messages = list(announcements(routes, limit))
    assert all(len(message) <= limit for message in messages)
    back = [each for message in messages for each in read_update(message).routes(asn_size)]
    assert sorted(map(meaning, back), key=str) == sorted(map(meaning, routes), key=str)
    assert all(each.path == path for each in back)


@given(st.sets(PREFIXES, max_size=200), st.integers(50, 300))
def test_withdrawals_come_back_whole_within_any_limit(some, limit):
    messages = list(withdrawals(map(key_of, some), limit))
    assert all(len(message) <= limit for message in messages)
    assert sorted(key for m in messages for key in read_update(m).withdrawn) == sorted(
        map(key_of, some)
    )


@pytest.fixture(autouse=True, scope="module")
def scapy_reads_four_byte_asns():
    bgp.bgp_module_conf.use_2_bytes_asn = False
    yield
    bgp.bgp_module_conf.use_2_bytes_asn = True


@given(PREFIXES, PATHS, UNKNOWN)
def test_scapy_reads_what_we_write(prefix, path, unknown):
    (message,) = announcements([route(prefix, path, unknown)], 65535)
    read = bgp.BGPHeader(message)[bgp.BGPUpdate]
    by_code = {each.type_code: each.attribute for each in read.path_attr}
    assert [asn for segment in by_code[2].segments for asn in segment.segment_value] == list(path)
    assert {code: bytes(by_code[code] or b"") for code in unknown} == unknown
    (written,) = by_code[14].nlri if prefix.version == 6 else read.nlri
    assert ip_network(written.prefix) == prefix


@given(*[st.lists(networks(IPv4Network, 32), max_size=5)] * 2, PATHS.filter(lambda p: len(p) < 60))
def test_we_read_what_scapy_writes(announced, withdrawn, path):
    segment = bgp.BGPPAAS4BytesPath.ASPathSegment(segment_type=2, segment_value=list(path))
    attributes = [
        bgp.BGPPathAttr(
            type_flags=TRANSITIVE, type_code=2, attribute=bgp.BGPPAAS4BytesPath(segments=[segment])
        ),
        bgp.BGPPathAttr(
            type_flags=OPTIONAL | TRANSITIVE,
            type_code=8,
            attribute=bgp.BGPPACommunity(community=0x029A0007),
        ),
    ]
    gone, new = ([bgp.BGPNLRI_IPv4(prefix=str(p)) for p in some] for some in (withdrawn, announced))
    built = bgp.BGPHeader() / bgp.BGPUpdate(withdrawn_routes=gone, path_attr=attributes, nlri=new)
    read = read_update(bytes(built))
    assert list(map(prefix_of, read.withdrawn)) == withdrawn
    assert [(r.prefix, r.path, r.attribute(8)) for r in read.routes()] == [
        (prefix, path, b"\x02\x9a\0\7") for prefix in announced
    ]


@settings(max_examples=1000)
@given(PREFIXES, st.dictionaries(st.integers(19, 70), st.integers(0, 255), min_size=1, max_size=3))
def test_a_damaged_update_is_malformed_or_means_something_that_can_be_written(prefix, damage):
    (message,) = announcements([route(prefix, (1, 2))], 4096)
    try:
        routes = read_update(
            bytes(damage.get(at, byte) for at, byte in enumerate(message))
        ).routes()
    except Malformed:
        return
    again = [each for m in announcements(routes, 4096) for each in read_update(m).routes()]
    assert sorted(map(meaning, again), key=str) == sorted(map(meaning, routes), key=str)


@pytest.mark.parametrize(
    ("as_path", "others", "path"),
    [
        # An AS_SET counts as one AS, however many members either attribute gives it.
        ("0202 0001 5ba0 0101 5ba0", {17: "0201 00030d40 0102 00030d41 00030d42"}, (1, 0, -1, -2)),
        ("0202 0001 5ba0 0103 0005 0006 0007", {17: "0201 00030d40 0101 00000005"}, (1, 0, 5)),
        ("0102 0001 0002 0201 5ba0", {17: "0201 00030d40"}, (1, 2, 0)),
        ("0103 0001 0002 0003", {17: "0202 00030d40 00030d41"}, (1, 2, 3)),
        ("0202 0001 5ba0", {17: "0301 00000009 0201 00030d40"}, (1, 0)),
        ("0202 0001 5ba0", {17: "0202 00030d40"}, (1, 23456)),
        ("0202 0001 0002", {17: "0201 00030d40", 7: "0002 00000000", 18: "00" * 8}, (1, 2)),
    ],
)
def test_as4_path_is_merged_as_rfc_6793_says(as_path, others, path):
    """In `path`, 0 and below stand for 200,000 and above."""
    made = route(ip_network("198.18.0.0/16"), (1,), asn_size=2)
    for code, value in ({2: as_path} | others).items():
        made = made.having(code, bytes.fromhex(value))
    assert made.path == tuple(asn if asn > 0 else 200_000 - asn for asn in path)
