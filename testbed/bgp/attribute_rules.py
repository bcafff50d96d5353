"""RFC 7606, section 7: what makes an attribute malformed, and what that costs."""

from collections.abc import Callable
from typing import NamedTuple

from testbed.bgp.as_path import AS_SEQUENCE, in_line, read_segments
from testbed.bgp.messages import Malformed
from testbed.bgp.routes import OPTIONAL, TRANSITIVE, Code

_Test = Callable[[bytes, int], object]
"""Takes the value, and the size of an ASN."""


class Rule(NamedTuple):
    flags: int  # of OPTIONAL and TRANSITIVE
    is_sound: _Test
    discard: bool = False  # a bad value costs only the attribute, and not the routes


def _size(size: int) -> _Test:
    return lambda value, _: len(value) == size


def _list_of(size: int) -> _Test:
    return lambda value, _: value and not len(value) % size


def _is_path(value: bytes, asn_size: int) -> bool:
    if len(value) > 2 and value[0] == AS_SEQUENCE and len(value) == 2 + value[1] * asn_size:
        return True
    try:
        in_line(read_segments(value, asn_size))
    except Malformed:
        return False
    return True


_BOTH = OPTIONAL | TRANSITIVE

RULES: dict[int, Rule] = {
    Code.ORIGIN: Rule(TRANSITIVE, lambda value, _: value in (b"\0", b"\1", b"\2")),
    Code.AS_PATH: Rule(TRANSITIVE, _is_path),
    Code.NEXT_HOP: Rule(TRANSITIVE, _size(4)),
    Code.MED: Rule(OPTIONAL, _size(4)),
    Code.LOCAL_PREF: Rule(TRANSITIVE, _size(4), discard=True),
    Code.ATOMIC_AGGREGATE: Rule(TRANSITIVE, _size(0), discard=True),
    Code.AGGREGATOR: Rule(_BOTH, lambda value, asn_size: len(value) == asn_size + 4, discard=True),
    Code.COMMUNITIES: Rule(_BOTH, _list_of(4)),
    Code.EXTENDED_COMMUNITIES: Rule(_BOTH, _list_of(8)),
    Code.AS4_AGGREGATOR: Rule(_BOTH, _size(8), discard=True),  # RFC 6793
    Code.LARGE_COMMUNITIES: Rule(_BOTH, _list_of(12)),  # RFC 8092
    Code.OTC: Rule(_BOTH, _size(4)),  # RFC 9234
}
RULES = {int(code): rule for code, rule in RULES.items()}  # an enum is slow to look up
