"""Section 7 of the DTTM paper: each claim in its own setting, and then on more realistic graphs."""

import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from pathlib import Path
from typing import Any

from testbed.bgp.relationships import Role
from testbed.defences.base.findings import Cell, Finding, Plot
from testbed.defences.dttm.hubs.alliances import Alliance, balanced, form_alliances, richest_first
from testbed.defences.dttm.hubs.rings import Rings
from testbed.defences.dttm.pki.distribution import Counts, cs_bgp_counts, distribute, se_bgp_counts
from testbed.experiments.papers.trials import Claim, Labs, Mean, Output, curves, listed, topology
from testbed.inputs.shipped import shipped
from testbed.results.result import Result
from testbed.scenario.load import from_data, load
from testbed.scenario.model import Scenario
from testbed.topology.generate import barabasi_albert
from testbed.topology.graph import AsGraph, Edge

BETA = P = 0.3
SCHEMES = {"SE-BGP": 1, "CS-BGP, k=6": 6, "CS-BGP, k=9": 9}
VARIANTS = {"BGP": None, "SE-BGP": "ttm", "CS-BGP": "dttm"}
PAPERS, REALISTIC = "paper", "realistic"
REAL_ASES = 30

_SOURCE = "reproduce dttm"


@dataclass(frozen=True)
class Parameters:
    sizes: Sequence[int]
    ks: Sequence[int]
    counted: Sequence[int]
    paper_timers: bool
    repeats: int
    caida: Path | None

    @property
    def seeds(self) -> range:
        return range(1, self.repeats + 1)


def papers_shape(
    count: int, size: int, k: int, p: float, seed: int
) -> tuple[list[Edge], list[Alliance]]:
    """That of section 7.2: alliances of one size, whose members are customers of k linked hubs.

    Two alliances are linked with probability p, and each hub of one then has a link to the other.
    """
    edges, alliances, chance = list[Edge](), [], random.Random(seed)
    for first in range(100_001, 100_001 + count * size, size):
        groups = {
            hub: tuple(range(hub, first + size, k)) for hub in range(first, first + min(k, size))
        }
        alliances.append(Alliance(tuple(groups.values()), groups))
        edges += ((hub, asn, Role.CUSTOMER) for hub, group in groups.items() for asn in group[1:])
        edges += ((a, b, Role.PLAIN) for a, b in combinations(groups, 2))
    for one, other in combinations(alliances, 2):
        if chance.random() < p:
            edges += ((a, b, Role.PLAIN) for a, b in zip(one.groups, other.groups, strict=True))
    return edges, alliances


def certificates_held(graph: AsGraph, alliances: Sequence[Alliance]) -> Counts:
    """What section 4.3 hands out on this graph."""
    rings = Rings(graph, alliances)
    held = {asn: len(own) for asn, own in distribute(alliances, rings).items()}
    return Counts(
        total=sum(held.values()),
        normal=max(number for asn, number in held.items() if asn not in rings.adjacent),
        hub=max(held[hub] for hub in rings.adjacent),
    )


def _counts(size: int, k: int, seeds: range) -> tuple[Counts, list[Counts], Counts, Counts]:
    """By the formulas; in the paper's shape; and on a BA graph, balanced and in clusters."""
    formula = se_bgp_counts(size, BETA, P) if k == 1 else cs_bgp_counts(size, BETA, P, k)
    shapes = (papers_shape(round(size * BETA / 100), round(100 / BETA), k, P, s) for s in seeds)
    own = [certificates_held(AsGraph(edges), alliances) for edges, alliances in shapes]
    clustered = form_alliances(graph := AsGraph(barabasi_albert(size, 2, seed=1)), graph.ases, k=k)
    even = certificates_held(graph, balanced(graph, clustered))
    return formula, own, even, certificates_held(graph, clustered)


def certificates(asked: Parameters, labs: Labs) -> Iterator[Output]:
    found: dict[tuple[int, str], tuple[Counts, list[Counts], Counts, Counts]] = {}
    for size in asked.counted:
        labs.progress(f"the count on {size:,} ASes")
        found |= {(size, scheme): _counts(size, k, asked.seeds) for scheme, k in SCHEMES.items()}
    parts = {
        "total": (
            "Certificates held in all (Figure 4)",
            "CS-BGP needs fewer certificates than SE-BGP.",
        ),
        "normal": (
            "The most certificates at a normal node (Figure 5)",
            "An AS that is no hub holds fewer.",
        ),
        "hub": ("The most certificates at a hub (Figure 5)", "A hub holds fewer."),
    }
    for at, (part, (title, claim)) in enumerate(parts.items()):
        rows: list[list[Cell]] = []
        means = {}
        for (size, scheme), (formula, own, *on_ba) in found.items():
            means[f"{scheme}: formula", size] = Mean.of([formula[at]])
            means[f"{scheme}: counted", size] = counted = Mean.of(each[at] for each in own)
            rows.append(
                [size, scheme, round(formula[at], 1), *counted.cells(0), *(e[at] for e in on_ba)]
            )
        yield Finding(
            f"certificates-{part}",
            title,
            ["ASes", "scheme", "formula", "counted", "low", "high", "BA graph", "in clusters"],
            rows,
            "Counted is in the paper's shape. The BA graph has even sub-groups, or clusters.",
            Plot("ASes", "certificates", **curves(means)),
        )
        one, six = (found[asked.counted[-1], scheme] for scheme in list(SCHEMES)[:2])
        ratio = Mean.of(b[at] / a[at] for a, b in zip(one[1], six[1], strict=True))
        yield Claim(
            claim,
            f"{six[0][at] / one[0][at]:.0%} at k = 6",
            f"its topology, {asked.counted[-1]:,} ASes, {asked.repeats} graphs",
            f"{ratio:.0%}; {six[2][at] / one[2][at]:.0%} on a BA graph",
            Mean.of(1 - b[at] / a[at] for a, b in zip(one[1], six[1], strict=True)).exceeds(0),
        )


def _scenario(
    graph: dict[str, Any], seed: int, defences: dict[str, Any], silent: int = 0, **settings: Any
) -> Scenario:
    """Every AS has a prefix, but for the `silent` ones with the most links."""
    written = {"topology": graph, "seed": seed, "origins": {}, "watch": []}
    bare = from_data(written | {"settings": {"prefix_per_as": True}}, _SOURCE)
    announcing = richest_first(bare.graph, bare.graph.ases)[silent:]
    written["origins"] = {asn: [*map(str, bare.origins[asn])] for asn in announcing}
    settings |= {"timeout": "1h", "ases_per_process": 20}
    return from_data(written | {"defences": defences, "settings": settings}, _SOURCE)


def _loaded(shape: str, size: int, k: int, seed: int) -> Scenario:
    if shape == REALISTIC:
        return _scenario(topology(None, 2 * size), seed, {"dttm": {"ases": "all", "k": k}})
    edges, alliances = papers_shape(2, size, k, 1, seed)
    hubs = {hub: group[1:] for each in alliances for hub, group in list(each.groups.items())[1:]}
    leaders = {each.leader: each.members[1:] for each in alliances}
    options = {"leaders": leaders, "hubs": hubs, "k": k, "structure": "clusters"}
    return _scenario(listed(edges), seed, {"dttm": {"ases": "all", **options}})


def _work(result: Result) -> tuple[int, int, int]:
    """The busiest hub's signatures and verifications; all the certificates given, and fetched."""
    found = result.defences["dttm"]
    hubs = (found["per_as"][str(g["hub"])] for each in found["alliances"] for g in each["groups"])
    busiest = max(own["signatures"] + own["verifications"] for own in hubs)
    return busiest, found["total"]["certificates_given"], found["total"]["certificates_obtained"]


def load_on_hubs(asked: Parameters, labs: Labs) -> Iterator[Output]:
    size, (low, *_), high = max(asked.sizes[-1], 2 * asked.ks[-1]), asked.ks, asked.ks[-1]
    points = [*product([PAPERS], asked.ks), *product([REALISTIC], {low: 0, high: 0})]
    runs = labs.play(
        {
            ("load", *point, s): _loaded(point[0], size, point[1], s)
            for point in points
            for s in asked.seeds
        }
    )
    work = {point: [_work(runs["load", *point, s]) for s in asked.seeds] for point in points}
    means = {
        point: [Mean.of(column, 0) for column in zip(*each, strict=True)]
        for point, each in work.items()
    }
    lines = {(f"{shape} shape", k): each[0] for (shape, k), each in means.items()}
    lines |= {("1/k", k): Mean.of([means[PAPERS, low][0].value * low / k]) for k in asked.ks}
    yield Finding(
        "load",
        f"The busiest hub's work, and the certificates, on {2 * size} routers (section 7.1)",
        ["shape", "k", "work", "low", "high", "given", "fetched"],
        [
            [*point, *own.cells(0), round(given.value), round(fetched.value)]
            for point, (own, given, fetched) in means.items()
        ],
        "Work is signatures and verifications. The realistic shape is a BA graph.",
        Plot("k", "signatures and verifications", **curves(lines)),
    )
    pairs = {s: [*zip(work[s, low], work[s, high], strict=True)] for s in (PAPERS, REALISTIC)}
    own, real = (Mean.of(b[0] / a[0] for a, b in each) for each in pairs.values())
    setting = f"its topology, {2 * size} routers, {asked.repeats} seeds"
    above = own.exceeds(low / high)
    theirs, ours = f"{low / high:.0%} at k = {high}", f"{own:.0%}; {real:.0%} on BA graphs"
    yield Claim(
        "A hub's work falls as 1/k.", theirs, setting, ours, None if above is None else not above
    )
    own, real = (Mean.of(sum(b[1:]) / sum(a[1:]) for a, b in each) for each in pairs.values())
    more = Mean.of(b[2] / b[1] for _, b in pairs[REALISTIC])
    above = own.exceeds(1)
    yield Claim(
        "CS-BGP still needs fewer certificates if those fetched later count.",
        "none is fetched",
        setting,
        f"{own:.0%}; {real:.0%} on BA graphs, where it fetches {more:.0%} as many as it is given",
        None if above is None else not above,
    )


def _timed(asked: Parameters, shape: str, size: int, variant: str, seed: int) -> Scenario:
    """Section 7.3. It has no policy, and where routes are signed its two hubs announce none."""
    options: dict[str, Any] = {"ases": "all"} | (
        {"k": 3 + (size >= 40)} if variant == "CS-BGP" else {}
    )
    graph, settings = topology(asked.caida, size), {}
    if shape == PAPERS:
        graph = listed(barabasi_albert(size, 2, seed, Role.PLAIN))
        options["algorithm"] = "printed"
    if asked.paper_timers:
        graph["link"], options["delays"], settings["mrai"] = {"delay": "1ms"}, "paper", "30s"
    name = VARIANTS[variant]
    silent = 2 if name and shape == PAPERS else 0
    return _scenario(graph, seed, {name: options} if name else {}, silent, **settings)


def convergence(asked: Parameters, labs: Labs) -> Iterator[Output]:
    graphs = [*product([PAPERS], asked.sizes), (REALISTIC, min(REAL_ASES, asked.sizes[-1]))]
    keys = [(*graph, *rest) for graph in graphs for rest in product(VARIANTS, asked.seeds)]
    starts = {
        key: run.phases[0]
        for key, run in labs.play({key: _timed(asked, *key) for key in keys}).items()
    }
    times = {key: start.convergence_s or 0.0 for key, start in starts.items()}
    means = {key[:3]: Mean.of((times[*key[:3], s] for s in asked.seeds), 0) for key in keys}
    timers = "MRAI 30 s and DSA's times" if asked.paper_timers else "MRAI 0 and ECDSA's times"
    lines = {
        (variant, size): mean for (shape, size, variant), mean in means.items() if shape == PAPERS
    }
    yield Finding(
        "convergence",
        f"Convergence on real routers, with {timers} (Figure 6)",
        ["shape", "ASes", "variant", "mean s", "low", "high", "bytes"],
        [[*point, *mean.cells(2), starts[*point, 1].update_bytes] for point, mean in means.items()],
        "The paper's shape is a BA graph without policy; the realistic one is cut from CAIDA's.",
        Plot("ASes", "convergence (s)", **curves(lines)),
    )
    for slower, faster in (("CS-BGP", "BGP"), ("SE-BGP", "CS-BGP")):
        own, real = (
            Mean.of(
                t - times[*key[:2], faster, key[3]]
                for key, t in times.items()
                if (key[0], key[2]) == (shape, slower)
            )
            for shape in (PAPERS, REALISTIC)
        )
        yield Claim(
            f"{slower} converges later than {faster}.",
            "a ranking",
            f"{timers}, {len(asked.sizes)} sizes, {asked.repeats} graphs each",
            f"{own:+.2f} s; {real:+.2f} s on CAIDA's graph",
            own.exceeds(0),
        )


def recovery(asked: Parameters, labs: Labs) -> Claim:
    written = load(shipped("scenarios") / "dttm-hub-failure.yaml").as_data()
    runs = labs.play(
        {("recovery", s): from_data(written | {"seed": s}, _SOURCE) for s in asked.seeds}
    )
    outages = (
        [f for flows in r.phases[1].outages.values() for f in flows.values()] for r in runs.values()
    )
    slowest = Mean.of(max(f.regained_s or 0 for f in flows if f.lost) for flows in outages)
    return Claim(
        "A backup takes over from a failed hub.",
        "no figure",
        f"`dttm-hub-failure`, hold time {written['settings']['hold_time']}, {asked.repeats} seeds",
        f"delivery returns after {slowest:.1f} s",
        all(run.passed for run in runs.values()),
    )


def reproduce(asked: Parameters, labs: Labs) -> Iterator[Output]:
    yield from certificates(asked, labs)
    yield from load_on_hubs(asked, labs)
    yield from convergence(asked, labs)
    yield recovery(asked, labs)
