"""Okabe and Ito's colours. Each goes with a shape, so that no reader depends on colour."""

import math
from typing import NamedTuple

from testbed.scenario.expect import Outcome

Corners = tuple[tuple[float, float], ...]


def _regular(corners: int, turned: float, *radii: float) -> Corners:
    """With y upward, and the first corner at the top unless turned by a share of a side."""
    angles = (2 * math.pi * (at + turned) / corners for at in range(corners))
    return tuple(
        (round(math.sin(angle) * radius, 3), round(math.cos(angle) * radius, 3))
        for at, angle in enumerate(angles)
        for radius in [radii[at % len(radii)]]
    )


class Look(NamedTuple):
    colour: str
    shape: Corners
    dashes: str = "-"  # as matplotlib writes them


BLUE = Look("#0072B2", _regular(24, 0, 0.9))
VERMILION = Look("#D55E00", _regular(3, 0, 1.25), "--")
GREEN = Look("#009E73", _regular(4, 0.5, 1.15), ":")
PURPLE = Look("#CC79A7", _regular(3, 0.5, 1.25), "-.")
YELLOW = Look("#F0E442", _regular(4, 0, 1.2))
ORANGE = Look("#E69F00", _regular(4, 0, 1.2))
BLACK = Look("#000000", _regular(10, 0, 1.45, 0.65), "--")
WHITE = Look("#FFFFFF", _regular(4, 0.5, 1.15))
HOLDER = Look("#56B4E9", _regular(6, 0, 1.2))
FAINT = Look("#DDDDDD", _regular(24, 0, 0.6))

SERIES = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, BLACK)

OF_KIND = {
    Outcome.DELIVERED.value: BLUE,
    Outcome.INTERCEPTED.value: YELLOW,
    Outcome.HIJACKED.value: VERMILION,
    Outcome.DROPPED.value: WHITE,
    Outcome.LOOP.value: PURPLE,
    "attacker": BLACK,
    "holder": HOLDER,
}
"""Kinds of AS that look the same wherever they are drawn."""
