"""The paper's formulas."""

from collections.abc import Iterable
from typing import NamedTuple

VARIABLE_BYTES = 4
MESSAGES_PER_QUERY = 4  # the question and the demand for evidence, each with its answer


def direct_evaluation(r: int, s: int) -> float:
    """Formula (2): after r true routes and s bogus ones."""
    return (r + 1) / (r + s + 2)


def adoptability(theta: float, mu: float, alpha: float) -> float:
    """Formula (3): from a monitor's accuracy theta, in percent."""
    return 1 - alpha ** (theta - mu) if theta >= mu else 0.0


def reputation(evaluations: Iterable[tuple[float, int]]) -> float:
    """Formula (4): from direct evaluations, each with its recommender's degree."""
    pairs = list(evaluations)
    return sum(value * degree for value, degree in pairs) / sum(degree for _, degree in pairs)


def storage_bytes(evaluations: float, counters: float, reputations: float) -> float:
    """An evaluation is stored with its adoptability."""
    return VARIABLE_BYTES * (2 * evaluations + counters + reputations)


class Cost(NamedTuple):
    storage_bytes: float
    messages: float


def cost_alone(n: int, degree: float) -> Cost:
    """Formulas (5) and (6): for one AS to rate all the others. A leader stores as much, by (7)."""
    return Cost(storage_bytes(degree, degree, 1) * (n - 1), degree * MESSAGES_PER_QUERY * (n - 1))


def cost_as_member(n: int, degree: float) -> Cost:
    """Formulas (8) and (9)."""
    return Cost(storage_bytes(0, 0, n - 1), degree * MESSAGES_PER_QUERY + n - 1)
