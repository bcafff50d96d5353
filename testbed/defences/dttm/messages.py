"""What ASes say to each other besides routes: a byte for the verb, then fields with lengths."""

from collections.abc import Iterable, Iterator
from enum import IntEnum

from testbed.wire.messages import Reader

MOST_BYTES = 60_000


class Verb(IntEnum):
    # Posted
    ASK = 1  # to a hub, for the certificates of these ASes
    VOUCH = 2  # the hub's signature, then the certificates that it is over
    SHOW = 3  # from a hub, for an AS's own certificate
    SHOWN = 4
    # Between neighbours
    REVOKE = 5
    STAND_IN = 6  # to a backup, for this hub
    HUB_LIVES = 7
    STANDING_IN = 8
    RELEASE = 9


def write(verb: Verb, fields: Iterable[bytes] = ()) -> bytes:
    return bytes([verb]) + b"".join(len(field).to_bytes(2) + field for field in fields)


def read(payload: bytes) -> tuple[Verb, list[bytes]]:
    """Raises ValueError."""
    reader, fields = Reader(payload), []
    verb = Verb(reader.number(1))
    while reader:
        fields.append(reader.take(reader.number(2)))
    return verb, fields


def batches(fields: Iterable[bytes]) -> Iterator[list[bytes]]:
    """In as few lots as fit in a message each."""
    batch: list[bytes] = []
    size = 0
    for field in fields:
        if batch and size + 2 + len(field) > MOST_BYTES:
            yield batch
            batch, size = [], 0
        batch.append(field)
        size += 2 + len(field)
    if batch:
        yield batch
