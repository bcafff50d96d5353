"""What agents say to each other."""

import struct
from enum import IntEnum
from typing import NamedTuple

from testbed.bgp.messages import Reader
from testbed.defences.monitor.claims import Claim, read_claim, write_claim

_HEAD = struct.Struct("!BIB")


class Verb(IntEnum):
    INVITE = 1
    JOIN = 2
    EVALUATE = 3
    EVALUATION = 4  # the direct evaluation, and its adoptability
    PROVE = 5
    EVIDENCE = 6
    RATE = 7  # to one's leader
    RATE_MEMBER = 8  # from one leader to the others
    RATING = 9  # the reputation, and the part of the cache period for which it still holds
    NO_RATING = 10
    CONFIRM = 11
    CONFIRMED = 12
    DENIED = 13
    UNSURE = 14
    COMPLAINT = 15  # a cached reputation of this AS is out of date


_VALUES = {Verb.EVALUATION: 2, Verb.RATING: 2}


class Message(NamedTuple):
    verb: Verb
    about: int = 0
    values: tuple[float, ...] = ()
    routes: tuple[Claim, ...] = ()

    def encode(self) -> bytes:
        values = struct.pack(f"!{len(self.values)}d", *self.values)
        routes = b"".join(map(write_claim, self.routes))
        return _HEAD.pack(self.verb, self.about, len(self.values)) + values + routes

    @classmethod
    def decode(cls, data: bytes) -> "Message":
        """Raises ValueError."""
        reader, routes = Reader(data), []
        number, about, count = _HEAD.unpack(reader.take(_HEAD.size))
        verb, values = Verb(number), struct.unpack(f"!{count}d", reader.take(8 * count))
        if count != _VALUES.get(verb, 0) or not all(0 <= value <= 1 for value in values):
            raise ValueError(f"a {verb.name} message with the values {values[:3]}")
        while reader:
            routes.append(read_claim(reader))
        return cls(verb, about, values, tuple(routes))
