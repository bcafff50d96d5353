import math
from itertools import pairwise

import pytest
from scapy.layers.inet import IP, TCP, UDP
from scapy.layers.l2 import Ether

from testbed.lab.network.lanes import Lane, Lanes

HEAD = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02") / IP(
    src="100.64.0.0", dst="100.64.0.1"
)


def segment(payload=b"x", flags="PA", port=179):
    return bytes(HEAD / TCP(dport=port, flags=flags) / payload)


def lanes(**how):
    made = Lanes()
    made.change("in", Lane("out", "seed", **how))
    return made


def drain(wire, until=math.inf):
    return [(round(due, 6), frame) for due, _, frame in wire.leaving(until)]


def test_tcp_loses_nothing_and_keeps_its_order_but_pays_for_each_loss():
    wire, sent, came = lanes(delay=0.01, jitter=0.005, loss=0.2), [], []
    for number in range(1000):
        came += drain(wire, number * 100)
        sent += [segment(b"%d" % number), segment(b"behind")]
        for frame in sent[-2:]:
            wire.enter("in", frame, number * 100)
    came += drain(wire)
    assert [frame for _, frame in came] == sent
    took = [at % 100 for at, _ in came[::2]]
    for losses, share in ((0, 0.8), (1, 0.16), (2, 0.032)):
        waited = 0.22 * (2**losses - 1)
        found = sum(waited + 0.005 <= round(each, 6) <= waited + 0.015 for each in took)
        assert found / 1000 == pytest.approx(share, abs=0.03)


def test_a_silent_wire_delivers_at_tcps_next_try_and_drops_the_rest():
    wire = lanes(loss=1)
    for frame in (segment(), bytes(HEAD / UDP()), segment(b"", "S", port=1)):
        wire.enter("in", frame, 0)
    assert (drain(wire, 2), wire.oldest_segment()) == ([], math.inf)
    wire.change("in", Lane("out", "seed"))
    assert wire.oldest_segment() == 0
    assert sorted(drain(wire)) == sorted([(3.0, segment()), (3.0, segment(b"", "S", port=1))])
    assert wire.oldest_segment() == math.inf


def test_tcp_gives_up_in_the_end():
    wire = lanes(loss=1)
    wire.enter("in", segment(), 0)
    assert (drain(wire, 3600), wire.next_due) == ([], None)


def test_a_narrow_wire_passes_a_burst_then_paces_and_drops():
    wire, frame = lanes(bandwidth=1e6), bytes(HEAD / UDP()).ljust(1514, b"\0")
    for _ in range(100):
        wire.enter("in", frame, 0)
    times = [at for at, _ in drain(wire)]
    assert times[:2] == [0, 0]
    assert all(b - a == pytest.approx(0.012112, abs=2e-5) for a, b in pairwise(times[1:]))
    assert len(times) == 2 + 64 * 1024 // 1514
