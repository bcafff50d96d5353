"""The links that paths show, with their relationships."""

from collections import Counter
from collections.abc import Collection, Iterable
from itertools import pairwise

from testbed.bgp.relationships import Role
from testbed.collectors.leaks import seen_only_in_leaks, valleys
from testbed.collectors.observations import GAP, AsPath
from testbed.topology.graph import AsGraph, Edge, Pair, pair, without_repeats


def _votes(paths: Iterable[AsPath], known: AsGraph, seen: AsGraph) -> Counter[tuple[int, int]]:
    """For (provider, customer). After Gao: a path rises to its largest AS, and then falls."""

    def size(asn: int) -> tuple[int, ...]:
        return tuple(len(graph.neighbours(asn)) if asn in graph else 0 for graph in (known, seen))

    votes: Counter[tuple[int, int]] = Counter()
    for path in paths:
        top = path.index(max(path, key=size))
        votes.update((b, a) if at < top else (a, b) for at, (a, b) in enumerate(pairwise(path)))
    return votes


def links_seen(
    written: Collection[AsPath], known: AsGraph, whole: bool = False
) -> tuple[AsGraph, list[Pair]]:
    """The graph, and the links whose relationship had to be guessed.

    With `whole`, they must close no provider cycle with any of the known links.
    """
    paths = sorted({without_repeats(path) for path in written})
    links = sorted({pair(a, b) for path in paths for a, b in pairwise(path) if GAP not in (a, b)})
    votes = _votes(paths, known, AsGraph((a, b, Role.PLAIN) for a, b in links))
    private = seen_only_in_leaks(paths, known)
    leaks = (valley for path in paths for valley in valleys(path, known))
    above = {(each.leaker, other) for each in leaks for other in (each.receiver, each.source)}
    edges: dict[Pair, Edge] = {}
    guessed = set()
    for a, b in links:
        role = known.neighbours(a).get(b) if a in known else None
        if role is None:
            guessed.add((a, b))
            down, up = votes[a, b], votes[b, a]
            peers = (down and up) or (a, b) in private
            role = Role.PEER if peers else Role.CUSTOMER if down else Role.PROVIDER
            # A leaker's neighbour in a valley is not its customer.
            if ((a, b) if role is Role.CUSTOMER else (b, a)) in above:
                role = Role.PEER
        edges[a, b] = a, b, role
    while cycle := (known if whole else AsGraph(())).with_edges(edges.values()).provider_cycle():
        link = min((pair(a, b) for a, b in pairwise(cycle)), key=lambda each: each not in guessed)
        edges[link] = *link, Role.PEER
        guessed.add(link)
    return AsGraph(edges.values()), sorted(guessed)
