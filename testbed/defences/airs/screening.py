"""Which recommenders to ask, and which of their evaluations to believe (section 2.3)."""

import random
from collections.abc import Iterable, Mapping
from enum import Enum
from statistics import median_high
from typing import NamedTuple

from testbed.defences.airs.options import AirsOptions

MOST_EVIDENCE = 100  # routes. So many account for any evaluation.


def choose_recommenders(
    neighbours: Iterable[int], strikes: Mapping[int, int], options: AirsOptions, draw: random.Random
) -> list[int]:
    """Section 2.3.1."""
    eligible = [asn for asn in sorted(neighbours) if strikes.get(asn, 0) < options.strikes]
    eligible.sort(key=lambda asn: (strikes.get(asn, 0), draw.random()))
    return eligible[: options.recommenders]


def must_prove(values: Mapping[int, float], options: AirsOptions) -> set[int]:
    """The low outliers; and by default all that are low, since slanderers can be the majority."""
    if not values or options.screening == "none":
        return set()
    limit = median_high(values.values()) - options.margin
    if options.screening == "full":
        limit = max(limit, options.floor())
    return {asn for asn, value in values.items() if value < limit}


class Evidence(NamedTuple):
    """The routes that a recommender showed; each count takes in the one before."""

    corroborated: int = 0  # the evaluator or a second recommender had them too
    bogus: int = 0
    not_refuted: int = 0


class Assessment(Enum):
    PROVEN = "proven"
    CREDIBLE = "credible"
    UNPROVEN = "unproven"  # left out, but it may be honest
    MALICIOUS = "malicious"


def assess(value: float, shown: Evidence, options: AirsOptions) -> Assessment:
    if options.screening == "printed":
        return Assessment.CREDIBLE if shown.bogus else Assessment.MALICIOUS

    def accounts_for_it(routes: int) -> bool:
        return routes >= MOST_EVIDENCE or options.floor(routes) <= value

    if shown.corroborated and accounts_for_it(shown.corroborated):
        return Assessment.PROVEN
    if shown.bogus and accounts_for_it(shown.bogus):
        return Assessment.CREDIBLE
    return Assessment.UNPROVEN if accounts_for_it(shown.not_refuted) else Assessment.MALICIOUS


def screen(
    values: Mapping[int, float], assessed: Mapping[int, Assessment], options: AirsOptions
) -> dict[int, float]:
    """The evaluations that count. Beside a proven one, any much higher has missed something."""
    failed = (Assessment.UNPROVEN, Assessment.MALICIOUS)
    kept = {asn: value for asn, value in values.items() if assessed.get(asn) not in failed}
    if not kept or options.screening == "none":
        return kept
    proven = [value for asn, value in kept.items() if assessed.get(asn) is Assessment.PROVEN]
    centre = min(proven, default=median_high(kept.values()))
    return {asn: value for asn, value in kept.items() if value <= centre + options.margin}
