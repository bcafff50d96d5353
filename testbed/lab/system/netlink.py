"""The little of rtnetlink that the lab speaks itself, where `ip` or a library is too slow."""

import os
import socket
import struct
from collections.abc import Iterator, Mapping, Sequence

Request = tuple[int, int, bytes]
"""A type, flags and a body."""

_HEADER, _ATTRIBUTE = struct.Struct("=IHHII"), struct.Struct("=HH")
_REQUEST, _ACK, _ERROR = 1, 4, 2
_AT_ONCE = 64  # their errors must fit in the socket's buffer


def open_socket() -> socket.socket:
    return socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)


def messages(data: bytes) -> Iterator[tuple[int, bytes]]:
    """The type and the body of each."""
    at = 0
    while at < len(data):
        size, kind, *_ = _HEADER.unpack_from(data, at)
        yield kind, data[at + _HEADER.size : at + size]
        at += size + -size % 4


def read_attributes(data: bytes) -> dict[int, bytes]:
    found, at = {}, 0
    while at < len(data):
        size, kind = _ATTRIBUTE.unpack_from(data, at)
        found[kind] = data[at + _ATTRIBUTE.size : at + size]
        at += size + -size % 4
    return found


def attributes(values: Mapping[int, bytes]) -> bytes:
    parts = (_ATTRIBUTE.pack(4 + len(v), k) + v + bytes(-len(v) % 4) for k, v in values.items())
    return b"".join(parts)


def request(sock: socket.socket, requests: Sequence[Request]) -> None:
    """Raises OSError for the first that the kernel refuses."""
    for at in range(0, len(requests), _AT_ONCE):
        batch, parts = requests[at : at + _AT_ONCE], []
        for number, (kind, flags, body) in enumerate(batch, start=1):
            flags |= _REQUEST | _ACK * (number == len(batch))
            parts += [_HEADER.pack(_HEADER.size + len(body), kind, flags, number, 0), body]
        sock.send(b"".join(parts))
        kind, body = next(messages(sock.recv(1 << 16)))
        if kind == _ERROR and (errno := -struct.unpack_from("=i", body)[0]):
            raise OSError(errno, f"netlink: {os.strerror(errno)}")
