"""Messages between the gates at the two ends of a BGP connection.

Each is framed like a BGP message and names the defence that it is for. The first, a greeting, is
for none, and lists the defences that its sender runs.
"""

from collections.abc import Iterable

from testbed.wire.messages import BAD_LENGTH, HEADER_SIZE, Kind, Reader, frame

GREETING = ""

DIALLING_PORTS = range(17900, 18000)
"""A gate dials from one of these, which tells a gate that answers that it may speak first.

Any other router opens at once, and so never gets a message that it would not understand.
"""


def talk(defence: str, payload: bytes) -> bytes:
    name = defence.encode()
    return frame(Kind.TALK, bytes([len(name)]) + name + payload)


def read_talk(message: bytes) -> tuple[str, bytes]:
    body = Reader(message[HEADER_SIZE:], BAD_LENGTH)
    return body.part(1).rest().decode(errors="replace"), body.rest()


def greeting(defences: Iterable[str]) -> bytes:
    return talk(GREETING, " ".join(defences).encode())


def read_greeting(payload: bytes) -> frozenset[str]:
    return frozenset(payload.decode(errors="replace").split())
