"""The draft's procedures. A path has the neighbour first and the origin last, as in BGP."""

from collections.abc import Collection, Mapping, Sequence
from enum import StrEnum
from itertools import pairwise
from typing import NamedTuple

from testbed.topology.graph import without_repeats

Records = Mapping[int, Collection[int]]
"""Each publisher's providers. None at all is the draft's AS 0."""


class Validity(StrEnum):
    VALID = "Valid"
    UNKNOWN = "Unknown"
    INVALID = "Invalid"


class Ramp(NamedTuple):
    """The ASes in a run of customer-to-provider hops from one end of a path."""

    least: int  # as far as all hops are attested
    most: int  # as far as none is denied


def ramp(ases: Sequence[int], records: Records) -> Ramp:
    least = len(ases)
    for length, (customer, provider) in enumerate(pairwise(ases), start=1):
        if customer not in records:
            least = min(least, length)
        elif provider not in records[customer]:
            return Ramp(min(least, length), length)
    return Ramp(least, len(ases))


def verify(path: Sequence[int], records: Records, downstream: bool) -> Validity:
    """From a customer or peer, a path may only rise; from a provider, rise and then fall."""
    ases = without_repeats(path)
    up, down = ramp(ases[::-1], records), ramp(ases, records) if downstream else Ramp(0, 0)
    if not ases or up.most + down.most < len(ases):
        return Validity.INVALID
    return Validity.UNKNOWN if up.least + down.least < len(ases) else Validity.VALID
