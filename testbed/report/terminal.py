"""Progress while a run goes, and each phase as it is measured."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from ipaddress import ip_network
from typing import Self

from rich.padding import Padding
from rich.text import Text

from testbed.report.console import SafeConsole
from testbed.report.defences import in_short
from testbed.report.services import having, request_line, visits_line
from testbed.report.verdict import (
    estimated,
    honest_refusal,
    more_of_the_fooled,
    no_effect,
    part_fooled,
    trust,
    which_cut,
)
from testbed.report.words import (
    BASES,
    claimed,
    counted,
    in_words,
    percent,
    routers,
    size_of,
    span,
    tie_range,
)
from testbed.results.measure.harm import of_ases, worst_off
from testbed.results.records import Began, Building, Built, Closed, Record
from testbed.results.result import AgainstModel, Phase, RefusedRoute, Result
from testbed.scenario.expect import Outcome
from testbed.scenario.model import Scenario
from testbed.scenario.real import RealPrefixes, to_real
from testbed.scenario.services import Visit

MOST_ASES = 40
MOST_ADDRESSES = 8
MOST_FAILURES = 10

REMINDER_S, LONG_BUILD_S = 10, 5

# With the share of a large build that is usually done when each begins, and when it ends.
_STAGES = {
    "hosts": ("starting hosts", 0.0, 0.07),
    "links": ("making links", 0.07, 0.2),
    "routers": ("starting routers", 0.2, 0.88),
    "sessions": ("waiting for BGP sessions", 0.88, 0.98),
}


def building(record: Building, waited_s: float) -> str:
    doing, begins, ends = _STAGES[record.stage]
    count = f" {record.done:,}/{record.total:,}" if record.done else ""
    share = begins + (ends - begins) * record.done / record.total
    if waited_s < LONG_BUILD_S or not share:
        return f"{doing}{count} ..."
    return f"{doing}{count}; about {span(waited_s * (1 / share - 1))} of building left"


def _convergence(phase: Phase) -> Text:
    if phase.began_s is None:
        return Text("by the model:")
    updates = counted(phase.updates or 0, "UPDATE")
    if phase.ended_by == "next event":
        return Text(
            f"read at {phase.read_s:.3f} s, unsettled, for the next event; {updates}", "yellow"
        )
    if phase.convergence_s is None:
        return Text(f"did not converge, after {updates}", "yellow")
    if not phase.updates and not phase.forwarding_changes:
        return Text("no route changed")
    line = Text(f"converged in {phase.convergence_s:.3f} s, with {updates}")
    if phase.saturated:
        what = (
            "CPUs"
            if (phase.cpu_busy or 0) >= (phase.process_busy or 0)
            else "a shared bgpd or zebra"
        )
        line.append(f" ({what} saturated: this time measures the host)", "yellow")
    return line


def _passing_harm(phase: Phase) -> Iterator[str]:
    """If more were fooled on the way than at either end."""
    counts = [count for _, count in phase.fooled_over_time] or [0]
    if max(counts) > max(counts[0], counts[-1]):
        yield (
            f"by the routes, up to {counted(max(counts), 'AS', 'ASes')} fooled on the way, "
            f"and {phase.fooled_as_s:,.2f} AS-seconds in {phase.window_s:g} s"
        )


def _address(phase: Phase, address: str, real: RealPrefixes) -> Text:
    fooled, attackers = phase.fooled[address], phase.attackers[address]
    others = [phase.traffic[address][router] for router in worst_off(phase, address).values()]
    tally = Counter(fate.outcome for fate in others)
    stands_for = to_real(real, ip_network(address))
    line = Text(f"{address} ({stands_for[0]}): " if stands_for else f"{address}: ")
    line.append(", ".join(f"{tally[outcome]} {outcome}" for outcome in Outcome if tally[outcome]))
    reached = [fate for fate in others if fate.received]
    if lost := sum(fate.sent - fate.received for fate in reached):
        line.append(f" ({lost} of {sum(fate.sent for fate in reached)} probes lost on the way)")
    if fooled:
        more = f" and {len(fooled) - MOST_ASES} more" if len(fooled) > MOST_ASES else ""
        count = len(of_ases(fooled))
        share = f" ({percent(count / len(others))})" if phase.began_s is None else ""
        line.append(f"\nfooled, {count} of {len(others)}{share}:", "bold red")
        line.append(f" {' '.join(map(str, fooled[:MOST_ASES]))}{more}")
    else:
        line.append("; nobody fooled", "green")
    for holder, senders in phase.catchments.get(address, {}).items():
        line.append(f"\n{holder} gets the traffic of {in_words(senders, MOST_ASES) or 'nobody'}")
    if phase.began_s is not None and phase.counts and attackers:
        counts = phase.counts[address]
        line.append(f"\nin the sample, {counts.fooled} of {counts.ases}")
        if estimate := phase.estimate.get(address):
            line.append(f", so {estimated(estimate)} of the whole graph", "bold")
        if (
            phase.against_model
            and (whole := phase.against_model.counts[address].fooled_share) is not None
        ):
            line.append(f"; the model has {percent(whole)} of all ASes")
    if (ties := phase.ties.get(address)) and ties.decided:
        line.append(f"\n{tie_range(ties)}")
    return line


def _refusals(phase: Phase) -> Iterator[str]:
    honest = {(r.defence, r.origin, prefix) for r in phase.honest_refused for prefix in r.prefixes}
    by_defence: dict[str, list[RefusedRoute]] = {}
    for route in phase.refused or ():
        if route.defence and (route.defence, *route.path[-1:], route.prefix) not in honest:
            by_defence.setdefault(route.defence, []).append(route)
    for name, routes in by_defence.items():
        ases = sorted({route.by for route in routes})
        where = f"AS{'es' * (len(ases) > 1)} {in_words(ases, 10)}"
        prefixes = in_words(list(dict.fromkeys(route.prefix for route in routes)))
        yield f"{name} refused {counted(len(routes), 'route')}, at {where}, for {prefixes}"
    if ases := sorted({route.by for route in phase.damped}):
        prefixes = in_words(list(dict.fromkeys(route.prefix for route in phase.damped)))
        yield f"damping suppressed {prefixes} at AS{'es' * (len(ases) > 1)} {in_words(ases, 10)}"
    yield from map(honest_refusal, phase.honest_refused[:MOST_FAILURES])


def _against_model(beside: AgainstModel) -> Text:
    line = Text(f"the routers agree with the model for {beside.agreed:,} of {beside.ases:,} ASes")
    for each in beside.differences[:MOST_FAILURES]:
        line.append(f"\nAS {each.asn} to {each.to}: lab {each.lab}; model {each.model}", "yellow")
    return line


def _agreement(phase: Phase) -> Text:
    parts = phase.agreement.values()
    seen = sum(part.vantage_points for part in parts)
    origin = sum(part.same_origin for part in parts) / seen
    most = counted(max(part.vantage_points for part in parts), "real vantage point")
    line = f"of {most}: {origin:.0%} on the same origin"
    same, scored = map(sum, zip(*(part.path_score for part in parts), strict=True))
    apart = max(part.held_out[1] if part.held_out else 0 for part in parts)
    if scored:
        line += f", {same / scored:.0%}{f' of the {apart} held out' * bool(apart)} on the same path"
    guessed = sum(part.commonest_origin or 0 for part in parts) / seen
    return Text(line + f"; always guessing the commonest origin gets {guessed:.0%}" * bool(guessed))


def _outages(phase: Phase) -> Text:
    flows = [flow for by_as in phase.outages.values() for flow in by_as.values()]
    regained = [flow for flow in flows if flow.lost and flow.regained_s is not None]
    line = Text(f"{counted(len(flows), 'flow')} of steady probes: ")
    line.append(f"{sum(not flow.lost for flow in flows)} lost nothing")
    if regained:
        slowest = max(flow.regained_s or 0.0 for flow in regained)
        lost = counted(sum(flow.lost for flow in regained), "packet")
        line.append(f"; {len(regained)} regained delivery within {slowest:.2f} s, and lost {lost}")
    if cut_off := sum(flow.regained_s is None for flow in flows):
        line.append(f"; {cut_off} stayed cut off")
    return line


class Terminal:
    """Findings go to standard output. So does progress on a terminal; else, to standard error."""

    def __init__(self, scenario: Scenario, title: str) -> None:
        self._scenario, self._title = scenario, title
        self._out = SafeConsole()
        self._err = SafeConsole(stderr=True)
        # On another console, it would not make way for the lines that are printed.
        self._spinner = self._out.status("making the lab's namespaces")
        self._stage, self._said_at = "", 0.0
        self._shown, self._began = 0, time.monotonic()

    def __enter__(self) -> Self:
        self._out.print(Text.assemble((self._title, "bold"), f": {size_of(self._scenario)}"))
        if self._scenario.description:
            self._out.print(self._scenario.description, soft_wrap=not self._out.is_terminal)
        for lab, real in list(self._scenario.real.items())[:MOST_ADDRESSES]:
            self._out.print(f"{lab} stands for {real}")
        if self._err.is_terminal and self._out.is_terminal:
            self._spinner.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._spinner.stop()

    def say(self, line: str) -> None:
        self._out.print(line, soft_wrap=True)

    def hear(self, record: Record, phases: Sequence[Phase]) -> None:
        waited_s = time.monotonic() - self._began
        match record:
            case Building():
                self._spinner.update(Text(line := building(record, waited_s)))
                due = record.stage != self._stage or waited_s > self._said_at + REMINDER_S
                if due and not self._out.is_terminal:
                    self._err.print(line)
                    self._stage, self._said_at = record.stage, waited_s
            case Built():
                part = f"{len(of_ases(record.host_pids)):,} ASes " * bool(
                    self._scenario.topology.sample
                )
                self._out.print(
                    f"built {part}in {waited_s:.1f} s, on {routers(record.frr, record.bird)}"
                )
            case Began() if record.phases[-1] <= len(self._scenario.events):
                self._spinner.update(Text(self._waiting(record.phases[-1])))
            case Closed():
                self._spinner.update("reading routes and sending probes")
        for number in range(self._shown, len(phases)):
            self._phase(number, phases[number])
        self._shown = len(phases)

    def _waiting(self, phase: int) -> str:
        fail = self._scenario.events[phase - 1].fail if phase else None
        cause = "the routers to settle"
        if fail and fail.silent:
            cause = f"the {self._scenario.settings.hold_time:g} s hold timer"
        return f"{self._scenario.phase_names[phase]}: waiting for {cause}"

    def _phase(self, number: int, phase: Phase) -> None:
        self._out.print(Text(f"\n[{number}] {phase.name}", "bold"))
        if any(other > number for other in phase.together_with):
            self._indented(Text("measured together with the next event"))
            return
        events = self._scenario.events[max(0, min((number, *phase.together_with)) - 1) : number]
        for event in (event for event in events if claimed(event)):
            self._indented(Text(f"AS {getattr(event.action, 'by', '')} claims {claimed(event)}"))
        self._indented(_convergence(phase))
        addresses = list(phase.traffic)
        if len(addresses) > MOST_ADDRESSES:
            addresses.sort(key=lambda address: -len(phase.fooled[address]))
        for address in addresses[:MOST_ADDRESSES]:
            self._indented(_address(phase, address, self._scenario.real))
        if rest := addresses[MOST_ADDRESSES:]:
            self._indented(Text(f"and {counted(len(rest), 'more address', 'more addresses')}"))
        if (tally := phase.tally) and tally.fooled and (more_of_the_fooled(tally) or not addresses):
            self._indented(Text(f"in all, {part_fooled(tally)} fooled{more_of_the_fooled(tally)}"))
        for line in (*_passing_harm(phase), *_refusals(phase), *no_effect(phase)):
            self._indented(Text(line))
        for request in phase.certificates:
            self._indented(Text(request_line(request), "bold"))
        for name in phase.visits:
            self._indented(
                Text(visits_line(phase, name), "red" * bool(having(phase, name, Visit.IMPOSTOR)))
            )
        for attacker in phase.trusted_attackers:
            self._indented(Text(trust(attacker), "yellow"))
        if phase.against_model:
            self._indented(_against_model(phase.against_model))
        if phase.agreement:
            self._indented(_agreement(phase))
        if phase.outages:
            self._indented(_outages(phase))
        refused = [down for down in phase.sessions_down if down.refusals]
        for down in refused[:MOST_FAILURES]:
            (a, b), first = down.between, down.refusals[0]
            self._indented(Text(f"no session {a}-{b}: {first['defence']}: {first['reason']}"))
        for alarm in phase.alarms[:MOST_FAILURES]:
            who = f"{alarm.defence} at AS {alarm.by}, about AS {alarm.about}"
            kind = "false alarm" if alarm.false else "alarm"
            self._indented(Text(f"{kind} at {alarm.at_s:.1f} s: {who}: {alarm.reason}", "magenta"))
        for items, what in ((refused, "refused sessions"), (phase.alarms, "alarms")):
            if len(items) > MOST_FAILURES:
                self._indented(Text(f"{len(items)} {what} in all"))
        for warning in phase.warnings[:MOST_FAILURES]:
            self._indented(Text(f"warning: {warning}", "yellow"))

    def _indented(self, text: Text) -> None:
        if self._out.is_terminal:
            self._out.print(Padding(text, (0, 0, 0, 4), expand=False))
        else:
            for line in text.plain.splitlines():
                self._out.print(f"    {line}", soft_wrap=True)

    def show_computed(self, result: Result, saved_as: str) -> None:
        with self:
            self._spinner.stop()
            for number, phase in enumerate(result.phases):
                self._phase(number, phase)
        self.conclude(result, saved_as)

    def conclude(self, result: Result, saved_as: str) -> None:
        self._spinner.stop()
        self._out.print()
        if result.basis:
            self._out.print(BASES[result.basis], soft_wrap=True)
        if result.cut:
            self._out.print(which_cut(result), soft_wrap=True)
        for name, said in in_short(result):
            self._out.print(f"{name}: {said}", soft_wrap=not self._out.is_terminal)
        for crash in result.crashes:
            self._out.print(f"the run has failed: {crash}", style="bold red", soft_wrap=True)
        for index, verdict in enumerate(result.expect):
            if not verdict.passed:
                name = self._scenario.phase_names[verdict.phase]
                self._out.print(f"expect[{index}] failed in [{verdict.phase}] {name}", style="red")
                for failure in verdict.failures[:MOST_FAILURES]:
                    self._indented(Text(failure))
                if more := verdict.failures[MOST_FAILURES:]:
                    self._indented(Text(f"and {len(more)} more"))
        if result.expect:
            among = ", among the ASes of the cut" if result.cut else ""
            met = sum(verdict.passed for verdict in result.expect)
            self._out.print(f"{met} of {counted(len(result.expect), 'expectation')} met{among}")
        ended = (
            "failed"
            if result.crashes
            else {"lab": "done", "model": "computed by the model"}[result.engine]
        )
        self._out.print(f"{ended} in {result.timing.total_s:.1f} s: {saved_as}", soft_wrap=True)
