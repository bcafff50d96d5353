"""Reading a socket, with the time at which each packet came."""

import socket
import struct
from collections.abc import Iterator

from testbed.lab.clock import lab_time

_TIMESPEC = struct.Struct("ll")
_STAMP_SPACE = socket.CMSG_SPACE(_TIMESPEC.size)


def stamped(sock: socket.socket, most: int = 256) -> Iterator[tuple[int, bytes, str]]:
    """What waits on a socket that is prepared to read: the kernel's stamp, data, and interface."""
    for _ in range(most):
        try:
            data, extra, _, sender = sock.recvmsg(1 << 17, _STAMP_SPACE)
        except BlockingIOError:
            return
        seconds, nanoseconds = _TIMESPEC.unpack(extra[0][2])
        yield seconds * lab_time.NS + nanoseconds, data, sender[0]


def arrivals(sock: socket.socket, most: int = 256) -> Iterator[tuple[float, bytes, str]]:
    """The same with the lab's time."""
    return ((lab_time.of_stamp(at), data, where) for at, data, where in stamped(sock, most))
