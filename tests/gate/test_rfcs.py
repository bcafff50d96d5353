"""The gate beside the RFCs on message sizes (8654) and on errors in an UPDATE (7606)."""

from ipaddress import IPv4Network

import pytest

from testbed.bgp.messages import Framer, Kind, frame
from testbed.bgp.update import announcements, read_update
from testbed.defences import Options
from testbed.defences.idle.defence import Idle
from tests.bgp.test_update import route
from tests.gate.test_gate import OWN, A, B, Bench, hello, meddling

SHORT, LONG = hello(), hello("4104 00000002 0600")
ORIGIN, PATH, HOP = "40010100", "400206 0201 00000002", "400304 64400001"


def opened(bench, neighbours, routers):
    bench.gate.connected(2)
    bench.gate.from_wire(2, neighbours)
    bench.gate.from_router(2, routers)
    del bench.wire[2], bench.router[2]
    return bench


@pytest.mark.parametrize(("routers", "passes"), [(LONG, True), (SHORT, False)], ids=range(2))
def test_only_the_receiver_sets_the_size_of_a_message(routers, passes):
    bench = opened(meddling(), SHORT if passes else LONG, routers)
    (long,) = announcements([route(A, (2, 7), {255: bytes(5000)})], 65535)
    bench.gate.from_wire(2, long)
    assert (bench.router[2], bench.closed) == ((long, []) if passes else (b"", [2]))


@pytest.mark.parametrize("neighbours", [SHORT, LONG], ids=range(2))
def test_a_rewritten_route_must_fit_its_own_direction(neighbours):
    routers = SHORT if neighbours is LONG else LONG
    bench = opened(meddling(imports={A: "5000"}, exports={A: "5000"}), neighbours, routers)
    bench.offer(A)
    bench.gate.from_router(2, *announcements([route(A, (1,))], 4096))
    passed = [bool(read_update(side[2]).announced) for side in (bench.router, bench.wire)]
    assert passed == [routers is LONG, neighbours is LONG]


def test_routes_share_a_long_message_only_if_both_ends_offered_to_take_them():
    many = [IPv4Network((0x64400000 + (n << 8), 24)) for n in range(1000)]
    bench = opened(meddling(imports=dict.fromkeys(many, "300")), SHORT, LONG)
    bench.offer(*many)
    assert max(map(len, Framer().feed(bench.router[2]))) <= 4096


def announcing_a(*attributes):
    field = bytes.fromhex("".join(attributes))
    return frame(Kind.UPDATE, bytes(2) + len(field).to_bytes(2) + field + b"\x18\xc6\x12\1")


@pytest.fixture(params=["idle", "judging"])
def bench(request):
    made = Bench(idle=Idle(OWN, Options())) if request.param == "idle" else meddling()
    made.established().offer(A, B)
    made.passed()
    return made


@pytest.mark.parametrize(
    "attributes",
    [
        (ORIGIN, PATH, HOP, "c00809 00010002"),
        (ORIGIN, PATH, HOP, "c008"),
        (ORIGIN, PATH, HOP, "d00800"),
        ("40010103", PATH, HOP),
        ("4001020000", PATH, HOP),
        ("c0010100", PATH, HOP),
        (ORIGIN, "400206 0202 00000002", HOP),
        (ORIGIN, "400202 0200", HOP),
        (ORIGIN, "400206 0301 00000002", HOP),
        (ORIGIN, PATH, "400303 644000"),
        (ORIGIN, PATH, HOP, "800403 000000"),
        (ORIGIN, PATH, HOP, "c00803 000100"),
        (ORIGIN, PATH, HOP, "c00800"),
        (ORIGIN, PATH, HOP, "c02303 000001"),
        (PATH, HOP),
        (ORIGIN, HOP),
        (ORIGIN, PATH),
    ],
    ids="".join,
)
def test_a_bad_attribute_withdraws_the_route_and_keeps_the_session(bench, attributes):
    bench.gate.from_wire(2, announcing_a(*attributes))
    assert (bench.passed(), bench.closed) == (({}, {A}), [])
    assert [fault.startswith(f"withheld {A}, which had") for fault in bench.faults()] == [True]


@pytest.mark.parametrize("extra", ["40010102", "400206 0201 00000009", "40060100", "c00703000000"])
def test_a_second_copy_or_a_bad_aggregate_costs_only_that_attribute(bench, extra):
    bench.gate.from_wire(2, announcing_a(ORIGIN, PATH, HOP, extra))
    assert (bench.router[2], bench.closed) == (announcing_a(ORIGIN, PATH, HOP), [])
