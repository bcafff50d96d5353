"""Judging a scenario's `expect` against what was measured."""

from collections.abc import Iterable, Iterator, Sequence

from testbed.bgp.sites import asn_of
from testbed.results.result import Phase, PhaseAlarm, Verdict
from testbed.scenario.expect import Expectation, ExpectedAlarm
from testbed.scenario.model import Scenario
from testbed.scenario.real import in_real_terms
from testbed.scenario.sites import Sites


def judge(scenario: Scenario, phases: Sequence[Phase]) -> tuple[Verdict, ...]:
    verdicts = []
    for expected in scenario.expect:
        number = scenario.phase_of(expected)
        reached = number < len(phases)
        failures = (
            tuple(_failures(expected, phases[number], scenario.sites))
            if reached
            else ("not reached",)
        )
        if not failures and phases[number].traffic and scenario.topology.sample:
            failures = tuple(_beyond_the_cut(expected, phases[number], len(scenario.router_graph)))
        failures = tuple(in_real_terms(scenario.real, each) for each in failures)
        verdicts.append(Verdict(phase=number, passed=not failures, failures=failures))
    return tuple(verdicts)


def _listed(ases: Iterable[int], empty: str) -> str:
    return " ".join(map(str, ases)) or empty


def _failures(expected: Expectation, phase: Phase, sites: Sites) -> Iterator[str]:
    if expected.converged is not None and phase.converged != expected.converged:
        yield "it converged" if phase.converged else "it did not converge"
    if expected.within is not None:
        if phase.convergence_s is None:
            yield f"it did not converge, let alone within {expected.within:g} s"
        elif phase.convergence_s > expected.within:
            yield f"convergence took {phase.convergence_s:.3f} s, over {expected.within:g} s"
    for asn, routes in ((r, its) for n, its in expected.routes.items() for r in sites.of(n)):
        for prefix, path in routes.items():
            if (found := phase.routes[asn].get(str(prefix), ())) != path:
                yield (
                    f"AS {asn}'s route to {prefix} is {_listed(found, 'none')}, "
                    f"not {_listed(path, 'none')}"
                )
    if expected.alarms is not None:
        yield from _alarm_failures(expected.alarms, phase.alarms)
    yield from _service_failures(expected, phase, sites)
    addresses = [str(expected.address)] if expected.address else list(phase.traffic)
    if expected.fooled is not None:
        fooled = sorted({asn for address in addresses for asn in phase.fooled[address]})
        if fooled != (wanted := sorted(set(sites.of_all(expected.fooled)))):
            yield f"fooled: {_listed(fooled, 'nobody')}; expected: {_listed(wanted, 'nobody')}"
    for address in addresses:
        traffic = phase.traffic[address]
        for outcome, ases in expected.outcomes.items():
            for asn in traffic if ases is None else sites.of_all(ases):
                if (got := traffic[asn].outcome) != outcome:
                    yield f"AS {asn}'s traffic to {address}: {got}, not {outcome}"
        for holder, ases in expected.catchments.items():
            reached = phase.catchments.get(address, {}).get(holder, ())
            if {*reached} != {*sites.of_all(ases)}:
                yield (
                    f"{holder} gets the traffic to {address} of {_listed(reached, 'nobody')}; "
                    f"expected: {_listed(ases, 'nobody')}"
                )
        for asn, path in expected.paths.items():
            if (taken := traffic[asn].path) != path:
                yield (
                    f"AS {asn}'s traffic to {address} took {_listed(taken, '')}, "
                    f"not {_listed(path, '')}"
                )


def _service_failures(expected: Expectation, phase: Phase, sites: Sites) -> Iterator[str]:
    for each in phase.certificates if expected.issued is not None else ():
        if expected.name in (None, each.name) and each.issued != expected.issued:
            got = "a" if each.issued else "no"
            yield f"AS {each.by} got {got} certificate for {each.name}" + f": {each.reason}" * bool(
                each.reason
            )
    for name, visits in phase.visits.items():
        for outcome, ases in expected.visits.items() if expected.name in (None, name) else ():
            for asn in visits if ases is None else sites.of_all(ases):
                if visits[asn] != outcome:
                    yield f"AS {asn}'s visit to {name}: {visits[asn]}, not {outcome}"


def _beyond_the_cut(expected: Expectation, phase: Phase, ases: int) -> Iterator[str]:
    """`none` and `all` speak of the whole graph, of which only the model knows."""
    for address in [str(expected.address)] if expected.address else phase.traffic:
        if len(phase.traffic[address]) == ases:
            continue
        nobody = expected.fooled == () and bool(phase.attackers[address])
        of_all = [outcome for outcome, listed in expected.outcomes.items() if listed is None]
        if not phase.against_model:
            if nobody or of_all:
                yield f"it holds in the cut, but no model shows it for all traffic to {address}"
            continue
        counts = phase.against_model.counts[address]
        if nobody and counts.fooled:
            yield f"by the model, {counts.fooled:,} ASes outside the cut are fooled for {address}"
        for outcome in of_all:
            if others := counts.ases - counts.outcomes[outcome]:
                yield (
                    f"by the model, the traffic of {others:,} ASes outside the cut to {address} "
                    f"is not {outcome}"
                )


def _alarm_failures(wanted: Sequence[ExpectedAlarm], raised: Sequence[PhaseAlarm]) -> Iterator[str]:
    for each in wanted:
        if not any(_matches(each, alarm) for alarm in raised):
            given = ", ".join(f"{key} {value}" for key, value in each if value is not None)
            yield f"no alarm with {given}" if given else "no alarm"
    # An expected time bounds the first alarm of its kind; it does not make later ones a surprise.
    kinds = [each.model_copy(update={"within": None, "reason": None}) for each in wanted]
    for alarm in raised:
        if not any(_matches(kind, alarm) for kind in kinds):
            yield f"unexpected alarm by AS {alarm.by} about AS {alarm.about}: {alarm.reason}"


def _matches(wanted: ExpectedAlarm, alarm: PhaseAlarm) -> bool:
    return (
        wanted.defence in (None, alarm.defence)
        and wanted.by in (None, alarm.by, asn_of(alarm.by))
        and wanted.about in (None, alarm.about)
        and (wanted.reason or "") in alarm.reason
        and (wanted.within is None or alarm.at_s <= wanted.within)
    )
