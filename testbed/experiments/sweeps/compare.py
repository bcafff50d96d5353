"""Each attack against each defence, on one topology."""

import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

from testbed.bgp.relationships import RESTRICTED
from testbed.defences.registry import find
from testbed.inputs.errors import BadInput
from testbed.results.comparison import NONE
from testbed.results.result import Engine
from testbed.results.sweep_folder import Trial
from testbed.scenario.load import from_data
from testbed.scenario.model import Scenario
from testbed.topology.arrays import as_arrays

DEFENCES = ("rov", "otc", "aspa", "bnte", "dttm", "sbgp", "next_hop", "airs", "coism")
ATTACKS = ("hijack", "sub-prefix", "forged-origin", "forged-sub-prefix", "leak", "lie")

_PREFIX, _PART, _WATCHED = "198.18.0.0/16", "198.18.3.0/24", "198.18.3.1"


def _event(attack: str, by: int, victim: int) -> dict[str, Any]:
    if attack == "leak":
        return {"leak": {"by": by}}
    action: dict[str, Any] = {"by": by, "prefix": _PART if "sub-prefix" in attack else _PREFIX}
    if attack.startswith("forged") or attack == "lie":
        action["path"] = [by, victim]
    return {"lie" if attack == "lie" else "hijack": action}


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

    @cached_property
    def _leakers(self) -> list[int]:
        graph = as_arrays(self.base.graph)
        return graph.asns[sum(map(graph.count, RESTRICTED)) > 1].tolist()  # type: ignore[no-any-return]

    def _pair(self, draw: random.Random) -> tuple[int, int]:
        """An attacker that can leak, and a victim to which it can only claim a link."""
        graph = self.base.graph
        if self.attacker and self.attacker == self.victim:
            raise BadInput("--attacker and --victim must differ")
        attackers = [self.attacker] if self.attacker else self._leakers or list(graph.ases)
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

    def _deployment(self, name: str, attacker: int) -> dict[str, Any]:
        """The attacker defends nobody, but it has keys where routes are signed."""
        given = self.base.defences.get(name)
        options = given.options.model_dump(mode="json") if given else {}
        signs = (kind := find(name)) and kind.signs
        return options | {"ases": self.share, "except": [] if signs else [attacker]}

    def trials(self) -> Iterator[Trial]:
        written = self.base.as_data()
        # The other prefixes are for the costs, which only a lab of the whole graph has.
        costs = self.engine == "lab" and not self.base.topology.sample
        settings = {"mrai": written["settings"]["mrai"], "prefix_per_as": costs}
        for repeat in range(1, self.repeats + 1):
            draw = random.Random(f"{self.base.seed} {repeat}")
            seed, (attacker, victim) = draw.getrandbits(32), self._pair(draw)
            for attack, name in product(self.attacks, (NONE, *self.defences)):
                scenario = {
                    "seed": seed,
                    "topology": written["topology"],
                    "origins": {victim: _PREFIX},
                    "roas": "origins",
                    "defences": {} if name == NONE else {name: self._deployment(name, attacker)},
                    "events": [_event(attack, attacker, victim)],
                    "watch": _WATCHED,
                    "settings": settings,
                }
                drawn = {"attacker": attacker, "victim": victim}
                point = {"attack": attack, "defence": name}
                yield Trial(
                    point, repeat, drawn, from_data(scenario, "compare").as_data(), self.engine
                )
