"""The same attacks in BGPy, which is the outside reference for the model.

pip install -e '.[reference]'
"""

import bz2
import tempfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

from bgpy import simulation_engine as policies
from bgpy import simulation_framework as framework
from bgpy.as_graphs import CAIDAASGraphConstructor
from bgpy.shared.enums import Outcomes, Plane, Prefixes

PREFIX, PART, ADDRESS = "198.18.0.0/16", "198.18.3.0/24", "198.18.3.1"

ATTACKS = {
    "hijack": framework.PrefixHijack,
    "sub-prefix": framework.SubprefixHijack,
    "forged-origin": framework.ForgedOriginPrefixHijack,
    "leak": framework.AccidentalRouteLeak,
}
DEFENCES = {"none": policies.BGP, "rov": policies.ROV, "aspa": policies.ASPA}

_OUR_PREFIXES = {Prefixes.PREFIX.value: PREFIX, Prefixes.SUBPREFIX.value: PART}
_OUR_OUTCOMES = {
    Outcomes.ATTACKER_SUCCESS.value: "attacker",
    Outcomes.VICTIM_SUCCESS.value: "victim",
    Outcomes.DISCONNECTED.value: "dropped",
    Outcomes.DATA_PLANE_LOOP.value: "loop",
}


def our_keys(
    attack: str, defence: str, attacker: object, victim: object, ases: object
) -> dict[str, Any]:
    """BGPy's ASPA includes ROV."""
    how = {"by": attacker, "prefix": PART if attack == "sub-prefix" else PREFIX}
    how |= {"path": [attacker, victim]} if attack == "forged-origin" else {}
    names = {"none": [], "rov": ["rov"], "aspa": ["rov", "aspa"]}[defence]
    return {
        "origins": {victim: PREFIX},
        "roas": "origins",
        "defences": {name: {"ases": ases} for name in names},
        "events": [{"leak": {"by": attacker}} if attack == "leak" else {"hijack": how}],
        "watch": ADDRESS,
    }


class Reference:
    def __init__(self, as_rel2: Path) -> None:
        content = as_rel2.read_bytes()
        with tempfile.TemporaryDirectory() as folder:
            (plain := Path(folder, "graph")).write_bytes(
                bz2.decompress(content) if content.startswith(b"BZh") else content
            )

            class Local:
                def run(self) -> Path:
                    return plain

            graph = CAIDAASGraphConstructor(ASGraphCollectorCls=Local).run()
        self._engine = policies.SimulationEngine(graph)

    def run(
        self, attack: str, defence: str, attacker: int, victim: int, adopters: Collection[int]
    ) -> dict[int, str]:
        """By AS: where its traffic ends, which for BGPy is at the first attacker."""
        config = framework.ScenarioConfig(
            ScenarioCls=ATTACKS[attack],
            AdoptPolicyCls=DEFENCES[defence],
            override_attacker_asns=frozenset([attacker]),
            override_victim_asns=frozenset([victim]),
            override_adopting_asns=frozenset(adopters),
        )
        scenario = ATTACKS[attack](scenario_config=config, engine=self._engine)
        scenario.setup_engine(self._engine)
        for turn in range(config.propagation_rounds):
            self._engine.run(turn, scenario)
            scenario.post_propagation_hook(self._engine, 0, 0, turn)
        found = framework.ASGraphAnalyzer(self._engine, scenario).analyze()[Plane.DATA.value]
        return {asn: _OUR_OUTCOMES[outcome] for asn, outcome in found.items()}

    def routes(self) -> dict[int, dict[str, tuple[int, ...]]]:
        return {
            each.asn: {
                _OUR_PREFIXES[p]: route.as_path for p, route in each.policy.local_rib.items()
            }
            for each in self._engine.as_graph
        }
