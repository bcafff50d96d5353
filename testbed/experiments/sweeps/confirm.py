"""Which of a model sweep's trials real routers replay, and on which ASes."""

from collections.abc import Sequence
from typing import Any

from testbed.results.sweep_folder import Trial
from testbed.scenario.load import restored

SAMPLE = 100
LARGEST_WHOLE = 1000

_GOLDEN = (5**0.5 - 1) / 2


def in_turn(trials: Sequence[Trial]) -> list[int]:
    """Their numbers, in an order of which any start is spread over the points and the repeats."""
    by_point: dict[str, list[int]] = {}
    for number, trial in enumerate(trials, start=1):
        by_point.setdefault(str(trial.point), []).append(number)
    points = list(by_point.values())
    order = sorted(range(len(points)), key=lambda at: (at + 1) * _GOLDEN % 1, reverse=True)
    turns = ((at, turn + rank) for turn in range(len(points[0])) for rank, at in enumerate(order))
    return [points[at][repeat % len(points[at])] for at, repeat in turns]


def for_the_lab(scenario: dict[str, Any]) -> dict[str, Any]:
    """With a sample, unless it has its own: all of a small graph."""
    sample = "all" if len(restored(scenario).graph) <= LARGEST_WHOLE else SAMPLE
    return scenario | {"topology": {"sample": sample} | scenario["topology"]}
