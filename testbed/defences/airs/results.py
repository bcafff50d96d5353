"""AIRS's part of the result."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import median
from typing import Any

from testbed.defences import Finding, Noted, Plot, tally
from testbed.defences.base.results import (
    MOST_LINES,
    MOST_SENTENCES,
    Attack,
    DefenceResult,
    GroundTruth,
    listed,
)

COSTS = ("messages", "bytes", "confirmations")


def summarise(notes: Sequence[Noted], end: float) -> dict[str, Any]:
    alliances: defaultdict[str, list[int]] = defaultdict(list)
    reputations: defaultdict[str, dict[str, float]] = defaultdict(dict)
    evaluations: defaultdict[str, dict[int, int]] = defaultdict(dict)
    counters, history, eventful = {}, [], set()
    for note in notes:
        by, facts = str(note.asn), note.facts
        if note.subject == "joined":
            alliances[by].append(facts["member"])
        elif note.subject == "counters" and facts:
            counters[by] = facts
        elif note.subject in ("computed", "told"):
            before = reputations[by].get(str(facts["about"]), facts["reputation"])
            reputations[by][str(facts["about"])] = facts["reputation"]
            evaluations[by][facts["about"]] = len(facts.get("evaluations", ()))
            history.append({"t": note.t, "by": note.asn, **facts})
            if before != facts["reputation"] or facts.get("screened_out"):
                eventful.add(facts["about"])
    return tally(notes, COSTS) | {
        "alliances": {leader: sorted(members) for leader, members in alliances.items()},
        "reputations": dict(reputations),
        "evaluations_used": {by: sum(used.values()) for by, used in evaluations.items()},
        "counters": counters,
        "history": [entry for entry in history if entry["about"] in eventful],
    }


def assess(notes: Sequence[Noted], ground_truth: GroundTruth) -> dict[str, Any]:
    """Which of the held routes came of an attack, and which were honest."""
    attacks: defaultdict[str, list[Attack]] = defaultdict(list)
    for attack in ground_truth.attacks:
        attacks[attack.prefix].append(attack)
    bogus, collateral = 0, []
    standing: dict[object, dict[str, Any]] = {}
    for note in (note for note in notes if note.subject in ("held", "released", "gone")):
        prefix, path = note.facts["prefix"], note.facts["path"]
        key = note.asn, note.facts["neighbour"], prefix, tuple(path)
        if note.subject != "held":
            standing.pop(key, {})["until"] = note.t
        elif any(attack.is_alive(note.t) and attack.is_in(path) for attack in attacks[prefix]):
            bogus += 1
        else:
            held = {"by": note.asn, "prefix": prefix, "path": path}
            standing[key] = held | {"t": note.t, "until": None}
            collateral.append(standing[key])
    return {"bogus_routes_held": bogus, "collateral": collateral}


def _last_reputations(result: DefenceResult) -> list[tuple[int, list[float]]]:
    """Each AS with what its evaluators last had, the worst regarded first."""
    held: defaultdict[int, list[float]] = defaultdict(list)
    for by_evaluator in result.facts["reputations"].values():
        for about, value in by_evaluator.items():
            held[int(about)].append(value)
    return sorted(held.items(), key=lambda item: (min(item[1]), median(item[1]), item[0]))


def _in_ill_repute(result: DefenceResult, values: Sequence[float]) -> int:
    return sum(value < result.options["threshold"] for value in values)


def in_short(result: DefenceResult) -> Iterator[str]:
    last, threshold = _last_reputations(result), result.options["threshold"]
    yield (
        "Each AS rates the others from 0 to 1 by their past routes, and holds back the routes of "
        f"one below {threshold:g} until they are confirmed."
    )
    bad = [(asn, values) for asn, values in last if _in_ill_repute(result, values)]
    for asn, values in bad[:MOST_SENTENCES]:
        yield (
            f"AS {asn}'s reputation ended as low as {min(values):.2f}, and was below {threshold:g} "
            f"at {_in_ill_repute(result, values)} of the {len(values)} ASes that rated it."
        )
    if others := [min(values) for _, values in last[len(bad) :]]:
        yield f"No {'other ' * bool(bad)}AS's ended below {min(others):.2f}."
    bogus, honest = result.facts["bogus_routes_held"], len(result.facts["collateral"])
    yield f"Routes held back: {bogus:,} bogus, and {honest:,} honest."
    if slanderers := {asn for each in result.facts["counters"].values() for asn in each}:
        ases = ", ".join(f"AS {asn}" for asn in sorted(slanderers, key=int)[:MOST_SENTENCES])
        yield f"Ratings without evidence were screened out, from {ases}."


def reputations(result: DefenceResult) -> Finding:
    points: defaultdict[int, list[tuple[float, float]]] = defaultdict(list)
    for entry in result.facts["history"]:
        points[entry["about"]].append((entry["t"], entry["reputation"]))
    lowest = sorted(points, key=lambda asn: (min(value for _, value in points[asn]), asn))
    lines = {f"of AS {asn}": points[asn] for asn in lowest[:MOST_LINES]}
    plot = Plot(
        "time since the run began (s)", "reputation", lines, join="none", moments=result.moments
    )
    return Finding(
        "reputations",
        "Reputations",
        ["AS", "evaluators", "below the threshold at", "lowest", "highest"],
        [
            [asn, len(values), _in_ill_repute(result, values), min(values), max(values)]
            for asn, values in _last_reputations(result)
        ],
        "The table has the last reputation that each evaluator had. An evaluator that has met no "
        "bogus route of an AS has no cause to rate it again. "
        + (
            f"A mark is one evaluator's computation, for up to {MOST_LINES} of the ASes whose "
            "reputation changed or was screened."
            if lines
            else "No evaluator's changed."
        ),
        plot if lines else None,
    )


def illustrate(result: DefenceResult) -> Iterator[Finding]:
    yield reputations(result)
    counters = result.facts["counters"]
    yield Finding(
        "screening",
        "Evaluations screened out as malicious",
        ["evaluator", "recommender", "evaluations"],
        [[by, about, count] for by, each in counters.items() for about, count in each.items()],
    )
    yield Finding(
        "collateral",
        "Honest routes that were held",
        ["by", "prefix", "path", "from (s)", "until (s)"],
        [
            [held["by"], held["prefix"], listed(held["path"]), held["t"], held["until"]]
            for held in result.facts["collateral"]
        ],
    )
