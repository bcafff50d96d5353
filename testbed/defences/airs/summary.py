"""AIRS's part of the result."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from testbed.defences.costs import tally
from testbed.defences.hindsight import Attack, Hindsight
from testbed.record import Noted

COSTS = ("messages", "bytes", "confirmations")


def summarise(notes: Sequence[Noted]) -> dict[str, Any]:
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


def assess(notes: Sequence[Noted], hindsight: Hindsight) -> dict[str, Any]:
    """Which of the held routes came of an attack, and which were honest."""
    attacks: defaultdict[str, list[Attack]] = defaultdict(list)
    for attack in hindsight.attacks:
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
            standing[key] = {
                "by": note.asn,
                "prefix": prefix,
                "path": path,
                "t": note.t,
                "until": None,
            }
            collateral.append(standing[key])
    return {"bogus_routes_held": bogus, "collateral": collateral}
