"""CoISM's part of the result."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from testbed.defences.coism.measures import Sharing, benefit, effective_coverage, overhead
from testbed.defences.costs import tally
from testbed.defences.hindsight import Attack, Hindsight
from testbed.record import Noted

COSTS = (
    "messages",
    "bytes",
    "requests_made",
    "requests_received",
    "requests_valid",
    "referrals",
    "notices_made",
    "notices_received",
    "notices_valid",
    "reflections",
)


def _measures(monitors: Iterable[Mapping[str, int]]) -> dict[str, Any]:
    counts, found = list(monitors), {}
    for name, kinds in (("all", ("requests", "notices")), ("notices", ("notices",))):
        sharing = [
            Sharing(
                *(sum(c[f"{k}_{part}"] for k in kinds) for part in ("received", "valid", "made"))
            )
            for c in counts
        ]
        found[name] = {f.__name__: f(sharing) for f in (effective_coverage, benefit, overhead)}
    return found


def summarise(notes: Sequence[Noted]) -> dict[str, Any]:
    costs = tally(notes, COSTS)
    before: defaultdict[int, Counter[str]] = defaultdict(Counter)
    spent: defaultdict[int, list[Counter[str]]] = defaultdict(list)
    for note in (note for note in notes if note.subject == "costs"):
        so_far = Counter({key: note.facts[key] for key in COSTS})
        spent[note.facts["phase"]].append(so_far - before[note.asn])
        before[note.asn] = so_far
    for phase in costs["per_phase"]:
        phase["measures"] = _measures(spent[phase["phase"]])
    return costs | {"measures": _measures(costs["per_as"].values())}


def _classes(attack: Attack, ases: Sequence[int], met: Sequence[Noted]) -> dict[str, Any]:
    """Section 2.2. An AS that finds itself in the path is immune, since BGP drops a loop."""
    first = {note.asn: note for note in reversed(met) if attack.is_in(note.facts["path"])}
    immune = {asn for asn, path in attack.reached.items() if asn in path}
    informed = {}
    for asn, note in sorted(first.items()):
        if asn not in attack.reached or (attack.ended_s and note.t > attack.ended_s):
            continue
        if note.facts["on_arrival"] or note.t < attack.began_s:
            immune.add(asn)
        else:
            informed[str(asn)] = round(note.t - attack.began_s, 6)
    return {
        "phase": attack.phase,
        "by": attack.by,
        "prefix": attack.prefix,
        "infected": sorted(attack.reached.keys() - immune),
        "immune": sorted(immune),
        "isolated": [asn for asn in ases if asn not in attack.reached and asn != attack.by],
        "informed_s": informed,
    }


def assess(notes: Sequence[Noted], hindsight: Hindsight) -> dict[str, Any]:
    met: defaultdict[str, list[Noted]] = defaultdict(list)
    for note in (note for note in notes if note.subject == "met"):
        met[note.facts["prefix"]].append(note)
    return {"attacks": [_classes(a, hindsight.ases, met[a.prefix]) for a in hindsight.attacks]}
