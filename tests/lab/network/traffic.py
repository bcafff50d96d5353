"""UDP traffic for tests to run inside an AS; it shares no code with the lab's own probes.

traffic.py receive ADDRESS                     prints [[sent, arrived, size], ...]
traffic.py send ADDRESS COUNT GAP_S SIZE
"""

import json
import socket
import struct
import sys
import time
from contextlib import suppress

PORT = 9000
SO_TIMESTAMPNS = 35


def receive(sock, address):
    sock.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
    sock.bind((address, PORT))
    print("ready", flush=True)
    sock.settimeout(30)
    seen = []
    with suppress(TimeoutError):
        while True:
            data, extra, _, _ = sock.recvmsg(2000, 64)
            seconds, nanoseconds = struct.unpack("ll", extra[0][2])
            seen.append([struct.unpack_from("d", data)[0], seconds + nanoseconds / 1e9, len(data)])
            sock.settimeout(0.5)
    json.dump(seen, sys.stdout)


def send(sock, address, count, gap, size):
    start = time.monotonic()
    for number in range(int(count)):
        time.sleep(max(0, start + number * float(gap) - time.monotonic()))
        with suppress(OSError):  # no route just now
            sock.sendto(struct.pack("d", time.time()).ljust(int(size), b"x"), (address, PORT))


if __name__ == "__main__":
    {"receive": receive, "send": send}[sys.argv[1]](
        socket.socket(socket.AF_INET, socket.SOCK_DGRAM), *sys.argv[2:]
    )
