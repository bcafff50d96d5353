"""What each of many attackers achieves against one target."""

import json
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from functools import lru_cache
from typing import Any, NamedTuple

from testbed.bgp.relationships import Role
from testbed.defences.registry import is_built_in
from testbed.experiments.cores import on_all_cores
from testbed.experiments.exposure.target import Target
from testbed.inputs.invalid import Invalid
from testbed.model import core
from testbed.model.forwarding import Forwarding
from testbed.model.limits import NotComputable
from testbed.model.network import Model, Settled
from testbed.model.phases import forwarding
from testbed.model.ties import range_of
from testbed.results.result import Ties
from testbed.scenario.events import Event, Hijack
from testbed.scenario.load import restored
from testbed.scenario.model import Scenario
from testbed.scenario.references import mentions
from testbed.topology.arrays import as_arrays

AT_ONCE = 16

_EVENT, _HIJACK = Event.model_construct(), Hijack.model_construct(by=0, prefix=())


class Loss(NamedTuple):
    fooled: int
    ases: int  # that neither attack nor hold the prefix
    weighted_share: float | None
    reached_from: tuple[int, ...]  # those of the CA's perspectives whose traffic it gets

    @property
    def share(self) -> float:
        return self.fooled / self.ases if self.ases else 0.0


@lru_cache(maxsize=2)
def _at_rest(written: str) -> tuple[Scenario, Model, Settled]:
    model = Model(scenario := restored(json.loads(written)))
    return scenario, model, [*model.phases()][-1]


def _text(target: Target) -> str:
    return json.dumps(target.scenario.as_data())


def _traffic(written: str, hijack: dict[str, Any]) -> Forwarding:
    scenario, model, _ = _at_rest(written)
    attacked = scenario.followed_by(
        _EVENT.model_copy(update={"hijack": _HIJACK.model_copy(update=hijack)})
    )
    settled = model.going_on_with(attacked).step((len(attacked.events),), with_unsent=False)
    return next(iter(forwarding(attacked, settled).values()))


def traffic(target: Target, attack: str, by: int) -> Forwarding:
    return _traffic(_text(target), target.hijack(attack, by))


def _ties(work: tuple[str, dict[str, Any]]) -> Ties | None:
    return range_of(_at_rest(work[0])[0], _traffic(*work))


def tie_ranges(target: Target, attack: str, attackers: Sequence[int]) -> dict[int, Ties]:
    work = [(_text(target), target.hijack(attack, asn)) for asn in attackers]
    with closing(on_all_cores(_ties, work)) as found:
        return {asn: ties for asn, ties in zip(attackers, found, strict=True) if ties}


def _losses(
    work: tuple[str, Sequence[int], list[tuple[dict[str, Any], list[int]]]],
) -> list[tuple[int, Loss]]:
    """Each attack is by the first of some ASes that can take each other's place."""
    (written, perspectives, attacks), found = work, []
    graph, weights = as_arrays((scenario := _at_rest(written)[0]).graph), scenario.weights
    for hijack, alike in attacks:
        try:
            fates = _traffic(written, hijack)
        except (NotComputable, Invalid):
            continue
        counts = graph.size_of(fates.fooled), len(graph) - len({*fates.attackers, *fates.holders})
        total, fooled = weights.of_masks(graph, fates.exposed, fates.fooled) if weights else (0, 0)
        reached_from = tuple(
            a for a in perspectives if fates.first_to_answer(a, alike[:1]) == alike[0]
        )
        for asn in alike:
            swapped = weights.of(alike[:1]) - weights.of([asn]) if weights else 0
            lost = fooled + swapped * fates.fooled.item(graph.place[asn])
            share = min(1, max(0, lost / (total + swapped))) if total + swapped > 0 else None
            found.append((asn, Loss(*counts, share, reached_from)))
    return found


def alike(target: Target, attackers: Iterable[int]) -> list[list[int]]:
    """Stubs with the same providers and defences do the same harm, if ties treat them alike.

    The ties are with the holders' routes, and only ASes above a holder send those to a provider.
    """
    scenario, _, settled = _at_rest(_text(target))
    graph, rules = (
        as_arrays(scenario.sessions),
        next(iter(settled.ribs.values())).routing.given.rules,
    )
    known = all(map(is_built_in, scenario.defences)) and not (
        rules.by_link or scenario.topology.ixps
    )
    if not known or core.READS_ALL in rules.tables.reads or graph.count(Role.PLAIN).any():
        return [[asn] for asn in attackers]
    rivals = {*scenario.origins, *scenario.prefer}
    for asn in (queue := list(rivals)):
        queue += (new := {*graph.having_role(asn, Role.PROVIDER)} - rivals)
        rivals |= new
    below = {p: [c for c in graph.having_role(p, Role.CUSTOMER) if c in rivals] for p in rivals}
    named = (asn for asn, place in mentions(scenario) if place[2:3] != ("ases",))
    apart = rivals.union(named, (roa.asn for roa in scenario.situations[0].roas))
    apart |= {*scenario.topology.learnt.named, *target.perspectives}
    position = dict(zip(graph.ases, scenario.tie_order.positions.tolist(), strict=True))
    has_more = graph.count(Role.CUSTOMER) + graph.count(Role.PEER) > 0
    has_more |= (rules.tables.kinds == core.EXCEPTION).any(axis=0)
    groups: dict[object, list[int]] = {}
    for asn in attackers:
        key: object = asn
        if not (asn in apart or has_more[at := graph.place[asn]]):
            providers = graph.having_role(asn, Role.PROVIDER)
            ties = (
                position[rival] < position[asn]
                for each in providers
                for rival in below.get(each, ())
            )
            defences = rules.filters.item(at), rules.tables.kinds[:, at].tobytes()
            key = tuple(providers), tuple(ties), defences
        groups.setdefault(key, []).append(asn)
    return list(groups.values())


def losses(
    target: Target,
    attack: str,
    attackers: Sequence[int],
    progress: Callable[[int], None] = lambda _: None,
) -> dict[int, Loss]:
    """By attacker, but for those whose attack the model cannot compute."""
    written, found = _text(target), dict[int, Loss]()
    attacks = [(target.hijack(attack, group[0]), group) for group in alike(target, attackers)]
    work = [
        (written, target.perspectives, attacks[at : at + AT_ONCE])
        for at in range(0, len(attacks), AT_ONCE)
    ]
    with closing(on_all_cores(_losses, work)) as outcomes:
        for some in outcomes:
            found.update(some)
            progress(len(found))
    return {asn: found[asn] for asn in attackers if asn in found}
