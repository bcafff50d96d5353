"""A place for each AS, with every provider above its customers."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from graphlib import TopologicalSorter
from itertools import pairwise
from statistics import fmean

from testbed.bgp.relationships import Role
from testbed.report.curves import Point, control_points
from testbed.topology.graph import AsGraph, Pair, pair

WIDTH, PHONE_WIDTH = 1000, 400
MARGIN = 36  # on the left, for the tiers' names


@dataclass(frozen=True)
class Layout:
    graph: AsGraph
    places: dict[int, Point]  # y grows downward
    tiers: list[Point]  # where each begins and ends
    radius: float
    font: float
    width: float
    names: dict[int, str]  # cut to the room that they have

    @property
    def height(self) -> float:
        return self.tiers[-1][1]

    @cached_property
    def _controls(self) -> dict[Pair, Point]:
        links = [pair(a, b) for a, b, _ in self.graph.edges()]
        return control_points(links, self.places, self.radius, (self.width, self.height))

    def curve(self, a: int, b: int) -> tuple[Point, Point, Point]:
        """A quadratic Bezier curve."""
        if (link := pair(a, b)) not in self._controls:  # a defence has added it
            frame = self.width, self.height
            self._controls.update(control_points([link], self.places, self.radius, frame))
        return self.places[a], self._controls[link], self.places[b]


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


def lay_out(graph: AsGraph, names: Mapping[int, str] = {}, width: float = WIDTH) -> Layout:
    by_tier: defaultdict[int, list[int]] = defaultdict(list)
    for asn, tier in sorted(tiers(graph).items()):
        by_tier[tier].append(asn)
    levels = [by_tier[tier] for tier in sorted(by_tier)]
    _ordered(graph, levels)
    least_room = 72 if names else 52
    longest_row = max(width // least_room, math.ceil(1.9 * math.sqrt(len(graph) * width / WIDTH)))
    rows = [math.ceil(len(level) / longest_row) for level in levels]
    widest = max(math.ceil(len(level) / n) for level, n in zip(levels, rows, strict=True))
    room = (width - MARGIN) / widest
    radius = min(12.0 if width == WIDTH else 9.0, room * 0.27)
    font = min(13.0, radius * 1.3, room / (0.66 * len(str(graph.ases[-1]))))
    row_height = min(radius * 3.4 + font * 1.2, room * 1.2) + font * 1.1 * bool(names)
    gap = min(radius * 4, max(radius, 320 / len(levels)))
    # Peers of the top tier need room above them for their links.
    above = radius * min(5, len(levels[0]) // 2)
    edges = [0.0]
    for count in rows:
        edges.append((edges[-1] or above) + count * row_height + gap)
    places = {}
    for level, count, bottom in zip(levels, rows, edges[1:], strict=True):
        top = bottom - count * row_height - gap / 2 + radius * 1.5
        for at, asn in enumerate(level):
            x = MARGIN + (at + 0.5) / len(level) * (width - MARGIN - radius * 2)
            places[asn] = round(x, 1), round(top + at % count * row_height, 1)
    letters = {
        asn: max(4, int((width - MARGIN) / len(level) * count / (0.5 * font)))
        for level, count in zip(levels, rows, strict=True)
        for asn in level
    }
    shown = {
        asn: name if len(name) <= letters[asn] else f"{name[: letters[asn] - 1]}\u2026"
        for asn, name in names.items()
        if asn in places
    }
    return Layout(graph, places, list(pairwise(edges)), radius, font, width, shown)
