"""Each attack against each defence, on one topology."""

import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from testbed.bgp.relationships import RESTRICTED
from testbed.bgp.values import SHORTEST_VALID
from testbed.defences import Signs
from testbed.defences.monitor.options import MonitorOptions
from testbed.defences.registry import find
from testbed.inputs.errors import BadInput
from testbed.model.limits import NotComputable, require_timeless
from testbed.results.comparison import NONE
from testbed.results.result import Engine
from testbed.results.sweep_folder import Trial, planned
from testbed.scenario.load import for_trials, from_parts
from testbed.scenario.model import Scenario
from testbed.scenario.shared import KEYS
from testbed.topology.arrays import as_arrays

_PREFIX, _PART, _COVERING, _UNROUTED = (
    "198.18.0.0/16",
    "198.18.3.0/24",
    "198.18.0.0/15",
    "198.19.0.0/16",
)
_WATCHED, _UNROUTED_ADDRESS = "198.18.3.1", "198.19.3.1"
_SOURCE = Path("compare")
# A monitor knows every origin, as ROV does from the ROAs, and no AS outside the share helps it.
_EQUAL_TERMS = {"registry": "complete", "delegates": "none"}

ATTACKS = (
    *("hijack", "sub-prefix", "forged-origin", "forged-sub-prefix", "leak", "lie"),
    *("shortest-valid", "shortest-sub-prefix", "no-own-asn", "downgrade", "leak-no-otc"),
    *("covering", "covering-and-exact"),
    *("two-attackers", "no-withdrawal", "unrouted", "unrouted-as0", "unrouted-covering"),
)


class Parts(NamedTuple):
    attacker: int
    victim: int
    accomplice: int
    has_keys: bool  # the attacker


def _events(attack: str, parts: Parts) -> list[dict[str, Any]]:
    by, victim, accomplice, has_keys = parts
    forged = [by, victim]

    def hijack(prefix: object = _PREFIX, **how: object) -> dict[str, Any]:
        return {"hijack": {"by": by, "prefix": prefix, **how}}

    together = {"together": True}
    events: dict[str, list[dict[str, Any]]] = {
        "hijack": [hijack()],
        "sub-prefix": [hijack(_PART)],
        "forged-origin": [hijack(path=forged)],
        "forged-sub-prefix": [hijack(_PART, path=forged)],
        "leak": [{"leak": {"by": by}}],
        "lie": [{"lie": {"by": by, "prefix": _PREFIX, "path": forged}}],
        "shortest-valid": [hijack(path=SHORTEST_VALID)],
        "shortest-sub-prefix": [hijack(_PART, path=SHORTEST_VALID)],
        "no-own-asn": [hijack(path=SHORTEST_VALID, omit_own_asn=True)],
        "covering": [hijack(_COVERING)],
        "covering-and-exact": [hijack([_COVERING, _PREFIX])],
        "downgrade": [hijack(path=forged, evidence="strip" if has_keys else None)],
        "leak-no-otc": [{"strip": {"by": by, "attribute": "otc"}}, {"leak": {"by": by}} | together],
        "two-attackers": [
            hijack(path=SHORTEST_VALID),
            hijack(by=accomplice, path=SHORTEST_VALID) | together,
        ],
        "no-withdrawal": [
            {"suppress": {"by": by, "prefix": _PREFIX}},
            {"withdraw": {"by": victim, "prefix": _PREFIX}} | together,
        ],
        "unrouted": [hijack(_UNROUTED)],
        "unrouted-as0": [hijack(_UNROUTED)],
        "unrouted-covering": [hijack(_COVERING)],
    }
    return events[attack]


def scenario_keys(attack: str, parts: Parts) -> dict[str, Any]:
    as0 = [{"prefix": _UNROUTED, "asn": 0}] if attack.startswith("unrouted-") else []
    return {
        "origins": {parts.victim: _PREFIX},
        "roas": ["origins", *as0],
        "events": _events(attack, parts),
        "watch": _UNROUTED_ADDRESS if attack.startswith("unrouted") else _WATCHED,
    }


DEFENCES = (
    *("rov", "otc", "aspa", "bnte", "dttm", "sbgp", "next_hop", "airs", "coism"),
    *("rovpp", "peerlock", "edge_filter", "first_as"),
    *("rov+aspa", "rov+asra", "rov+path_end", "rov+provider_cone", "rov+bgpsec"),
)
"""A + joins those that the same ASes run. The last five are meant to go with ROV."""
PAIRS = 20


def suited(defences: Sequence[str], base: Scenario) -> list[str]:
    """Without those that cannot run in its topology."""

    def suits(name: str) -> bool:
        kind, topology = find(name), base.topology
        fits_exchanges = not topology.ixps or (kind and kind.suits_exchanges())
        return bool(fits_exchanges and (not topology.sites or (kind and kind.suits_sites())))

    return [names for names in defences if all(map(suits, names.split("+")))]


def earlier_choices(folder: Path | None) -> tuple[Sequence[str], Sequence[str], int] | None:
    """The attacks, defences and repeats of a comparison that is to go on, whatever the defaults."""
    try:
        trials = planned(folder) if folder else []
        attacks, defences = (
            [*dict.fromkeys(t.point[key] for t in trials)] for key in ("attack", "defence")
        )
    except (BadInput, KeyError):
        return None
    return (attacks, defences, trials[-1].repeat) if trials else None


@dataclass(frozen=True)
class Comparison:
    base: Scenario  # its topology, settings, seed and defences' options are used
    attacks: Sequence[str] = ATTACKS
    defences: Sequence[str] = DEFENCES
    share: str = "all"
    repeats: int = 1
    attacker: int | None = None
    victim: int | None = None
    engine: Engine = "lab"
    sharing: bool = False  # a trial only refers to its graph and its weights

    @cached_property
    def _leakers(self) -> list[int]:
        graph = as_arrays(self.base.graph)
        can_leak = sum(map(graph.count, RESTRICTED)) > 1
        return graph.asns[can_leak & ~graph.mask(self.base.topology.sites)].tolist()  # type: ignore[no-any-return]

    @cached_property
    def _single(self) -> list[int]:
        """An AS with sites cannot make every attack."""
        return [asn for asn in self.base.graph.ases if asn not in self.base.topology.sites]

    def _pair(self, draw: random.Random) -> tuple[int, int]:
        """An attacker that can leak, and a victim to which it can only claim a link."""
        graph = self.base.graph
        if self.attacker and self.attacker == self.victim:
            raise BadInput("--attacker and --victim must differ")
        attackers = [self.attacker] if self.attacker else self._leakers or self._single
        for attacker in draw.sample(attackers, len(attackers)):
            near = {attacker, *graph.neighbours(attacker)}
            distant = [asn for asn in graph.ases if asn not in near]
            if self.victim and (
                self.victim in distant or (self.attacker and self.victim != attacker)
            ):
                return attacker, self.victim
            if distant and not self.victim:
                return attacker, draw.choice(distant)
        raise BadInput(
            "no attacker and victim that are not neighbours; name --attacker and --victim"
        )

    def _accomplice(self, draw: random.Random, attacker: int, victim: int) -> int:
        taken = {attacker, victim}
        near = taken.union(self.base.graph.neighbours(victim))
        for ases, avoided in ((self._leakers, near), (self._single, taken)):
            if free := [asn for asn in ases if asn not in avoided]:
                return draw.choice(free)
        raise BadInput("two-attackers: the topology has no third AS")

    def _deployments(self, names: str, attackers: list[int]) -> dict[str, Any]:
        """The attackers defend nobody, but where routes are signed they have keys."""
        found: dict[str, Any] = {}
        for name in names.split("+") if names != NONE else ():
            given = self.base.defences.get(name)
            options = given.options.model_dump(mode="json") if given else {}
            signs = (kind := find(name)) and kind.signs
            if kind and issubclass(kind.options_type, MonitorOptions):
                chosen = given.options.model_fields_set if given else ()
                options |= {key: its for key, its in _EQUAL_TERMS.items() if key not in chosen}
            who = {"ases": self.share, "except": attackers, "also": attackers if signs else []}
            found[name] = options | who
        return found

    @cached_property
    def _common(self) -> dict[str, Any]:
        written = self.base.as_data()
        # The other prefixes are for the costs, which only a lab of the whole graph has.
        costs = self.engine == "lab" and not self.base.topology.sample
        settings = {"mrai": written["settings"]["mrai"], "prefix_per_as": costs}
        settings["ties"] = self.base.settings.ties
        parts = {
            key: for_trials(part, self.sharing) for key in KEYS if (part := getattr(self.base, key))
        }
        return parts | {"settings": settings, "routers": written.get("routers")}

    def _scenario(self, seed: int, attack: str, defence: str, parts: Parts) -> Scenario:
        attackers = [parts.attacker, *[parts.accomplice] * (attack == "two-attackers")]
        keys = self._common | {"seed": seed, "defences": self._deployments(defence, attackers)}
        scenario = from_parts(keys | scenario_keys(attack, parts), _SOURCE)
        if attack == "downgrade" and parts.attacker in scenario.running(Signs):
            return from_parts(keys | scenario_keys(attack, parts._replace(has_keys=True)), _SOURCE)
        return scenario

    def trials(self) -> Iterator[Trial]:
        for repeat in range(1, self.repeats + 1):
            draw = random.Random(f"{self.base.seed} {repeat}")
            seed, (attacker, victim) = draw.getrandbits(32), self._pair(draw)
            second = (
                self._accomplice(draw, attacker, victim) if "two-attackers" in self.attacks else 0
            )
            parts, drawn = (
                Parts(attacker, victim, second, False),
                {"attacker": attacker, "victim": victim},
            )
            for attack, name in product(self.attacks, (NONE, *self.defences)):
                scenario = self._scenario(seed, attack, name, parts)
                try:
                    if self.engine == "model":
                        require_timeless(scenario)
                except NotComputable:
                    continue  # which leaves its cell empty
                yield Trial(
                    {"attack": attack, "defence": name},
                    repeat,
                    drawn,
                    (
                        scenario if self.attacker and self.victim else scenario.for_a_sweep()
                    ).as_data(),
                    self.engine,
                )
