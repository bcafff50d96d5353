"""The keys that tie a scenario to a real incident: `real` and `observed`."""

import re
from contextlib import suppress
from ipaddress import ip_network
from itertools import permutations
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from testbed.bgp.addresses import Network, covers, moved
from testbed.bgp.values import AnyPrefix, Asn, AsPath, ByPrefix, Watched
from testbed.inputs.invalid import Invalid
from testbed.inputs.values import Section, Several

MOST_REAL = 200
_IN_LAB = re.compile(r"\b((198|100)(\.\d+){3}|2001:db8(:+[0-9a-f]+)*(::)?)(/\d+)?")


def _check(real: dict[Network, Network]) -> dict[Network, Network]:
    if len(real) > MOST_REAL:
        raise ValueError(f"over the limit of {MOST_REAL} prefixes")
    for lab, its in real.items():
        if lab.version != its.version:
            raise Invalid(f"{lab} and {its} are of different IP versions", str(lab))
    pairs = list(permutations(real.items(), 2))
    # A block that was shrunk may have no room for its longest prefixes in their places.
    crowded = {
        lab
        for (lab, its), (_, inners) in pairs
        if covers(its, inners)
        and inners.prefixlen + lab.prefixlen - its.prefixlen > lab.max_prefixlen
    }
    for (lab, its), (inner, inners) in pairs:
        nested = covers(lab, inner), covers(its, inners)
        if any(nested) and not (
            all(nested)
            and (moved(inner, lab, its) == inners or any(covers(each, lab) for each in crowded))
        ):
            raise Invalid(f"{inner} does not lie in {lab} as {inners} does in {its}", str(inner))
    return real


RealPrefixes = Annotated[ByPrefix[AnyPrefix], AfterValidator(_check)]
"""The real prefix for which each of the lab's stands, with all that lies inside it."""


def to_real(real: RealPrefixes, prefix: Network) -> Network | None:
    lab = max((lab for lab in real if covers(lab, prefix)), key=lambda p: p.prefixlen, default=None)
    return moved(prefix, lab, real[lab]) if lab else None


def to_lab(real: RealPrefixes, prefix: Network) -> Network | None:
    around = [(its.prefixlen, its, lab) for lab, its in real.items() if covers(its, prefix)]
    return moved(prefix, *max(around)[1:]) if around else None


def in_real_terms(real: RealPrefixes, text: str) -> str:
    """With each of the lab's prefixes and addresses replaced by the one for which it stands."""

    def replaced(found: re.Match[str]) -> str:
        with suppress(ValueError):
            if its := to_real(real, ip_network(found[0])):
                return str(its if "/" in found[0] else its[0])
        return found[0]

    return _IN_LAB.sub(replaced, text) if real else text


class Observed(Section):
    """The paths on which real vantage points had an address at the end of a phase."""

    phase: Annotated[int, Field(ge=0)]
    address: Watched
    paths: Several[AsPath] = ()
    no_route: Several[Asn] = ()
    """The vantage points that had none."""
    held_out: Several[Asn] | None = None
    """Those whose paths were not learnt from."""

    @model_validator(mode="after")
    def _has_a_vantage_point(self) -> Self:
        if not (self.paths or self.no_route):
            raise ValueError("no vantage point is listed; give paths or no_route")
        return self
