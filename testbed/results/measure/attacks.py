"""Which ASes each attack's routes reached, from the UPDATEs on the wire."""

from collections.abc import Iterable

from testbed.bgp.addresses import Network
from testbed.defences import Attack, GroundTruth
from testbed.defences.base.setup import mrai_hold_s
from testbed.results.measure.provenance import Provenance
from testbed.results.measure.update_log import Bogus
from testbed.scenario.events import Hijack, Lie
from testbed.scenario.model import Scenario
from testbed.topology.graph import without_poison


class AttackLog:
    """Of each prefix of each hijack and lie."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._attacks: dict[tuple[int, Network | None], Attack] = {}

    def follow(self, now: Provenance, began_s: float, routes: Iterable[Bogus]) -> None:
        hold_s, standing = mrai_hold_s(self._scenario.settings.mrai), dict.fromkeys(now.standing())
        for key, attack in self._attacks.items():
            if key not in standing and attack.ended_s is None:
                attack.ended_s = began_s
        for phase, prefix in (key for key in standing if key not in self._attacks):
            if isinstance(how := now.action(phase), Hijack | Lie):
                path = how.path or (
                    None if isinstance(how, Hijack) and how.intercept else (how.by,)
                )
                attack = Attack(phase, began_s, how.by, str(prefix), path, hold_s=hold_s)
                self._attacks[phase, prefix] = attack
        for route in routes:
            if known := self._attacks.get((route.attack, route.prefix)):
                known.paths.add(without_poison(route.path))
                if route.receiver != known.by and known.ended_s is None:
                    known.reached.setdefault(route.receiver, route.path)

    def reached(self) -> set[int] | None:
        """The ASes that the standing hijacks and lies have reached; None if there are none."""
        attacks = [attack for attack in self._attacks.values() if attack.ended_s is None]
        return {asn for attack in attacks for asn in attack.reached} if attacks else None

    def ground_truth(self) -> GroundTruth:
        return GroundTruth(self._scenario.graph.ases, tuple(self._attacks.values()))
