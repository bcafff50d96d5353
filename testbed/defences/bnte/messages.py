"""What two BNTE-BG agents say to each other."""

import math
import struct
from dataclasses import dataclass
from enum import IntEnum

from testbed.defences.bnte.terms import Terms

# Doubles, because a rounded quote could fall outside its maker's own limits.
TERMS = struct.Struct("!5d")


class Verb(IntEnum):
    QUOTE = 1
    ACCEPT = 2
    GIVE_UP = 3
    WARN = 4
    CLEAR = 5
    DISMISS = 6


@dataclass(frozen=True)
class Message:
    verb: Verb
    from_requester: bool  # peers make two deals on one connection
    terms: Terms | None = None  # of a quote

    def encode(self) -> bytes:
        terms = TERMS.pack(*self.terms) if self.terms else b""
        return bytes([self.verb, self.from_requester]) + terms

    @classmethod
    def decode(cls, payload: bytes) -> "Message":
        """Raises ValueError."""
        verb = Verb(payload[0] if payload else 0)
        if len(payload) != 2 + (TERMS.size if verb is Verb.QUOTE else 0) or payload[1] > 1:
            raise ValueError(f"a {verb.name} of the wrong form")
        terms = Terms(*TERMS.unpack(payload[2:])) if verb is Verb.QUOTE else None
        if terms and not all(0 <= value < math.inf for value in terms):
            raise ValueError("a quote that is negative or not a number")
        return cls(verb, bool(payload[1]), terms)
