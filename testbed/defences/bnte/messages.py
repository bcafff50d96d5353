"""What two BNTE-BG agents say to each other."""

import struct
from dataclasses import dataclass
from decimal import ROUND_HALF_EVEN, Context, Decimal
from enum import IntEnum

from testbed.defences.bnte.terms import Terms

# A value is three decimal digits, after six bits for a power of ten from -32 on.
TERMS = struct.Struct("!5H")
_DIGITS_BITS, _LEAST_POWER = 10, -32


def _three_digits(value: float, rounding: str = ROUND_HALF_EVEN) -> Decimal:
    return Context(3, rounding, Emin=_LEAST_POWER + 2).create_decimal(repr(value))


def rounded(value: float, rounding: str = ROUND_HALF_EVEN) -> float:
    """To what a quote can hold."""
    return float(_three_digits(value, rounding))


def packed(value: float) -> int:
    power = int((number := _three_digits(value)).as_tuple().exponent)
    return power - _LEAST_POWER << _DIGITS_BITS | int(number.scaleb(-power))


def unpacked(bits: int) -> float:
    power, digits = divmod(bits, 1 << _DIGITS_BITS)
    return float(f"{digits}e{power + _LEAST_POWER}")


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
        terms = TERMS.pack(*map(packed, self.terms)) if self.terms else b""
        return bytes([self.verb, self.from_requester]) + terms

    @classmethod
    def decode(cls, payload: bytes) -> "Message":
        """Raises ValueError."""
        verb = Verb(payload[0] if payload else 0)
        if len(payload) != 2 + (TERMS.size if verb is Verb.QUOTE else 0) or payload[1] > 1:
            raise ValueError(f"a {verb.name} of the wrong form")
        terms = Terms(*map(unpacked, TERMS.unpack(payload[2:]))) if verb is Verb.QUOTE else None
        return cls(verb, bool(payload[1]), terms)
