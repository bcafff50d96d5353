"""Reading a socket, with the time at which each packet came."""

import socket
import struct
from collections.abc import Iterator

from testbed.lab.clock import lab_time

_TIMESPEC = struct.Struct("ll")
_STAMP_SPACE = socket.CMSG_SPACE(_TIMESPEC.size)


def arrivals(sock: socket.socket, most: int = 256) -> Iterator[tuple[float, bytes, str]]:
    """What waits on a socket that is prepared to read: the lab's time, data, and interface."""
    for _ in range(most):
        try:
            data, extra, _, sender = sock.recvmsg(1 << 17, _STAMP_SPACE)
        except BlockingIOError:
            return
        seconds, nanoseconds = _TIMESPEC.unpack(extra[0][2])
        yield lab_time.of_stamp(seconds * lab_time.NS + nanoseconds), data, sender[0]
