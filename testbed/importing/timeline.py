"""What the origins did, as far as the vantage points show it."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby

from testbed.addresses import Network
from testbed.importing.sightings import GAP, AsPath, Sighting

SETTLING_S = 120  # changes closer together than this are taken to have one cause
SPREADING_S = 30  # most vantage points show a change within this time

Source = tuple[Network, int]
"""A prefix, and an AS that originates it."""


@dataclass
class Change:
    t: float
    source: Source
    repeats: int  # of the origin in the path; 0 for a withdrawal
    to: set[int] = field(default_factory=set)  # with GAP if not all are known


class Tables:
    """The vantage points' routes."""

    def __init__(self) -> None:
        self.routes: dict[str, dict[Network, AsPath]] = {}

    def apply(self, sighting: Sighting) -> list[Source]:
        """Gives what the vantage point had before, in the routes that this ends."""
        table = self.routes.setdefault(sighting.vantage, {})
        prefixes = list(table) if sighting.prefix is None else [sighting.prefix]
        ended = [(prefix, table.pop(prefix)[-1]) for prefix in prefixes if prefix in table]
        if sighting.prefix and sighting.path:
            table[sighting.prefix] = sighting.path
        return ended

    def sources(self) -> Iterator[tuple[Source, AsPath]]:
        for table in self.routes.values():
            yield from (((prefix, path[-1]), path) for prefix, path in table.items())


def last_hop(path: AsPath) -> tuple[int, int]:
    """The neighbour that the origin told, if the path shows it, and how often it wrote itself."""
    runs = [(asn, len(list(run))) for asn, run in groupby(reversed(path))]
    return runs[1][0] if len(runs) > 1 else GAP, runs[0][1]


@dataclass
class _Standing:
    """A source that some vantage point has, or that is known to be announced."""

    known: bool = False
    since: float = -math.inf  # its last change
    repeats: int = 1  # as it is replayed
    seen_by: int = 0
    by_neighbour: dict[int, int] = field(default_factory=dict)  # the repeats last seen
    losses: list[float] = field(default_factory=list)

    def prepends_anew(self, t: float, neighbour: int, repeats: int) -> bool:
        """Just after a change, the paths from before it are still about."""
        if t - self.since <= SETTLING_S:
            self.by_neighbour.setdefault(neighbour, repeats)
            if repeats == self.repeats:
                self.by_neighbour[neighbour] = repeats
            return False
        before, self.by_neighbour[neighbour] = self.by_neighbour.get(neighbour, repeats), repeats
        return before != repeats != self.repeats

    def withdrawn_at(self) -> float:
        """When the largest burst in its last run of losses began."""
        run = [self.losses[-1]]
        for t in reversed(self.losses[:-1]):
            if t <= self.since or run[-1] - t > SETTLING_S:
                break
            run.append(t)
        run.reverse()
        return max(run, key=lambda t: bisect_right(run, t + SPREADING_S) - bisect_left(run, t))


def changes(start: Tables, known: Iterable[Source], sightings: Sequence[Sighting]) -> list[Change]:
    """In order of time. The tables are changed on the way."""
    standing = {source: _Standing(known=True) for source in known}
    at_start = [Change(-math.inf, source, 1, {GAP}) for source in standing]
    for source, path in start.sources():
        state, (neighbour, repeats) = standing.setdefault(source, _Standing()), last_hop(path)
        state.seen_by += 1
        state.by_neighbour[neighbour] = repeats
    found: list[Change] = []
    for sighting in sightings:
        t, new = sighting.t, None
        ended = start.apply(sighting)
        if sighting.prefix and sighting.path:
            new = sighting.prefix, sighting.path[-1]
            fresh, (neighbour, repeats) = new not in standing, last_hop(sighting.path)
            state = standing.setdefault(new, _Standing())
            if state.prepends_anew(t, neighbour, repeats) or fresh:
                state.since, state.repeats = t, repeats
                found.append(Change(t, new, repeats))
            state.seen_by += 1
        for source in ended:
            state = standing[source]
            state.seen_by -= 1
            state.losses += [t] if source != new else []
            # A collector's lost session, or a better route from elsewhere, hides a holder's route.
            if not state.seen_by and sighting.prefix and not (state.known and sighting.path):
                found.append(Change(state.withdrawn_at(), source, 0))
                del standing[source]
    ordered = at_start + sorted(found, key=lambda change: change.t)
    return _with_audiences(ordered, sightings)[len(at_start) :]


def _with_audiences(found: list[Change], sightings: Sequence[Sighting]) -> list[Change]:
    """An announcement goes to the neighbours through which it is seen.

    If one more shows up while nothing else is happening to the prefix, it has only now been told.
    """
    coming, latest = found[::-1], dict[Source, Change]()
    widened: list[Change] = []
    for t, _, prefix, path, _ in sightings:
        while coming and coming[-1].t <= t:
            change = coming.pop()
            if change.repeats and (before := latest.get(change.source)) and before.repeats:
                change.to |= before.to
            latest[change.source] = change
        if not (
            prefix and path and (current := latest.get((prefix, path[-1]))) and current.repeats
        ):
            continue
        neighbour, _ = last_hop(path)
        if current.to & {neighbour, GAP} or len(set(path)) == 1:
            continue
        near = (each for each in (*found, *widened) if each.source[0] == prefix)
        if not any(-SETTLING_S <= t - each.t <= SETTLING_S for each in near):
            widened.append(current := Change(t, current.source, current.repeats, set(current.to)))
            latest[current.source] = current
        current.to.add(neighbour)
    return sorted(found + widened, key=lambda change: change.t)


def tables_at(
    start: Tables, sightings: Sequence[Sighting], times: Iterable[float]
) -> Iterator[Mapping[str, Mapping[Network, AsPath]]]:
    """Just before each of the times. Each holds only until the next is asked for."""
    at = 0
    for t in times:
        while at < len(sightings) and sightings[at].t < t:
            start.apply(sightings[at])
            at += 1
        yield start.routes
