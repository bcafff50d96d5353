"""What the ways of running trials have in common."""

from collections.abc import Callable, Generator, Mapping
from enum import Enum, auto
from typing import Any

from testbed.results.sweep_folder import TrialFiles

Scenarios = Mapping[int, dict[str, Any]]
Say = Callable[[str], None]
Outcomes = Generator[tuple[int, TrialFiles], None, None]


class Reuse(Enum):
    """What a trial may take over from the one before."""

    NOTHING = auto()
    LAB = auto()
    START = auto()  # the lab, and its routes too if the start is the same
