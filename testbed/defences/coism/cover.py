"""The cover matrix: which notices were of use to which monitors (section 3.2)."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from testbed.defences.coism.messages import Envelope, Topics
from testbed.defences.monitor.claims import Path


def expectation(u: int, v: int) -> float:
    """Formula (2): that the next notice is of use, after u that were and v that were not."""
    return (u + 1) / (u + v + 2)


@dataclass(eq=False, slots=True)
class Row:
    """One notice. A monitor that is neither in `valid` nor in `invalid` has NoCover."""

    envelope: Envelope
    topics: Topics
    at: float
    told: int
    valid: int
    invalid: int = 0


@dataclass(slots=True)
class _Topic:
    rows: list[Row] = field(default_factory=list)
    origins: int = 0
    told_of_all: int = -1


class CoverMatrix:
    def __init__(self, window_s: float, threshold: float) -> None:
        self._window_s, self._threshold = window_s, threshold
        self._topics: dict[Path, _Topic] = {}

    def add(self, row: Row, origin: int) -> None:
        for name in row.topics:
            topic = self._topics.get(name) or self._topics.setdefault(name, _Topic())
            topic.rows.append(row)
            topic.origins |= origin
            topic.told_of_all &= row.told

    def remove(self, row: Row) -> None:
        for name in row.topics:
            self._topics[name].rows.remove(row)

    def has_gaps(self, topics: Topics, origin: int, told: int) -> bool:
        """Whether a related notice may have missed this one's origin, or this one theirs."""
        for name in topics:
            topic = self._topics.get(name)
            if topic and (origin & ~topic.told_of_all or topic.origins & ~told):
                return True
        return False

    def related(self, now: float, topics: Topics) -> list[Row]:
        since, known = now - self._window_s, (self._topics.get(name) for name in topics)
        rows = [row for topic in known if topic for row in topic.rows if row.at >= since]
        return rows if len(topics) == 1 else list(dict.fromkeys(rows))

    def likely(self, monitors: int, related: Iterable[Row]) -> int:
        """Those of the monitors whose expectation reaches the threshold."""
        rows, doubted = list(related), 0
        for row in rows:
            doubted |= row.invalid
        doubted &= monitors  # the others are at 0.5 or more
        groups = {(0, 0): doubted}
        for row in rows:
            if (row.valid | row.invalid) & doubted:
                groups = _split(groups, row)
        passed = (group for key, group in groups.items() if expectation(*key) >= self._threshold)
        return monitors & ~doubted | sum(passed)


def _split(groups: dict[tuple[int, int], int], row: Row) -> dict[tuple[int, int], int]:
    """Monitors by their (u, v), after one more notice."""
    after: dict[tuple[int, int], int] = {}
    for (u, v), group in groups.items():
        valid, invalid = group & row.valid, group & row.invalid
        for key, part in (
            ((u + 1, v), valid),
            ((u, v + 1), invalid),
            ((u, v), group ^ valid ^ invalid),
        ):
            if part:
                after[key] = after.get(key, 0) | part
    return after
