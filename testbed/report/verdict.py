"""A run in one sentence, and what casts doubt on it."""

from collections.abc import Iterator, Mapping, Sequence

from testbed.bgp.sites import asn_of
from testbed.defences.registry import find
from testbed.report import services
from testbed.report.words import BASES, counted, in_words, percent, spelled, tie_range
from testbed.results.measure.harm import worst_off
from testbed.results.released import recounted
from testbed.results.result import (
    ALL_ADDRESSES,
    AttackOutcome,
    Counts,
    Estimate,
    HonestRefusal,
    Phase,
    Result,
    Tally,
    TrustedAttacker,
)
from testbed.scenario.expect import Outcome

MANY = 100  # ASes, from which on a share is given too
MOST_REFUSALS = 2
_NOUNS = {"suppress": "suppression"}


def fooled(phase: Phase) -> set[int]:
    """For any watched address."""
    return {asn for ases in phase.fooled.values() for asn in ases}


def attackers(phase: Phase) -> set[int]:
    return {asn_of(router) for each in phase.attackers.values() for router in each}


def _who(ases: set[int]) -> str:
    return f"{'AS' if len(ases) == 1 else 'ASes'} {in_words(sorted(ases))}"


def _phases(numbers: list[int]) -> str:
    return f"{'phase' if len(numbers) == 1 else 'phases'} {in_words(numbers, 10)}"


def trust(attacker: TrustedAttacker) -> str:
    return f"{attacker.defence} trusts the attacker, AS {attacker.asn}, as a {attacker.part}"


def estimated(estimate: Estimate) -> str:
    return f"{estimate.fooled_share:.0%} ({estimate.low:.0%} to {estimate.high:.0%})"


def which_cut(result: Result) -> str:
    if not (cut := result.cut):
        return ""
    laid = sum(
        len(cut.topology.get(key, ()))
        for key in ("provider_customer", "peers", "links", "siblings")
    )
    if not cut.links_left_out:
        return f"The times are those of the cut with all its {counted(laid, 'link')}."
    added = f", {len(cut.links_added):,} of them beyond the forecast" if cut.links_added else ""
    unchecked = [number for number, phase in result.measured.items() if not phase.converged]
    return (
        f"The times are those of the lean cut, with {counted(laid, 'link')}{added}. "
        f"The {cut.links_left_out:,} left out were checked against the routers' routes"
        f"{f', but not in {_phases(unchecked)}' if unchecked else ''}."
    )


def part_fooled(tally: Tally) -> str:
    return f"{tally.fooled:,} of {tally.ases:,}"


def more_of_the_fooled(counts: Tally | Counts) -> str:
    """What may follow their number."""
    weight = counts.by_weight.fooled_share if counts.by_weight else None
    said = f", {percent(weight)} by weight" if weight is not None else ""
    return said + f", {counts.stealthy or 0:,} with no bogus route" * bool(counts.stealthy)


def _in_part(phase: Phase) -> str:
    """The fooled sites of ASes that have others which are not."""
    misled = fooled(phase)
    spared = {asn_of(r) for fates in phase.traffic.values() for r in fates.keys() - misled}
    sites = sorted(map(str, (each for each in misled if asn_of(each) in spared)))
    ases = {asn_of(each) for each in misled} & spared
    return f" ({_who(ases)} only at {in_words(sites)})" * bool(sites)


def _fooling(result: Result) -> str:
    """Who was fooled at worst, for both engines and for a sample."""
    tallies = {number: phase.tally for number, phase in result.measured.items() if phase.tally}
    if not tallies:
        return "no address was probed"
    (at, worst), last = max(tallies.items(), key=lambda each: each[1].fooled), max(tallies)
    if not worst.fooled:
        return _nobody(result, result.phases[last])
    phase = result.phases[at]
    by = {attack.by for attack in phase.attacks if attack.fooled} or {
        asn for to, ases in phase.attackers.items() if phase.fooled.get(to, True) for asn in ases
    }
    said = f"{_who(by)} fooled {part_fooled(worst)}{' sampled' * bool(result.cut)} AS"
    said += "es" * (worst.ases != 1)
    if worst.estimate:
        said += f", so {estimated(worst.estimate)} of the whole graph"
    elif worst.ases >= MANY:
        said += f" ({percent(worst.fooled / worst.ases)})"
    said += more_of_the_fooled(worst) if worst.by_weight or worst.ases >= MANY else ""
    said += _in_part(phase)
    if at == last:
        return said
    later = f"{tallies[last].fooled:,}" if tallies[last].fooled else "none"
    return f"{said}{',' * bool(worst.estimate)} in phase {at}, and {later} in the last"


def _nobody(result: Result, last: Phase) -> str:
    tried = set().union(*map(attackers, result.phases))
    nobody = "nobody in the sample" if result.cut else "nobody"
    said = f"{_who(tried)} fooled {nobody}" if tried else "no watched address was attacked"
    if not last.traffic:
        return said
    hostile = attackers(last)
    fates = [
        (asn, last.traffic[to][router].outcome in (Outcome.DELIVERED, Outcome.INTERCEPTED))
        for to in last.traffic
        for asn, router in worst_off(last, to).items()
        if asn not in hostile
    ]
    senders = {asn for asn, _ in fates}
    senders = senders.intersection(result.sample) if result.cut else senders
    if cut_off := {asn for asn, arrived in fates if not arrived} & senders:
        part = f"{len(cut_off):,} of {counted(len(senders), 'AS', 'ASes')}"
        return f"{said}, but at the end packets of {part} did not arrive"
    return said if tried or result.cut else f"{said}, and at the end every AS's packets arrived"


def _beside_the_model(result: Result) -> Iterator[str]:
    agreed, ases = result.agreed_with_model
    if ases:
        yield f"the routers agreed with the model for {agreed:,} of {ases:,} ASes"
    if result.cut and result.cut.inexact_for:
        yield f"the cut is not exact for {in_words(result.cut.inexact_for)}"


def _named(attacks: Sequence[AttackOutcome]) -> str:
    """Like "the hijacks of phases 1 and 2 and the leak of phase 3"."""
    by_kind: dict[str, list[int]] = {}
    for attack in attacks:
        by_kind.setdefault(_NOUNS.get(attack.attack, attack.attack), []).append(attack.phase)
    return in_words([f"the {k}{'s' * (len(n) > 1)} of {_phases(n)}" for k, n in by_kind.items()])


def _fates(result: Result) -> dict[tuple[str, ...] | None, list[AttackOutcome]]:
    """Of several attacks on watched addresses: by the defences that stopped them, or by None."""
    by_event: dict[int, list[AttackOutcome]] = {}
    for phase in result.measured.values():
        watched, unsent = attackers(phase), {(each.by, each.attack) for each in phase.unsent}
        for attack in phase.attacks:
            if attack.fooled or (attack.by in watched and (attack.by, attack.attack) not in unsent):
                by_event.setdefault(attack.phase, []).append(attack)
    fates: dict[tuple[str, ...] | None, list[AttackOutcome]] = {}
    for each in by_event.values() if len(by_event) > 1 else ():
        names = tuple(sorted({name for attack in each for name in attack.refused_by}))
        fates.setdefault(None if any(a.fooled for a in each) else names, []).append(each[0])
    return fates


def _attacks(result: Result) -> Iterator[str]:
    fates = _fates(result)
    if fates.keys() <= {None} or fates.keys() == {()}:
        return  # the first clause has said it
    yield from (f"{in_words(by)} stopped {_named(its)}" for by, its in fates.items() if by)
    yield from [f"{_named(fates[()])} fooled nobody"] if () in fates else ()
    yield from [f"{_named(fates[None])} passed"] if None in fates else ()


def _refusing(result: Result, name: str) -> set[int]:
    """The ASes at which a defence has refused a route of an attack, as far as that is recorded."""
    if result.definitions == 1:
        return {r.by for phase in result.phases for r in phase.refused or () if r.defence == name}
    attacks = (attack for phase in result.phases for attack in phase.attacks)
    return {asn for attack in attacks for asn in attack.refused_by.get(name, ())}


def honest_refusal(refusal: HonestRefusal) -> str:
    prefixes = refusal.real or refusal.prefixes
    routes = f"own route{'s' * (len(prefixes) > 1)} to {in_words(prefixes)}"
    where = _few(set(refusal.by))
    return f"{refusal.defence} refused AS {refusal.origin}'s {routes} at {where} ({refusal.reason})"


def _filters(result: Result) -> Iterator[str]:
    """Of the defences of which nothing has been said. The router's own never raise an alarm."""
    alarmed = {alarm.defence for phase in result.phases for alarm in phase.alarms}
    damping = {route.by for phase in result.phases for route in phase.damped}
    yield from [f"damping suppressed a route at {_few(damping)}"] if damping else ()
    down = (each for phase in result.phases for each in phase.sessions_down)
    ended = {e.between for e in down if any(r["defence"] == "prefix_limit" for r in e.refusals)}
    yield from [f"prefix_limit ended {counted(len(ended), 'session')}"] if ended else ()
    acted = ["damping"] * bool(damping) + ["prefix_limit"] * bool(ended)
    named = alarmed.union(acted, *filter(None, _fates(result)))
    refusing = {name: _refusing(result, name) for name in result.defences if name not in named}
    yield from (
        f"{name} refused a route at {_few(ases)}" for name, ases in refusing.items() if ases
    )
    honest = {(r.defence, r.origin): r for phase in result.phases for r in phase.honest_refused}
    yield from map(honest_refusal, list(honest.values())[:MOST_REFUSALS])
    if more := max(0, len(honest) - MOST_REFUSALS):
        yield f"honest routes were refused in {counted(more, 'more case')}"
    idle = [n for n, ases in refusing.items() if not ases and all(n != its for its, _ in honest)]
    in_model = result.engine == "model"
    silent = [n for n in idle if in_model or ((k := find(n)) and (k.in_router or k.blackholes))]
    recorded = any(
        p.refused is not None or (in_model and p.traffic and result.definitions > 1)
        for p in result.phases
    )
    if recorded and not alarmed and (filters := [n for n in silent if not _demotes(result, n)]):
        yield f"{in_words(filters)} refused no route"
    if not alarmed and (watchers := [name for name in idle if name not in silent]):
        yield f"{in_words(watchers)} raised no alarm"


def _alarms(phases: Mapping[int, Phase]) -> Iterator[str]:
    raised = [(number, alarm) for number, phase in phases.items() for alarm in phase.alarms]
    if true := [each for each in raised if not each[1].false]:
        number, first = min(true, key=lambda each: (each[0], each[1].at_s))
        yield (
            f"{first.defence} raised the first alarm, about AS {first.about}, "
            f"{first.at_s:.2f} s into phase {number}"
        )
    if false := [alarm for _, alarm in raised if alarm.false]:
        names = in_words(sorted({alarm.defence for alarm in false}))
        about = _few({alarm.about for alarm in false})
        yield f"{names} raised {counted(len(false), 'false alarm')}, about {about}"


def _demotes(result: Result, name: str) -> bool:
    """Or blackholes: such a defence can work with no route refused."""
    options = result.scenario["defences"].get(name, {})
    return options.get("invalid") == "demote" or bool((kind := find(name)) and kind.blackholes)


def _few(ases: set[int]) -> str:
    return _who(ases) if len(ases) < 4 else counted(len(ases), "AS", "ASes")


def _clauses(result: Result) -> Iterator[str]:
    phases = result.measured
    if result.crashes:
        names = in_words([crash.defence for crash in result.crashes])
        yield f"the run has failed, because {names} crashed, and its figures do not count"
    elif result.status != "done":
        how = {"broken": "broke", "interrupted": "was interrupted", "running": "has not ended"}
        yield f"the run {how[result.status]}, with {counted(len(phases), 'phase')} measured"
    if not phases:
        return
    fitted = "fitted to the real event, " * (result.basis == "fitted")
    yield "by the model, " * (result.engine == "model") + fitted + _fooling(result)
    yield from services.clauses(result)
    yield from _beside_the_model(result)
    yield from _attacks(result)
    for by, attack in dict.fromkeys((u.by, u.attack) for p in phases.values() for u in p.unsent):
        at = [
            n for n, p in phases.items() if any((u.by, u.attack) == (by, attack) for u in p.unsent)
        ]
        yield f"a {attack} never left AS {by} in {_phases(at)}"
    yield from dict.fromkeys(trust(each) for p in phases.values() for each in p.trusted_attackers)
    yield from _alarms(phases)
    yield from _filters(result)
    if unsettled := sum(p.ended_by != "next event" and not p.converged for p in phases.values()):
        yield f"{counted(unsettled, 'phase')} did not converge"
    if result.status == "done" and (failed := sum(not each.passed for each in result.expect)):
        yield f"{counted(failed, 'expectation')} failed"


def verdict(result: Result) -> str:
    sentence = "; ".join(_clauses(recounted(result)))
    return f"{sentence[0].upper()}{sentence[1:]}."


def phase_names(result: Result) -> list[str]:
    """Where two would be the same, an event's forged path tells them apart."""
    names = [phase.name for phase in result.phases]
    for number, event in enumerate(result.scenario.get("events", ())[: len(names) - 1], start=1):
        path = (event.get("hijack") or event.get("lie") or {}).get("path")
        if path and sum(phase.name == names[number] for phase in result.phases) > 1:
            names[number] += f", with the path {spelled(path)}"
    return names


def no_effect(phase: Phase) -> Iterator[str]:
    return (
        f"{name} did not stop the attack, because {why}" for name, why in phase.no_effect.items()
    )


def notes(result: Result) -> Iterator[str]:
    found: dict[str, list[int]] = {}
    for number, phase in result.measured.items():
        ties = phase.ties.get(ALL_ADDRESSES)
        for line in (*no_effect(phase), *([tie_range(ties)] if ties and ties.decided else ())):
            found.setdefault(line, []).append(number)
    yield from (f"In {_phases(numbers)}, {line}." for line, numbers in found.items())
    yield from [BASES[result.basis]] if result.basis else ()


def doubts(result: Result) -> Iterator[str]:
    if result.error:
        yield result.error
    for index, judged in enumerate(result.expect):
        if not judged.passed:
            yield f"expect[{index}], phase {judged.phase}: {'; '.join(judged.failures[:5])}"
    if saturated := [number for number, phase in result.measured.items() if phase.saturated]:
        yield f"The CPUs were saturated in {_phases(saturated)}: times there measure the host."
    for number, phase in result.measured.items():
        yield from (f"Phase {number}: {warning}" for warning in phase.warnings)
