"""What a scenario says of single links."""

from collections import defaultdict
from typing import Annotated, Self

from pydantic import Field, model_validator

from testbed.bgp.relationships import OPPOSITE, Role
from testbed.bgp.sites import same_as
from testbed.bgp.values import ByAsOrSite, LinkEnds
from testbed.inputs.invalid import Invalid
from testbed.inputs.values import Impairment
from testbed.topology.graph import Edge, Pair, pair


class LinkImpairment(Impairment):
    @model_validator(mode="after")
    def _passes_something(self) -> Self:
        if self.loss == 1:
            raise Invalid("no session can form at 100% loss; use a silent fail event", "loss")
        return self


class OneLink(LinkImpairment):
    between: LinkEnds
    cost: Annotated[int, Field(ge=1, le=65535)] | None = None
    """The IGP's distance between two sites; by default the delay in milliseconds."""
    med: ByAsOrSite[Annotated[int, Field(ge=0, lt=2**32 - 1)]] | None = None
    """By end of the link, the MED that it sends there."""

    @model_validator(mode="after")
    def _fits_the_link(self) -> Self:
        if self.cost and not same_as(*self.between):
            raise Invalid("only a link between two sites of one AS has a cost; try med", "cost")
        if self.med and same_as(*self.between):
            raise Invalid("a MED goes to another AS; between two sites, give a cost", "med")
        for end in (self.med or {}).keys() - self.between:
            ends = " or ".join(map(str, self.between))
            raise Invalid(f"name the end that sends it: {ends}", "med", str(end))
        return self


def note_role(roles: defaultdict[Pair, set[Role]], edge: Edge, *place: str | int) -> None:
    """Raises Invalid if another link of those ASes has a relationship that cannot stand beside."""
    a, b, role = edge
    if a == b and role is not Role.PLAIN:
        raise Invalid("the sites of an AS are linked already, and have no relationship", *place)
    (own := roles[pair(a, b)]).add(role if a < b else OPPOSITE[role])
    if len(own) > 1 and (Role.PEER not in own or Role.PLAIN in own or len(own) > 2):
        allowed = "beside provider and customer they can only be peers"
        raise Invalid(f"AS {a} and AS {b} have another relationship elsewhere; {allowed}", *place)
