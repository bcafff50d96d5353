"""Many lies at once, and how many of them next-hop verification catches."""

import random
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from ipaddress import ip_network
from itertools import cycle, islice, pairwise, product
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from testbed.bgp.relationships import Role
from testbed.defences.base.findings import Cell, Finding, Plot
from testbed.experiments.computed import compute
from testbed.experiments.papers.trials import Claim, Labs, Mean, Output, curves, topology
from testbed.inputs.errors import BadInput
from testbed.results.result import Phase
from testbed.scenario.load import from_data
from testbed.scenario.model import Scenario
from testbed.topology.graph import AsGraph

MADE_UP, REAL = "made-up link", "real link"

_SOURCE = "reproduce next-hop"

Paths = Mapping[int, tuple[int, ...]]
"""Each AS's route to one prefix."""


class Trial(NamedTuple):
    share: int
    ttl: int
    sampling: int
    cover: int
    seed: int


def _transit(graph: AsGraph) -> list[int]:
    return [asn for asn in graph.ases if graph.having_role(asn, Role.CUSTOMER)]


def _origins(graph: AsGraph, number: int, seed: int) -> list[int]:
    """Each is as likely as there are transit ASes that could make up a link to it."""
    transit = set(_transit(graph))
    liars = [len(transit - {asn, *graph.neighbours(asn)}) for asn in graph.ases]
    return random.Random(seed).choices(graph.ases, liars, k=number) if any(liars) else []


def _false_paths(graph: AsGraph, liar: int, real: Paths, made_up: bool) -> list[tuple[int, ...]]:
    """A link to the origin that the liar lacks; or another provider's route, if it is no longer."""
    own = real.get(liar, ())
    if len(own) < 2:
        return []
    if made_up:
        return [] if own[-1] in graph.neighbours(liar) else [(liar, own[-1])]
    offers = (real.get(asn, ()) for asn in graph.having_role(liar, Role.PROVIDER) if asn != own[1])
    return [(liar, *path) for path in offers if 0 < len(path) < len(own) and liar not in path]


@dataclass(frozen=True)
class Parameters:
    caida: Path | None
    size: int
    lies: int
    shares: Sequence[int]
    ttls: Sequence[int]
    repeats: int = 1
    prefixes: int | None = None  # None: one for each lie
    covers: Sequence[int] = ()  # with any, half of the lies are about a real link
    samplings: Sequence[int] = (100,)

    def _lies(self, honest: Scenario, cover: int) -> Iterator[dict[str, Any]]:
        """Transit ASes lie to their customers. None does so twice about one prefix."""
        graph, draw = honest.graph, random.Random(honest.seed)
        routes = compute(honest).phases[0].routes
        transit = _transit(graph)
        real = {
            p: {a: own[p] for a, own in routes.items() if p in own}
            for p in map(str, honest.prefixes())
        }
        free = {prefix: draw.sample(transit, len(transit)) for prefix in real}
        for number, prefix in enumerate(islice(cycle(real), self.lies)):
            made_up = not (self.covers and (number // len(real) + number % len(real)) % 2)
            for liar in free[prefix]:
                if paths := _false_paths(graph, liar, real[prefix], made_up):
                    free[prefix].remove(liar)
                    lie = {
                        "by": liar,
                        "prefix": prefix,
                        "path": paths[0],
                        "cover": f"{0 if made_up else cover}%",
                    }
                    yield {"lie": lie | {"to": graph.having_role(liar, Role.CUSTOMER)}, "at": 0}
                    break

    def scenarios(self) -> dict[Trial, Scenario]:
        scenarios = {}
        for seed in range(1, self.repeats + 1):
            bare = {"topology": topology(self.caida, self.size), "origins": {}, "seed": seed}
            cut = from_data(bare, _SOURCE)
            origins: defaultdict[int, list[str]] = defaultdict(list)
            blocks = ip_network("100.64.0.0/10").subnets(new_prefix=24)
            for asn in _origins(cut.graph, self.prefixes or self.lies, seed):
                origins[asn].append(str(next(blocks)))
            written = bare | {"topology": cut.as_data()["topology"], "origins": dict(origins)}
            written |= {"watch": [], "settings": {"timeout": "10min", "ases_per_process": 50}}
            honest = from_data(written, _SOURCE)
            for cover in self.covers or (0,):
                if not (events := list(self._lies(honest, cover))):
                    raise BadInput(
                        "--size: in so small a cut no AS has a lie to tell; use a larger one"
                    )
                for share, ttl, sampling in product(self.shares, self.ttls, self.samplings):
                    if cover and (share, ttl) != (self.shares[-1], self.ttls[-1]):
                        continue
                    options = {"ases": f"{share}%", "ttl": ttl, "sampling": f"{sampling}%"}
                    defended = written | {"defences": {"next_hop": options}, "events": events}
                    scenarios[Trial(share, ttl, sampling, cover, seed)] = from_data(
                        defended, _SOURCE
                    )
        return scenarios


@dataclass
class _Tally:
    believed: int = 0
    alarms_s: list[float] = field(default_factory=list)
    attracting: list[bool] = field(default_factory=list)  # whether each such lie was caught


def _is_true(phase: Phase, prefix: str, hop: Sequence[int]) -> bool:
    return phase.routes[hop[0]].get(prefix, ())[:2] == tuple(hop)


def _count(
    scenario: Scenario, start: Phase, phase: Phase, tallies: defaultdict[str, _Tally]
) -> None:
    """A lie counts if some AS's route has its first hop, and the liar's own has not."""
    hops = (
        (prefix, hop)
        for own in phase.routes.values()
        for prefix, path in own.items()
        for hop in pairwise(path[1:])
    )
    held, first = set(hops), {}
    for alarm in reversed(phase.alarms):
        first[alarm.evidence["prefix"], tuple(alarm.evidence["hop"])] = alarm.at_s
    for lie in (event.lie for event in scenario.events if event.lie):
        claim = str(lie.prefix[0]), lie.path[:2]
        linked = lie.path[1] in scenario.graph.neighbours(lie.by)
        tally = tallies[REAL if linked else MADE_UP]
        if claim in held and not _is_true(phase, *claim):
            tally.believed += 1
            tally.alarms_s += [first[claim]] if claim in first else []
            before, after = (
                {asn for asn, own in each.routes.items() if lie.by in own.get(claim[0], ())}
                for each in (start, phase)
            )
            tally.attracting += [claim in first] * bool(after - before)


def detection(scenarios: Mapping[Trial, Scenario], labs: Labs) -> Iterator[Output]:
    points = defaultdict[tuple[int, ...], defaultdict[str, _Tally]](lambda: defaultdict(_Tally))
    spent = defaultdict[tuple[int, ...], Counter[str]](Counter)
    for trial, result in labs.play(scenarios).items():
        start, last, scenario = result.phases[0], result.phases[-1], scenarios[trial]
        _count(scenario, start, last, points[trial[:-1]])
        costs = result.defences["next_hop"]["per_phase"][1:]
        true = (_is_true(last, a.evidence["prefix"], a.evidence["hop"]) for a in last.alarms)
        spent[trial[:-1]].update(
            told=len(scenario.events),
            entries=sum(each["queries_sent"] + each["answers_sent"] for each in costs),
            false=len(start.alarms) + sum(true),
        )
    rows: list[list[Cell]] = []
    lines: defaultdict[str, dict[tuple[str, float], Mean]] = defaultdict(dict)
    for point, tallies in points.items():
        entries = round(spent[point]["entries"] / spent[point]["told"])
        for kind, tally in sorted(tallies.items()):
            caught = Mean.share(len(tally.alarms_s), tally.believed)
            alarm_s = round(median(tally.alarms_s), 2) if tally.alarms_s else None
            rows.append(
                [
                    *point,
                    kind,
                    tally.believed,
                    *caught.cells(2),
                    alarm_s,
                    spent[point]["false"],
                    entries,
                ]
            )
            if kind == MADE_UP and not point[3] and tally.believed:
                line = f"TTL {point[1]}, {point[2]}% sampled", point[0]
                lines["caught"][line], lines["entries"][line] = caught, Mean.of([entries])
                lines["alarm"] |= {line: Mean.of([alarm_s])} if alarm_s else {}
    columns = [
        "share %",
        "TTL",
        "sampling %",
        "cover %",
        "lie",
        "believed",
        "caught",
        "low",
        "high",
    ]
    x = "ASes that verify (%)"
    yield Finding(
        "detection",
        "Detection of lies, against deployment, TTL, sampling and cover traffic",
        [*columns, "alarm at s", "false alarms", "entries"],
        rows,
        "The paper has no figures for this. Caught is of the lies that some AS's route had. "
        "Entries are queries and answers on each link, per lie. The plots are of made-up links.",
        Plot(x, "share of lies caught", **curves(lines["caught"])),
        {
            "time-to-alarm": Plot(x, "median time to alarm (s)", **curves(lines["alarm"])),
            "messages": Plot(x, "queries and answers per lie", **curves(lines["entries"])),
        },
    )
    yield from _claims(points, next(iter(scenarios.values())))


def _claims(
    points: Mapping[tuple[int, ...], Mapping[str, _Tally]], first: Scenario
) -> Iterator[Claim]:
    best = max(point[:3] for point in points)
    covers = {point[3]: tallies for point, tallies in points.items() if point[:3] == best}
    plain = covers[min(covers)].values()
    attracting = [caught for tally in plain for caught in tally.attracting]
    believed = sum(each.believed for each in plain)
    every = Mean.share(sum(len(each.alarms_s) for each in plain), believed)
    setting = f"{len(first.graph)} routers, {best[0]}% verify, TTL {best[1]}"
    yield Claim(
        "Theorem 3 holds on routers too.",
        "a proof",
        f"{setting}, {len(attracting)} such lies",
        f"{Mean.share(sum(attracting), len(attracting)):.0%} are caught; "
        f"{every:.0%} of all {believed} lies that any AS believed",
        all(attracting) if attracting else None,
    )
    if len(real := {cover: its[REAL] for cover, its in covers.items() if REAL in its}) > 1:
        bare, covered = (
            Mean.share(len(real[c].alarms_s), real[c].believed) for c in (min(real), max(real))
        )
        yield Claim(
            "Cover traffic hides no lie there either.",
            "no figure",
            f"{setting}, {real[max(real)].believed} lies, with and without {max(real)}% cover",
            f"{bare:.0%} and {covered:.0%} are caught",
            covered.value >= bare.value,
        )
