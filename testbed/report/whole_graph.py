"""The parts of a report that speak of a whole graph: the model's figures, and the lab's sample."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

from testbed.bgp.sites import asn_of, is_site
from testbed.defences.base.findings import Cell, Finding, Matrix
from testbed.report import services
from testbed.report.page import Chapter, Page
from testbed.report.verdict import doubts, estimated, notes, verdict, which_cut
from testbed.report.words import counted, in_words, percent, site_names, spelled, story, with_real
from testbed.results.next_hops import read_next_hops
from testbed.results.result import Counts, Result
from testbed.results.run_folder import stored_scenario
from testbed.scenario.expect import Outcome
from testbed.scenario.model import Scenario

MOST_SCENES = 12

_TIERS = {"clique": "top clique", "transit": "other transit", "stubs": "stubs"}

_Scenes = Mapping[tuple[int, str], Counts]
"""By phase and address."""


def _share(counts: Counts) -> str:
    weight = counts.by_weight.fooled_share if counts.by_weight else None
    beside = f" ({percent(weight)} by weight)" if weight is not None else ""
    return "" if counts.fooled_share is None else percent(counts.fooled_share) + beside


def _outcomes(result: Result, scenes: _Scenes) -> Finding:
    rows: list[list[Cell]] = [
        [
            n,
            result.phases[n].name,
            to,
            counts.fooled,
            _share(counts),
            counts.stealthy or None,
            *map(counts.outcomes.get, Outcome),
        ]
        for (n, to), counts in scenes.items()
    ]
    columns = ["phase", "event", "address", "fooled", "share", "with no bogus route", *Outcome]
    return Finding("outcomes", "Outcomes", columns, rows, "Attackers and holders are not counted.")


def _by_tier(scenes: _Scenes) -> Finding:
    names = [name for name in _TIERS if any(name in counts.tiers for counts in scenes.values())]
    pairs = [[counts.tiers.get(name, (0, 0)) for name in names] for counts in scenes.values()]
    labels = [f"[{number}] {address}" for number, address in scenes]
    columns = [_TIERS[name] for name in names]
    rows = [
        [label, *(f"{a:,} of {b:,}" for a, b in row)]
        for label, row in zip(labels, pairs, strict=True)
    ]
    shares = [[fooled / ases if ases else None for fooled, ases in row] for row in pairs]
    picture = Matrix("tier", "phase and address", columns, labels, shares, ".1%", 1.0)
    return Finding("tiers", "Share fooled by tier (model)", ["", *columns], rows, plot=picture)


def _carriers(scenes: _Scenes) -> Finding:
    rows: list[list[Cell]] = [
        [number, address, asn, others, percent(others / counts.fooled)]
        for (number, address), counts in scenes.items()
        for asn, others in counts.carriers.items()
    ]
    columns = ["phase", "address", "AS", "ASes behind it", "of all fooled"]
    remark = (
        "The traffic of an AS behind it reaches the attacker through it, and may cross several."
    )
    return Finding(
        "carriers", "Who carried the attack to most others (model)", columns, rows, remark
    )


def model_chapter(result: Result) -> Iterator[Chapter]:
    scenes = {
        (number, address): counts
        for number, phase in result.measured.items()
        if (computed := phase.against_model if result.cut else phase)
        for address, counts in computed.counts.items()
    }
    worst = sorted(
        (key for key in scenes if scenes[key].fooled), key=lambda key: -scenes[key].fooled
    )
    attacked = {key: scenes[key] for key in sorted(worst[:MOST_SCENES])}
    findings = [_outcomes(result, scenes), _by_tier(attacked), _carriers(attacked)]
    if scenes:
        remark = "These figures are computed. No router or packet had a part in them."
        yield Chapter("The whole graph, by the model", [f for f in findings if f.rows], remark)


def sample_chapter(result: Result) -> Iterator[Chapter]:
    if not (cut := result.cut):
        return
    rows: list[list[Cell]] = []
    differences: list[list[Cell]] = []
    for number, phase in result.measured.items():
        beside = phase.against_model
        for address, counts in phase.counts.items():
            estimate = estimated(phase.estimate[address]) if address in phase.estimate else ""
            model = (
                [_share(beside.counts[address]), f"{beside.agreed:,} of {beside.ases:,}"]
                if beside
                else ["", ""]
            )
            rows.append([number, address, f"{counts.fooled} of {counts.ases}", estimate, *model])
        differences += [
            [number, d.asn, d.to, d.lab, d.model] for d in (beside.differences if beside else ())
        ]
    columns = [
        "phase",
        "address",
        "sampled ASes fooled",
        "whole graph (95%)",
        "by the model",
        "ASes that agree",
    ]
    parts: list[list[Cell]] = [[_TIERS[name], *sizes] for name, sizes in cut.tiers.items()]
    findings = [
        Finding("estimates", "Measured, and beside the model", columns, rows),
        Finding(
            "differences", "Where they differ", ["phase", "AS", "to", "lab", "model"], differences
        ),
        Finding(
            "cut", "The sample's part of the graph", ["ASes", "whole graph", "lab", "sample"], parts
        ),
    ]
    remark = "The lab has the sample, the sources of routes, and all their providers, so it is "
    remark += (
        f"rich in transit ASes; only the sample speaks for the whole graph. {which_cut(result)}"
    )
    remark += " The tiers of the drawing above follow only the links that were laid."
    yield Chapter("The sample on real routers", [each for each in findings if each.rows], remark)


def sites_chapter(result: Result) -> Iterator[Chapter]:
    fates: list[list[Cell]] = [
        [
            n,
            to,
            str(router),
            fate.outcome,
            "yes" if router in phase.fooled[to] else "no",
            spelled(fate.path),
        ]
        for n, phase in result.measured.items()
        for to, by_router in phase.traffic.items()
        for router, fate in sorted(by_router.items(), key=lambda each: asn_of(each[0]))
        if is_site(router)
    ]
    catchments: list[list[Cell]] = [
        [n, to, str(holder), len(reached), in_words(reached, 20)]
        for n, phase in result.measured.items()
        for to, by_holder in phase.catchments.items()
        for holder, reached in by_holder.items()
    ]
    findings = [
        Finding(
            "sites",
            "Each site's traffic",
            ["phase", "address", "site", "outcome", "fooled", "way"],
            fates,
        ),
        Finding(
            "catchments",
            "Catchments",
            ["phase", "address", "holder's site", "routers", "which"],
            catchments,
        ),
    ]
    if fates:
        remark = "In every share, an AS counts as fooled if one of its sites is."
        remark += " These figures are computed." * (result.engine == "model")
        yield Chapter("Sites", [each for each in findings if each.rows], remark)


def search(result: Result, scenario: Scenario, folder: Path) -> dict[str, Any] | None:
    """For search.js. ASNs are the steps from one to the next, which are shorter."""
    if not (result.whole_graph and (found := read_next_hops(folder)) and found.scenes):
        return None
    if any(scene.phase >= len(result.phases) for scene in found.scenes):
        return None

    def adopters(facts: Mapping[str, Any]) -> str:
        own = set(facts["ases"])
        return "".join("01"[asn_of(router) in own] for router in found.ases)

    return {
        "steps": [later - earlier for earlier, later in pairwise([0, *found.ases])],
        "outcomes": list(Outcome),
        "names": scenario.names,
        "sites": site_names(scenario),
        "defences": {}
        if result.cut
        else {name: adopters(f) for name, f in result.defences.items()},
        "scenes": [
            scene.model_dump()
            | {
                "name": (phase := result.phases[scene.phase]).name,
                "address": with_real(scenario.real, scene.address),
                "attackers": phase.attackers.get(scene.address, ()),
                "holders": phase.holders.get(scene.address, ()),
            }
            for scene in found.scenes
        ],
    }


def size_of_whole(result: Result) -> str:
    assert result.whole_graph
    ases, links = result.whole_graph.ases, result.whole_graph.links
    return f"{counted(ases, 'AS', 'ASes')} and {counted(links, 'link')}"


def model_page(result: Result, folder: Path) -> Page:
    written, scenario = result.scenario, stored_scenario(result, folder)
    adopters = [
        f"{name} at {counted(facts.get('adopters', len(facts.get('ases', ()))), 'AS', 'ASes')}"
        for name, facts in result.defences.items()
    ]
    about = f"Computed by the model of testbed {result.versions.testbed}, "
    about += f"with seed {written.get('seed')}, "
    about += f"for {size_of_whole(result)}{f', with {in_words(adopters, 10)}' if adopters else ''}."
    return Page(
        written.get("name") or "A run of the model",
        verdict(result),
        " ".join(filter(None, [written.get("description"), story(scenario), about])),
        list(doubts(result)),
        [*services.chapter(result), *model_chapter(result), *sites_chapter(result)],
        search=search(result, scenario, folder),
        notes=list(notes(result)),
    )
