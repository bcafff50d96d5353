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


def suspects(path: Sequence[int], records: Records, downstream: bool) -> list[int]:
    """The ASes that may have leaked or forged an invalid path, the nearest first.

    The records clear an AS that had the route from a customer or gave it to one. They convict one
    that did neither, and whatever lies beyond it on the path may be its invention.
    """
    ases, found = without_repeats(path), []

    def is_provider(asn: int, of: int) -> bool | None:
        return asn in records[of] if of in records else None

    fell = ramp(ases, records).most - 1 if downstream else 0
    for at in range(fell, len(ases) - ramp(ases[::-1], records).most):
        sent_down = is_provider(ases[at], ases[at - 1]) if at else downstream
        came_up = is_provider(ases[at], ases[at + 1])
        if sent_down is False and came_up is False:
            return [ases[at]]
        if not (sent_down or came_up):
            found.append(ases[at])
    return found
