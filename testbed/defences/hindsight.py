"""What really happened in a run. It is for the result alone: no running defence sees it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from testbed.topology.graph import without_repeats

DYING_S, DYING_HOPS = 5, 5


@dataclass
class Attack:
    """One prefix of a hijack or a lie."""

    phase: int
    began_s: float
    by: int
    prefix: str
    path: tuple[int, ...] | None  # None: the real one, which an interception keeps
    ended_s: float | None = None
    reached: dict[int, tuple[int, ...]] = field(default_factory=dict)  # by this path at first
    hold_s: float = 0.0  # the longest that MRAI holds an UPDATE back at one AS

    def is_alive(self, t: float) -> bool:
        """A forged path takes a while to die out. A real one is honest as soon as it has ended."""
        after_s = DYING_S + DYING_HOPS * self.hold_s if self.path else 0
        return self.began_s <= t and (self.ended_s is None or t <= self.ended_s + after_s)

    def is_in(self, path: Sequence[int]) -> bool:
        """Whether a route to the prefix with this path comes of the attack."""
        if self.by not in path:
            return False
        tail = path[path.index(self.by) :]
        return self.path is None or without_repeats(tail) == without_repeats(self.path)


@dataclass(frozen=True)
class Hindsight:
    ases: tuple[int, ...]
    attacks: tuple[Attack, ...]
