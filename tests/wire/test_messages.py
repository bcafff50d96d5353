from contextlib import suppress
from ipaddress import ip_network

import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed.wire.messages import MARKER, Malformed, read_update
from testbed.wire.stream import SniffedStream


def message(kind, body):
    return MARKER + (19 + len(body)).to_bytes(2) + bytes([kind]) + body


def update(text):
    return message(2, bytes.fromhex(text))


def test_ipv4_update():
    routes = read_update(
        update(
            "0004 18c61209"  # withdrawn
            "0019 40010100 5002000a 0202 0000029a fffffffe 400304 64400001"
            "10c612 19c6120380"
        )
    )
    assert routes.withdrawn == (ip_network("198.18.9.0/24"),)
    assert routes.announced == (ip_network("198.18.0.0/16"), ip_network("198.18.3.128/25"))
    assert routes.path == (666, 4294967294)


def test_ipv6_update():
    routes = read_update(
        update(
            "0000 0033"
            "800e1c 000201 10 20010db8ffff00000000000000000001 00 30 20010db80003"
            "800f08 000201 20 20010db8"
            "400206 0201 00000309"
        )
    )
    assert routes.announced == (ip_network("2001:db8:3::/48"),)
    assert routes.withdrawn == (ip_network("2001:db8::/32"),)
    assert routes.path == (777,)


@pytest.mark.parametrize("body", ["0005 18c612", "0000 0004 400209 02", "0000 0000 21c612030000"])
def test_malformed(body):
    with pytest.raises(Malformed):
        read_update(update(body))


@given(st.binary(max_size=40))
def test_any_attributes_are_read_or_called_malformed(attributes):
    with suppress(Malformed):
        body = b"\0\0" + len(attributes).to_bytes(2) + attributes + b"\x10\xc6\x12"
        assert ip_network("198.18.0.0/16") in read_update(message(2, body)).announced


@given(
    st.lists(st.binary(max_size=30), min_size=1),
    st.sampled_from([0, 2**32 - 25]),
    st.randoms(use_true_random=False),
)
def test_a_stream_survives_reordering_repeats_and_wrapping(bodies, first, chance):
    messages = [message(2, body) for body in bodies]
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
    assert stream.feed(120, message(4, b"")) == [message(4, b"")]
