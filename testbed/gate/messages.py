"""Messages between the gates at the two ends of a BGP connection.

Each is framed like a BGP message and names the defence that it is for. The first, a greeting, is
for none, and lists the defences that its sender runs.
"""

from collections.abc import Iterable

from testbed.bgp.messages import HEADER_SIZE, Kind, bad_length, frame

GREETING = ""

DIALLING_PORTS = range(17900, 18000)
"""A gate dials from one of these, which tells a gate that answers that it may speak first.

Any other router opens at once, and so never gets a message that it would not understand.
"""


def talk(defence: str, payload: bytes) -> bytes:
    name = defence.encode()
    return frame(Kind.TALK, bytes([len(name)]) + name + payload)


def read_talk(message: bytes) -> tuple[str, bytes]:
    body = message[HEADER_SIZE:]
    if not body or len(body) <= body[0]:
        raise bad_length(len(message))
    return body[1 : 1 + body[0]].decode(errors="replace"), body[1 + body[0] :]


def greeting(defences: Iterable[str]) -> bytes:
    return talk(GREETING, " ".join(defences).encode())


def read_greeting(payload: bytes) -> frozenset[str]:
    return frozenset(payload.decode(errors="replace").split())
