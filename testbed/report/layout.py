"""A place for each AS, with every provider above its customers."""

import math
from collections import defaultdict
from dataclasses import dataclass
from graphlib import TopologicalSorter
from itertools import pairwise
from statistics import fmean

from testbed.bgp.relationships import Role
from testbed.topology.graph import AsGraph

WIDTH = 1000
MARGIN = 60  # on the left, for the tiers' names

Point = tuple[float, float]


@dataclass(frozen=True)
class Layout:
    graph: AsGraph
    places: dict[int, Point]  # y grows downward
    tiers: list[Point]  # where each begins and ends
    radius: float
    font: float

    @property
    def height(self) -> float:
        return self.tiers[-1][1]

    def curve(self, a: int, b: int) -> tuple[Point, Point, Point]:
        """A quadratic Bezier curve. A link bows if it would run through the ASes between."""
        (xa, ya), (xb, yb) = ends = self.places[a], self.places[b]
        bow = min(abs(xa - xb) * 0.25, self.radius * 5) if ya == yb else 0
        skips = abs(xa - xb) < self.radius * 2 and abs(ya - yb) > self.radius * 8
        return ends[0], ((xa + xb) / 2 + skips * self.radius * 5, (ya + yb) / 2 - bow), ends[1]


def tiers(graph: AsGraph) -> dict[int, int]:
    """From 0. An AS that neither buys nor sells goes beside a peer, or below a plain neighbour."""
    providers = {asn: graph.having_role(asn, Role.PROVIDER) for asn in graph.ases}
    found: dict[int, int] = {}
    for asn in TopologicalSorter(
        {a: above for a, above in providers.items() if above}
    ).static_order():
        found[asn] = max((found[provider] + 1 for provider in providers[asn]), default=0)

    def outward(queue: list[int]) -> None:
        for asn in queue:
            for other, role in sorted(graph.neighbours(asn).items()):
                if other not in found:
                    found[other] = found[asn] + (role is not Role.PEER)
                    queue.append(other)

    outward(sorted(found, key=found.__getitem__))
    for asn in sorted(graph.ases, key=lambda asn: -len(graph.neighbours(asn))):
        if asn not in found:
            found[asn] = 0
            outward([asn])
    return found


def _ordered(graph: AsGraph, levels: list[list[int]]) -> None:
    """Fewer crossings, by sorting each tier on the mean place of its neighbours in the others."""
    across = {asn: (at + 0.5) / len(level) for level in levels for at, asn in enumerate(level)}
    for level in [*levels[1:], *levels[::-1]] * 3 + levels[1:]:
        own = set(level)
        pull = {
            asn: fmean([across[o] for o in graph.neighbours(asn) if o not in own] or [across[asn]])
            for asn in level
        }
        level.sort(key=pull.__getitem__)
        across |= {asn: (at + 0.5) / len(level) for at, asn in enumerate(level)}


def lay_out(graph: AsGraph) -> Layout:
    by_tier: defaultdict[int, list[int]] = defaultdict(list)
    for asn, tier in sorted(tiers(graph).items()):
        by_tier[tier].append(asn)
    levels = [by_tier[tier] for tier in sorted(by_tier)]
    _ordered(graph, levels)
    longest_row = max(18, math.ceil(1.9 * math.sqrt(len(graph))))
    rows = [math.ceil(len(level) / longest_row) for level in levels]
    widest = max(math.ceil(len(level) / n) for level, n in zip(levels, rows, strict=True))
    room = (WIDTH - MARGIN) / widest
    radius = min(12.0, room * 0.27)
    row_height = min(radius * 4, room * 1.1)
    gap = min(radius * 3.5, max(radius, 320 / len(levels)))
    edges = [0.0]
    for count in rows:
        edges.append(edges[-1] + count * row_height + gap)
    places = {}
    for level, count, top in zip(levels, rows, edges, strict=False):
        for at, asn in enumerate(level):
            x = MARGIN + (at + 0.5) / len(level) * (WIDTH - MARGIN - radius * 2)
            places[asn] = round(x, 1), round(top + gap / 2 + (at % count + 0.45) * row_height, 1)
    font = min(13.0, radius * 1.1, room / (0.66 * len(str(graph.ases[-1]))))
    return Layout(graph, places, list(pairwise(edges)), radius, font)
