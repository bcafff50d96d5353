"""Messages between the gates at the two ends of a BGP connection.

Each is framed like a BGP message and names the defence that it is for.
"""

from testbed.bgp.messages import HEADER_SIZE, Kind, bad_length, frame


def talk(defence: str, payload: bytes) -> bytes:
    name = defence.encode()
    return frame(Kind.TALK, bytes([len(name)]) + name + payload)


def read_talk(message: bytes) -> tuple[str, bytes]:
    body = message[HEADER_SIZE:]
    if not body or len(body) <= body[0]:
        raise bad_length(len(message))
    return body[1 : 1 + body[0]].decode(errors="replace"), body[1 + body[0] :]
