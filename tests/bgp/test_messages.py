import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.contrib import bgp

from testbed.bgp.capabilities import read_open
from testbed.bgp.messages import MARKER, Framer, Kind, Malformed, frame
from testbed.bgp.stream import SniffedStream


def test_a_keepalive_is_scapys():
    assert frame(Kind.KEEPALIVE) == bytes(bgp.BGPKeepAlive())


@pytest.mark.parametrize(
    ("data", "code"), [(b"GET / HTTP/1.1" * 2, (1, 1)), (MARKER + b"\0\x12\4", (1, 2))]
)
def test_bad_framing_comes_after_the_good_messages(data, code):
    messages = Framer().feed(frame(Kind.KEEPALIVE) + data)
    assert next(messages) == frame(Kind.KEEPALIVE)
    with pytest.raises(Malformed) as caught:
        next(messages)
    assert caught.value.code == code


def test_an_open_that_scapy_built():
    four_bytes = bgp.BGPOptParam(param_value=bgp.BGPCapFourBytesASN(asn=4294967294))
    opened = read_open(bytes(bgp.BGPHeader() / bgp.BGPOpen(my_as=23456, opt_params=[four_bytes])))
    assert (opened.asn, opened.four_byte_asns, opened.extended_messages) == (
        4294967294,
        True,
        False,
    )


def test_an_open_with_extended_parameters():
    body = "04 0309 00b4 64400001 ffff 000b 020008 0600 4504 00010102"
    opened = read_open(frame(Kind.OPEN, bytes.fromhex(body)))
    assert (opened.asn, opened.four_byte_asns, opened.extended_messages) == (777, False, True)
    assert (opened.sends_path_ids, opened.takes_path_ids) == ({b"\0\1\1"}, set())


@given(
    st.lists(st.binary(max_size=30), min_size=1),
    st.sampled_from([0, 2**32 - 25]),
    st.randoms(use_true_random=False),
)
def test_a_stream_survives_reordering_repeats_and_wrapping(bodies, first, chance):
    messages = [frame(Kind.UPDATE, body) for body in bodies]
    data = b"".join(messages)
    segments = [(at, at + 17) for at in range(0, len(data), 17)]
    segments += [(at, at + 40) for at in chance.sample(range(len(data)), 3)]
    chance.shuffle(segments)
    stream = SniffedStream(first)
    got = [m for a, b in segments for m in stream.feed((first + a) % 2**32, data[a:b])]
    assert got == messages


def test_a_stream_joined_late_starts_at_a_whole_message():
    stream = SniffedStream()
    assert stream.feed(100, b"the end of something") == []
    assert stream.feed(120, frame(Kind.KEEPALIVE)) == [frame(Kind.KEEPALIVE)]


@pytest.mark.parametrize("length", ["01", "0b", "ff"])
def test_the_type_alone_tells_that_an_opens_parameters_are_extended(length):
    body = f"04 0309 00b4 64400001 {length}ff 0005 020002 0600"
    assert read_open(frame(Kind.OPEN, bytes.fromhex(body))).extended_messages
