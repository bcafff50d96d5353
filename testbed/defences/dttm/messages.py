"""What ASes say to each other besides routes: a byte for the verb, then fields with lengths."""

from collections.abc import Iterable
from enum import IntEnum

from testbed.bgp.messages import Reader
from testbed.defences.base.fields import join_fields, split_fields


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
    return bytes([verb]) + join_fields(fields)


def read(payload: bytes) -> tuple[Verb, list[bytes]]:
    """Raises ValueError."""
    return Verb(Reader(payload).number(1)), split_fields(payload[1:])
