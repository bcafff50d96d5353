"""The paper's three measures (section 4.1)."""

from collections.abc import Iterable
from statistics import fmean
from typing import NamedTuple


class Sharing(NamedTuple):
    """One monitor's requests and notices."""

    covered: int  # received
    valid: int  # of those, the ones that it could validate, or whose route had infected it
    shared: int  # of its own making


def _mean(values: list[float]) -> float | None:
    return round(fmean(values), 4) if values else None


def effective_coverage(monitors: Iterable[Sharing]) -> float | None:
    """Formula (3), as a mean."""
    return _mean([each.valid / each.covered for each in monitors if each.covered])


def benefit(monitors: Iterable[Sharing]) -> float | None:
    """The mean of formula (4)."""
    return _mean([m.valid / (m.shared + m.valid) for m in monitors if m.shared + m.valid])


def overhead(monitors: Iterable[Sharing]) -> float | None:
    """The mean of formula (5): the monitors that a message covers."""
    covered, _, shared = map(sum, zip(Sharing(0, 0, 0), *monitors, strict=True))
    return round(covered / shared, 2) if shared else None
