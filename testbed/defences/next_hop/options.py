"""The settings of `next_hop`, and the pace of its rounds."""

import math
from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, NamedTuple

from pydantic import Field

from testbed.defences import Options
from testbed.defences.base.setup import mrai_hold_s
from testbed.inputs.values import Duration, Share

# Rounds begin on the ticks of a common clock, so that like queries of different ASes merge.
TICK_S = 0.4
QUIET_S = 0.25


class NextHopOptions(Options):
    added: ClassVar[Mapping[str, object]] = {"sampling": "100%"}

    action: Literal["report", "avoid"] = "report"
    """`report` raises an alarm. `avoid` also demotes the routes with the disputed hop."""
    ttl: Annotated[int, Field(ge=1, le=255)] = 8
    """How many links a query crosses."""
    interval: Duration = 30.0
    """How often the AS asks about unchanged routes; 0 means never."""
    packets: Annotated[int, Field(ge=1, le=5000)] = 200
    """Sent in each round of a dispute. Cover traffic shows if it is at least one in this many."""
    sampling: Annotated[Share, Field(gt=0)] = 1.0
    """The share of arriving packets that the AS looks at. Below 100% it never objects that no
    packet came."""


class Pace(NamedTuple):
    transit_s: float  # the time allowed for packets, or for a query, to cross the network
    gap: int  # ticks between the rounds of a dispute; two gaps must outlast a stale route

    @classmethod
    def of(cls, slowest_link_s: float, mrai_s: float, loss: float, queue_s: float = 0) -> "Pace":
        transit_s = TICK_S / 4 + 8 * slowest_link_s
        held_s = 3 * mrai_hold_s(mrai_s) + queue_s
        if loss:  # TCP doubles its wait with each loss; allow for a run of them once in 10,000
            held_s += min(30, 0.1 * 2 ** min(10, math.log(1e-4) / math.log(loss) + 1))
        return cls(transit_s, math.ceil((3 * transit_s + held_s) / TICK_S))


def next_tick(now: float) -> int:
    return math.floor(now / TICK_S) + 1
