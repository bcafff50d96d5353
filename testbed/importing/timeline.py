"""What the origins did, as far as the vantage points show it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby

from testbed.addresses import Network
from testbed.importing.sightings import GAP, AsPath, Sighting

SETTLING_S = 120  # changes closer together than this are taken to have one cause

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
    seen_by: int = 0
    repeats: dict[int, set[int]] = field(default_factory=dict)  # by neighbour
    first_loss: float | None = None  # of the latest run of them
    last_loss: float = 0.0


def changes(start: Tables, known: Iterable[Source], sightings: Sequence[Sighting]) -> list[Change]:
    """In order of time. The tables are changed on the way."""
    standing = {source: _Standing(known=True) for source in known}
    for source, path in start.sources():
        state, (neighbour, repeats) = standing.setdefault(source, _Standing()), last_hop(path)
        state.seen_by += 1
        state.repeats.setdefault(neighbour, set()).add(repeats)
    found: list[Change] = []
    for sighting in sightings:
        t, new = sighting.t, None
        ended = start.apply(sighting)
        if sighting.prefix and sighting.path:
            new, (neighbour, repeats) = (
                (sighting.prefix, sighting.path[-1]),
                last_hop(sighting.path),
            )
            fresh = new not in standing
            state = standing.setdefault(new, _Standing())
            others = state.repeats.setdefault(neighbour, set())
            if fresh or (others and all(repeats not in each for each in state.repeats.values())):
                found.append(Change(t, new, repeats))
            others.add(repeats)
            state.seen_by += 1
        for source in ended:
            state = standing[source]
            state.seen_by -= 1
            if source == new:
                continue
            if state.first_loss is None or t - state.last_loss > SETTLING_S:
                state.first_loss = t
            state.last_loss = t
            # A collector's lost session, or a better route from elsewhere, hides a holder's route.
            if not state.seen_by and sighting.prefix and not (state.known and sighting.path):
                since = max((each.t for each in found if each.source == source), default=0)
                found.append(Change(state.first_loss if state.first_loss > since else t, source, 0))
                del standing[source]
    return _with_audiences(sorted(found, key=lambda change: change.t), sightings)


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
        if neighbour in current.to or len(set(path)) == 1:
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
