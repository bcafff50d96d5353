"""The keys that tie a scenario to a real incident: `real` and `observed`."""

from itertools import permutations
from typing import Annotated

from pydantic import AfterValidator, Field

from testbed.addresses import Network, covers, moved
from testbed.mistakes import Mistake
from testbed.values import AnyPrefix, AsPath, ByPrefix, OneOrMore, Section, Watched

MOST_REAL = 200


def _check(real: dict[Network, Network]) -> dict[Network, Network]:
    if len(real) > MOST_REAL:
        raise ValueError(f"over the limit of {MOST_REAL} prefixes")
    for lab, its in real.items():
        if lab.version != its.version:
            raise Mistake(f"{lab} and {its} are of different IP versions", str(lab))
    for (lab, its), (inner, inners) in permutations(real.items(), 2):
        nested = covers(lab, inner) or covers(its, inners)
        if nested and not (covers(lab, inner) and moved(inner, lab, its) == inners):
            raise Mistake(f"{inner} does not lie in {lab} as {inners} does in {its}", str(inner))
    return real


RealPrefixes = Annotated[ByPrefix[AnyPrefix], AfterValidator(_check)]
"""The real prefix for which each of the lab's stands, with all that lies inside it."""


def to_real(real: RealPrefixes, prefix: Network) -> Network | None:
    return next((moved(prefix, lab, its) for lab, its in real.items() if covers(lab, prefix)), None)


class Observed(Section):
    """The paths on which real vantage points had an address at the end of a phase."""

    phase: Annotated[int, Field(ge=0)]
    address: Watched
    paths: OneOrMore[AsPath]
