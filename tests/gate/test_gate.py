"""The gate's logic, with bytes in and bytes out."""

from collections import defaultdict
from ipaddress import IPv4Network, ip_network

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from meddler import Meddler, MeddlerOptions

from testbed.bgp.messages import Framer, Kind, frame, notification
from testbed.bgp.relationships import Role
from testbed.bgp.update import announcements, key_of, prefix_of, read_update, withdrawals
from testbed.defences import Options, OwnAs, Talks
from testbed.defences.bnte.defence import Bnte
from testbed.defences.bnte.options import BnteOptions
from testbed.defences.idle.defence import Idle
from testbed.gate.gate import Gate
from testbed.gate.messages import talk
from tests.bgp.test_update import PATHS, PREFIXES, UNKNOWN, route

OWN = OwnAs(1, {2: Role.PEER, 3: Role.PEER})
A, B, C = map(ip_network, ["198.18.1.0/24", "198.18.2.0/24", "2001:db8::/48"])


def hello(capabilities="4104 00000002"):
    value = bytes.fromhex(capabilities)
    fixed = bytes.fromhex("04 0002 00b4 64400001")
    return frame(Kind.OPEN, fixed + bytes([len(value) + 2, 2, len(value)]) + value)


class Bench:
    """A gate, and sockets that only remember."""

    def __init__(self, **defences):
        self.wire, self.router = defaultdict(bytes), defaultdict(bytes)
        self.opened, self.closed, self.records, self.timers = [], [], [], []
        self.open_router, self.close = self.opened.append, self.closed.append
        self.record, self.time, self.due = self.records.append, 0.0, []
        self.gate = Gate(1, defences, self)

    def now(self):
        return self.time

    def run_timers(self):
        while self.timers:
            self.time = self.due.pop(0)
            self.timers.pop(0)()

    def to_wire(self, neighbour, data):
        self.wire[neighbour] += data

    def to_router(self, neighbour, data):
        self.router[neighbour] += data

    def call_at(self, when, callback):
        self.timers.append(callback)
        self.due.append(when)

    def established(self, opening=None):
        for neighbour in (2, 3):
            self.gate.connected(neighbour)
            self.gate.from_wire(neighbour, opening or hello())
            self.gate.from_router(neighbour, opening or hello())
            assert self.wire.pop(neighbour) == self.router.pop(neighbour) == (opening or hello())
        return self

    def offer(self, *prefixes):
        self.gate.from_wire(2, b"".join(announcements([route(p, (2, 7)) for p in prefixes], 4096)))

    def passed(self):
        """What the router has been told since the last call: announced and withdrawn."""
        messages = Framer().feed(self.router.pop(2, b""))
        updates = [read_update(message) for message in messages if message[18] == Kind.UPDATE]
        announced = {each.prefix: each for update in updates for each in update.routes()}
        return announced, {prefix_of(key) for update in updates for key in update.withdrawn}

    def faults(self):
        return [record.message for record in self.records if record.type == "fault"]


def meddling(**options):
    return Bench(meddler=Meddler(OWN, MeddlerOptions(**options)))


@pytest.mark.parametrize("kind", [Idle, Meddler])
@given(st.lists(st.tuples(PREFIXES, PATHS, UNKNOWN), max_size=6), st.integers(1, 500))
def test_relays_byte_for_byte_however_the_stream_is_cut(kind, routes, step):
    bench = Bench(any=kind(OWN, kind.options_type())).established()
    stream = b"".join(announcements([route(*each) for each in routes], 4096))
    stream += b"".join(withdrawals([key_of(each[0]) for each in routes], 4096))
    stream += frame(Kind.KEEPALIVE) + frame(Kind.ROUTE_REFRESH, b"\0\1\0\1") + notification((6, 2))
    for at in range(0, len(stream), step):
        bench.gate.from_wire(2, stream[at : at + step])
        bench.gate.from_router(3, stream[at : at + step])
    assert bench.router[2] == bench.wire[3] == stream
    assert bench.closed == bench.faults() == []


def test_rejects_and_demotes_single_routes_and_offers_them_again_later():
    bench = meddling(imports={A: "reject", C: "demote"}, toggle_s=1).established()
    bench.offer(A, B, C)
    announced, withdrawn = bench.passed()
    assert (set(announced), withdrawn) == ({B, C}, {A})
    assert (announced[B].attribute(8), announced[C].attribute(8)) == (None, b"\xfc\x00\xff\xff")
    (toggle,) = bench.timers
    toggle()
    assert bench.passed() == ({A: route(A, (2, 7)), C: route(C, (2, 7))}, set())
    toggle()
    announced, withdrawn = bench.passed()
    assert (set(announced), withdrawn) == ({C}, {A})


@pytest.mark.parametrize(
    "removal",
    [
        b"".join(withdrawals([key_of(A)], 4096)),
        frame(Kind.ROUTE_REFRESH, b"\0\1\1\1")
        + b"".join(announcements([route(B, (2, 7))], 4096))
        + frame(Kind.ROUTE_REFRESH, b"\0\1\2\1"),
    ],
    ids=["withdrawn", "left out of a refresh"],
)
def test_a_route_that_has_gone_is_not_offered_again(removal):
    bench = meddling(imports=dict.fromkeys([A, B, C], "reject"), toggle_s=1).established()
    bench.offer(A, B, C)
    bench.gate.from_wire(2, removal)
    bench.timers[0]()
    assert set(bench.passed()[0]) == {B, C}


def test_a_full_update_is_split_when_its_routes_grow():
    many = [IPv4Network((0x64400000 + (n << 8), 24)) for n in range(1000)]
    bench = meddling(imports=dict.fromkeys(many, "300")).established()
    bench.offer(*many)
    assert [len(message) <= 4096 for message in Framer().feed(bench.router[2])] == [True, True]
    assert set(bench.passed()[0]) == set(many)


@pytest.mark.parametrize(("capabilities", "passes"), [("", False), ("0600", True)])
def test_a_route_that_outgrows_the_limit_is_withheld(capabilities, passes):
    bench = meddling(imports={A: "5000"}).established(hello(f"4104 00000002 {capabilities}"))
    bench.offer(A, B)
    assert set(bench.passed()[0]) == ({A, B} if passes else {B})
    assert bench.faults() == ([] if passes else [f"withheld {A}, too large for a message"])


def test_an_exception_or_a_bad_path_costs_only_that_route():
    bench = meddling(imports={A: "raise"}).established()
    bench.offer(A, B)
    bench.gate.from_wire(2, *announcements([route(C, (2,)).having(2, b"\2\5\0", 0x40)], 4096))
    announced, withdrawn = bench.passed()
    assert (set(announced), withdrawn, bench.closed) == ({B}, {A, C}, [])
    first, second = bench.faults()
    assert first.startswith("importing raised RuntimeError('a bug') at meddler.py:")
    assert second.startswith(f"withheld {C}")


def test_an_exception_at_set_up_costs_only_that_session():
    class Choosy(Talks, Idle):
        def connected(self, now, neighbour, takes_part):
            assert neighbour == 3
            return super().connected(now, neighbour, takes_part)

    bench = Bench(choosy=Choosy(OWN, Options()), idle=Idle(OWN, Options()))
    for neighbour in (2, 3):
        bench.gate.connected(neighbour)
    assert (bench.closed, bench.opened, len(bench.faults())) == ([2], [3], 1)


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (bytes(19), "0101"),
        (frame(Kind.UPDATE, bytes(5000)), "0102 139b"),
        (b"\xff" * 16 + b"\0\x12\4", "0102 0012"),
        (frame(Kind.KEEPALIVE, b"\0"), "0102 0014"),
        (frame(Kind.UPDATE, b"\0\0"), "0102 0015"),
        (frame(9), "0103 09"),
        (talk("bnte", b""), "0103 f0"),
        (frame(Kind.UPDATE, b"\0\0\0\x09"), "0301"),
        (frame(Kind.UPDATE, bytes.fromhex("0000 0007 800e04 000201 10")), "0309 800e0400020110"),
        (frame(Kind.UPDATE, b"\0\0\0\0\x40"), "030a"),
        (hello(), "0500"),
    ],
    ids=range(11),
)
def test_a_malformed_message_ends_only_its_session(data, said):
    bench = Bench(idle=Idle(OWN, Options())).established()
    bench.gate.from_wire(2, frame(Kind.KEEPALIVE) + data)
    bench.gate.from_wire(3, frame(Kind.KEEPALIVE))
    assert bench.wire[2] == frame(Kind.NOTIFICATION, bytes.fromhex(said))
    assert (bench.closed, len(bench.faults())) == ([2], 1)
    assert bench.router[2] == bench.router[3] == frame(Kind.KEEPALIVE)


def test_add_path_is_refused_rather_than_misread():
    bench = Bench(idle=Idle(OWN, Options()))
    bench.gate.connected(2)
    bench.gate.from_wire(2, hello("4504 00010102"))
    bench.gate.from_router(2, hello("4504 00010101"))
    assert bench.closed == [2]
    assert "ADD-PATH" in bench.faults()[0]
    assert bench.wire[2].endswith(frame(Kind.NOTIFICATION, bytes.fromhex("0207 4504 00010102")))


NOISE = st.one_of(
    st.binary(max_size=30),
    st.builds(frame, st.sampled_from(list(Kind)), st.binary(max_size=30)),
    st.builds(talk, st.just("bnte"), st.binary(max_size=44)),
    st.builds(
        lambda verb, side: talk("bnte", bytes([verb, side])), st.integers(0, 7), st.booleans()
    ),
    st.just(hello()),
)


@settings(max_examples=500)
@given(st.booleans(), st.lists(NOISE, max_size=6))
def test_no_neighbour_can_make_a_gate_or_its_defence_raise(takes_part, noise):
    bench = Bench(bnte=Bnte(OWN, BnteOptions()))
    bench.gate.connected(2, ["bnte"] * takes_part)
    for data in noise:
        bench.gate.from_wire(2, data)
        if bench.opened:
            bench.gate.from_router(2, frame(Kind.KEEPALIVE))
    assert not any("raised" in fault for fault in bench.faults())
