"""The `rpki` section: how long the validators take."""

import random
from typing import Annotated

from pydantic import AfterValidator, Field

from testbed.inputs.values import Duration, OneOrMore, Section

LONGEST_S = 6 * 3600


def _range(ends: tuple[float, ...]) -> tuple[float, ...]:
    if len(ends) > 2 or ends[0] > ends[-1] or ends[-1] > LONGEST_S:
        raise ValueError("give one time of up to 6h, or the least and the most, like [2m, 30m]")
    return ends


class Rpki(Section):
    delay: Annotated[OneOrMore[Duration], AfterValidator(_range)] = (0.0,)
    """How long a validator takes to learn of a change: one time, or a range like `[2m, 30m]` from
    which each draws its own."""
    expire: Annotated[Duration, Field(le=LONGEST_S)] = 7200.0
    """How long a router keeps its records once its validator has failed."""

    def delay_of(self, asn: int, seed: int) -> float:
        """From a change of the records to when that AS's routers have it."""
        chance = random.Random(f"{seed} validator {asn}")
        return round(chance.uniform(self.delay[0], self.delay[-1]), 3)
