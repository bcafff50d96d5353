"""Forged origins: links next to the origin that were never seen before."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from testbed.bgp.addresses import covers
from testbed.collectors.leaks import valleys
from testbed.collectors.observations import GAP, AsPath, Observation, spelled
from testbed.collectors.timeline import SPREADING_S, Change, Source, Tables, last_hop
from testbed.topology.graph import AsGraph, pair


def _holders(later: Sequence[Observation], named: Sequence[Source]) -> set[Source]:
    """Without a table: those named, and the first origin of each widest prefix."""
    found = list(named)
    for each in later:
        if each.prefix and each.path and not any(covers(p, each.prefix) for p, _ in found):
            found.append((each.prefix, each.path[-1]))
    return set(found)


def _new_links(
    start: Tables, later: Sequence[Observation], known: AsGraph, named: Sequence[Source]
) -> set[tuple[Source, int]]:
    old = {link for _, path in start.sources() for link in map(pair, path, path[1:])}
    established = {source for source, _ in start.sources()}
    holders = set() if established else _holders(later, named)
    new, announced = set[tuple[Source, int]](), set[Source]()
    for prefix, path in dict.fromkeys((each.prefix, each.path) for each in later):
        if not (prefix and path):
            continue
        origin, neighbour = path[-1], last_hop(path)[0]
        if origin in known and neighbour in known.neighbours(origin):
            established |= holders & {(prefix, origin)}
            old.add(pair(origin, neighbour))
        if not any(asn == origin and covers(p, prefix) for p, asn in established):
            old.add(pair(origin, neighbour))
        elif neighbour == GAP or pair(origin, neighbour) in old:
            announced.add((prefix, origin))
        elif not any(valleys(path, known)):  # a leak brings private links to light
            new.add(((prefix, origin), neighbour))
    # An origin that is seen to announce a new prefix may well tell new neighbours.
    new = {link for link in new if link[0] in established or link[0] not in announced}
    return _borne_out(new, later, established)


def _borne_out(
    links: set[tuple[Source, int]], later: Sequence[Observation], established: set[Source]
) -> set[tuple[Source, int]]:
    """Not a link that only its own AS's feed shows, nor one that shows while paths are explored."""
    standing: dict[object, tuple[tuple[Source, int], float]] = {}
    lasting = set()
    for each in later if links else ():
        key = each.vantage, each.prefix, each.path_id
        before, since = standing.pop(key, (None, each.t))
        if before and (each.t - since > SPREADING_S or before[0] not in established):
            lasting.add(before)
        if each.prefix and each.path:
            link = (each.prefix, each.path[-1]), last_hop(each.path)[0]
            if link in links and link[1] != each.path[0]:
                standing[key] = link, since if link == before else each.t
    return lasting.union(link for link, _ in standing.values())


class ForgedLinks:
    """In `observations` a forged path ends at its forger, which so counts as its origin."""

    def __init__(
        self, start: Tables, later: Sequence[Observation], known: AsGraph, holders: Sequence[Source]
    ) -> None:
        links = _new_links(start, later, known, holders)
        forgers = {(prefix, forger) for (prefix, _), forger in links}
        self.observations: list[Observation] = []
        self._seen: defaultdict[Source, list[tuple[Observation, AsPath]]] = defaultdict(list)
        for each in later:
            path, claimed = each.path, AsPath()
            if each.prefix and path:
                neighbour, repeats = last_hop(path)
                if ((each.prefix, path[-1]), neighbour) in links:
                    path, claimed = path[:-repeats], path[-repeats:]
                if (each.prefix, path[-1]) in forgers:
                    self._seen[each.prefix, path[-1]].append((each, claimed))
            self.observations.append(each._replace(path=path))

    def claimed_from(self, source: Source, t: float) -> AsPath:
        """What follows the forger in its first path from that time on."""
        return next((claimed for seen, claimed in self._seen.get(source, ()) if seen.t >= t), ())

    def claimed_before(self, source: Source, t: float) -> AsPath:
        return next((its for seen, its in self._seen.get(source, [])[::-1] if seen.t < t), ())

    def changes(self, found: Sequence[Change]) -> Iterator[Change]:
        """For a hijacker that begins to claim another origin."""
        for source, seen in self._seen.items():
            firsts = {claimed: each for each, claimed in reversed(seen)}
            for claimed, each in firsts.items():
                if not any((change.source, change.t) == (source, each.t) for change in found):
                    yield Change(each.t, source, last_hop(each.path[: -len(claimed) or None])[1])

    def evidence(self, source: Source, t: float) -> str:
        if not (claimed := self.claimed_from(source, t)):
            return ""
        seen = [each for each, its in self._seen[source] if its == claimed and each.t >= t]
        return (
            f"Vantage points with the link {source[1]}-{claimed[-1]}, which is neither in an "
            f"earlier path nor among the relationships: {len({each.vantage for each in seen})}. "
            f"The first path is {spelled(seen[0].path)}. A new, true link would look the same."
        )
