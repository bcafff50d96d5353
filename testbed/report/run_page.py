"""The report of one run."""

import time
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from testbed.defences.base.findings import Cell, Finding, Plot
from testbed.defences.base.parts import reports
from testbed.defences.base.results import MOST_LINES, costs, listed
from testbed.defences.registry import find
from testbed.inputs.errors import BadInput
from testbed.report import defences, services, whole_graph
from testbed.report.layout import lay_out
from testbed.report.page import Chapter, Page
from testbed.report.replay import replay, stills
from testbed.report.verdict import (
    doubts,
    more_of_the_fooled,
    notes,
    part_fooled,
    phase_names,
    verdict,
)
from testbed.report.words import counted, in_words, routers, size_of, spelled, story
from testbed.results.released import recounted
from testbed.results.result import Outage, Phase, RefusedRoute, Result
from testbed.results.run_folder import (
    EVENTS,
    RESULT,
    read_forwarding,
    read_result,
    read_tables,
    stored_scenario,
)
from testbed.scenario.model import Scenario

MOST_ACCUSED = 15
MARKS_ACROSS = 600
_CLOCKS = {"lab": "the lab's clock, ", "wall": "the wall clock, "}


def _settling(phase: Phase) -> list[tuple[float, float]]:
    times = sorted(activity.convergence_s or 0.0 for activity in phase.per_as.values())
    return [(t, 100 * bisect_right(times, t) / len(times)) for t in sorted({0.0, *times})]


def _converged(phase: Phase) -> str:
    if phase.convergence_s is not None:
        return f"{phase.convergence_s:.3f}" + (" (CPUs saturated)" if phase.saturated else "")
    if phase.kept:
        return "kept from an earlier trial"
    return "cut short by the next event" if phase.ended_by == "next event" else "did not converge"


def convergence(result: Result) -> Finding:
    timed = {number: phase for number, phase in result.measured.items() if phase.convergence_s}
    slowest = sorted(timed, key=lambda number: -(timed[number].convergence_s or 0))[:MOST_LINES]
    names = phase_names(result)
    lines = {f"[{n}] {names[n]}": _settling(timed[n]) for n in sorted(slowest)}
    plot = Plot("time since the phase's event (s)", "ASes settled (%)", lines, join="steps")
    return Finding(
        "convergence",
        "Convergence",
        ["phase", "event", "converged in (s)", "UPDATEs", "defences' messages", "fooled", "alarms"],
        [
            [
                number,
                " + ".join(names[n] for n in (*phase.together_with, number)),
                _converged(phase),
                phase.updates,
                phase.gate_messages if result.defences else None,
                part_fooled(phase.tally) + more_of_the_fooled(phase.tally) if phase.tally else None,
                len(phase.alarms) if result.defences else None,
            ]
            for number, phase in result.measured.items()
        ],
        "An AS has settled after its last UPDATE or forwarding change. "
        + (f"The {MOST_LINES} slowest phases are drawn." if len(timed) > MOST_LINES else ""),
        plot if lines else None,
    )


def harm_over_time(result: Result) -> Iterator[Chapter]:
    harmed = {n: phase for n, phase in result.measured.items() if phase.peak_fooled_share}
    names, lines = phase_names(result), dict[str, list[tuple[float, float]]]()
    for number, phase in list(harmed.items())[:MOST_LINES]:
        ases = phase.tally.ases if phase.tally else 1
        shares = [(at_s, 100 * count / ases) for at_s, count in phase.fooled_over_time]
        lines[f"[{number}] {names[number]}"] = [
            *shares,
            (phase.convergence_s or shares[-1][0], shares[-1][1]),
        ]
    finding = Finding(
        "harm",
        "Harm over time",
        [
            "phase",
            "event",
            "peak share fooled (%)",
            "by weight (%)",
            "AS-seconds fooled",
            "in (s)",
            "paths explored",
        ],
        [
            [
                n,
                names[n],
                round(100 * (p.peak_fooled_share or 0), 1),
                p.weighted_peak_fooled_share and round(100 * p.weighted_peak_fooled_share, 1),
                p.fooled_as_s,
                p.window_s,
                p.paths_explored,
            ]
            for n, p in harmed.items()
        ],
        "Computed from the recorded routes and UPDATEs. Probes show only a phase's end.",
        Plot("time since the phase's event (s)", "ASes fooled (%)", lines, join="steps"),
    )
    if harmed:
        yield Chapter(finding.title, [finding])


def alarms(phases: Mapping[int, Phase]) -> Finding:
    raised = [(number, alarm) for number, phase in phases.items() for alarm in phase.alarms]
    columns = ["phase", "after (s)", "defence", "by", "about", "reason"]
    accused = [asn for asn, _ in Counter(alarm.about for _, alarm in raised).most_common()]
    row = {asn: min(at, MOST_ACCUSED) for at, asn in enumerate(accused)}
    rows = [*(f"AS {asn}" for asn in accused[:MOST_ACCUSED]), "others"][: len(accused)]
    times = [(phases[number].began_s or 0) + alarm.at_s for number, alarm in raised]
    grain = (max(times) - min(phase.began_s or 0 for phase in phases.values())) / MARKS_ACROSS or 1
    marks: dict[str, dict[tuple[int, int], tuple[float, float]]] = {}
    for t, (_, alarm) in zip(times, raised, strict=True):
        y = row[alarm.about]  # of the marks that would fall on one spot, the first is enough
        marks.setdefault(alarm.defence, {}).setdefault((round(t / grain), y), (t, y))
    lines = {defence: list(own.values()) for defence, own in marks.items()}
    return Finding(
        "alarms",
        "Alarms",
        columns,
        [
            [
                n,
                round(a.at_s, 3),
                a.defence,
                a.by,
                a.about,
                "false alarm: " * bool(a.false) + a.reason,
            ]
            for n, a in raised
        ],
        plot=Plot(
            "time since the run began (s)",
            "accused",
            lines,
            rows=rows,
            join="none",
            moments=defences.moments(phases),
        ),
    )


def _merged(finding: Finding) -> Finding:
    """Lines that would cover each other are drawn as one."""
    picture = finding.plot
    if not isinstance(picture, Plot) or picture.join == "none" or picture.intervals:
        return finding
    alike: dict[object, list[str]] = {}
    for label, points in picture.lines.items():
        levels = frozenset(round(y, 3) for _, y in points)
        alike.setdefault(levels if len(levels) == 1 else tuple(points), []).append(label)
    lines = {in_words(same, 3): picture.lines[same[0]] for same in alike.values()}
    return replace(finding, plot=replace(picture, lines=lines))


def _defence(name: str, result: Result) -> Chapter:
    facts, its = result.defences[name], defences.part_of(name, result)
    remark = f"Run by {counted(len(facts['ases']), 'AS', 'ASes')}"
    remark += f": {listed(facts['ases'])}." if 0 < len(facts["ases"]) <= 40 else "."
    try:
        findings = [*reports(find(name)).illustrate(its), costs(its)]
    except Exception as error:  # an outside defence's fault must not cost the report
        findings, remark = [], f"{remark} Its view could not be drawn: {error!r}"
    shown = [each for each in map(_merged, findings) if each.rows or each.plot or each.remark]
    return Chapter(f"Defence: {name}", shown, remark, f"{name}-", folded=len(result.defences) > 2)


def _refusals(phases: Mapping[int, Phase]) -> Iterator[Chapter]:
    """Each in the first of the phases through which it lasted."""
    rows: list[list[Cell]] = []
    before: set[RefusedRoute] = set()
    for number, phase in phases.items():
        now = [route for route in phase.refused or () if route.defence]
        now += (route for route in phase.damped if route not in now)
        rows += [
            [number, r.by, r.prefix, spelled(r.path), r.sender, r.defence, r.reason]
            for r in now
            if r not in before
        ]
        before = set(now)
    if rows:
        columns = ["from phase", "by AS", "prefix", "path", "sent by", "defence", "reason"]
        yield Chapter(title := "Routes refused", [Finding("refused", title, columns, rows)])


def _regained(flow: Outage) -> Cell:
    return "never" if flow.regained_s is None else flow.regained_s


def _outages(phases: Mapping[int, Phase]) -> Iterator[Chapter]:
    rows: list[list[Cell]] = [
        [number, address, asn, flow.sent, flow.lost, _regained(flow)]
        for number, phase in phases.items()
        for address, flows in phase.outages.items()
        for asn, flow in flows.items()
        if flow.lost
    ]
    if rows:
        columns = ["phase", "address", "from AS", "sent", "lost", "regained after (s)"]
        yield Chapter(title := "Steady probes lost", [Finding("outages", title, columns, rows)])


def _agreement(result: Result) -> Iterator[Chapter]:
    rows: list[list[Cell]] = [
        [
            number,
            address,
            part.vantage_points,
            part.same_origin,
            "{} of {} held out".format(*part.held_out) if part.held_out else part.same_path,
            part.commonest_origin,
        ]
        for number, phase in enumerate(result.phases)
        for address, part in phase.agreement.items()
    ]
    if rows:
        columns = ["phase", "address", "vantage points", "on the same origin", "on the same path"]
        columns.append("on the commonest real origin")
        title = "Beside the real incident"
        yield Chapter(title, [Finding("agreement", title, columns, rows)])


def _method(result: Result, scenario: Scenario) -> str:
    versions, began = result.versions, time.gmtime(result.started_unix)
    whole = f", cut from {whole_graph.size_of_whole(result)}" if result.cut else ""
    return (
        f"The lab had {size_of(scenario)}{whole}. "
        f"Run on {time.strftime('%Y-%m-%d at %H:%M UTC', began)} "
        f"with seed {scenario.seed}, MRAI {scenario.settings.mrai:g} s, "
        f"{_CLOCKS.get(result.clock or '', '')}"
        f"testbed {versions.testbed}, {routers(versions.frr, versions.bird)}, "
        f"Linux {versions.kernel} and {counted(result.machine.cpus, 'CPU')}."
    )


def _fits(result: Result, scenario: Scenario) -> bool:
    ases, watched = set(scenario.router_graph.ases), set(map(str, scenario.watch or ()))
    return len(result.phases) <= len(scenario.phase_names) and all(
        phase.per_as.keys() == ases and phase.traffic.keys() <= watched for phase in result.phases
    )


def run_page(folder: Path) -> Page:
    if (result := recounted(read_result(folder))).engine == "model":
        return whole_graph.model_page(result, folder)
    scenario = stored_scenario(result, folder)
    if not _fits(result, scenario):
        raise BadInput(f"{folder / RESULT}: damaged: its scenario does not fit its phases")
    title, phases = scenario.name or "A run", result.measured
    about = " ".join(
        filter(None, [scenario.description, story(scenario), _method(result, scenario)])
    )
    doubted = list(doubts(result))
    if not phases:
        return Page(title, verdict(result), about, doubted, ())
    records = read_forwarding(folder, max(phases))
    if records is None:
        doubted.append(f"{EVENTS} is missing or cut short, so the spread cannot be replayed.")
    chapters = [*services.chapter(result), *(_defence(name, result) for name in result.defences)]
    chapters += [*whole_graph.sample_chapter(result), *whole_graph.model_chapter(result)]
    chapters += [
        *whole_graph.sites_chapter(result),
        *_refusals(phases),
        Chapter("Convergence", [convergence(result)]),
        *harm_over_time(result),
        *_outages(phases),
    ]
    if any(phase.alarms for phase in phases.values()):
        chapters.append(Chapter("Alarms", [alarms(phases)]))
    chapters += _agreement(result)
    layout = lay_out(scenario.router_graph, scenario.names)
    graph = replay(result, scenario, layout, records, read_tables(folder))
    return Page(
        *(title, verdict(result), about, doubted, chapters, layout, graph),
        stills=stills(result, scenario),
        search=whole_graph.search(result, scenario, folder),
        notes=[*(f"{name}: {said}" for name, said in defences.in_short(result)), *notes(result)],
        lead=defences.costs_table(result) if result.defences else None,
    )
