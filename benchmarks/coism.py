"""CoISM's messages beside flooding's and IRV's, on real routers.

python benchmarks/coism.py CAIDA_FILE.bz2
"""

import sys
import tempfile
from pathlib import Path

from quick import sized

from testbed.bgp.relationships import Role
from testbed.experiments.run import Run
from testbed.scenario.load import from_data

SIZE, PREFIXES = sized((100, 20), (8, 2))
SCHEMES = {
    "coism": {},
    "printed": {"acknowledgements": "printed"},
    "flooding": {"scheme": "flooding"},
    "irv": {"scheme": "irv"},
}


def main(caida: Path) -> None:
    cut = from_data({"topology": {"file": str(caida), "size": SIZE}, "origins": {}}, "cut")
    graph = cut.graph
    victim, *_, attacker = (a for a in graph.ases if not graph.having_role(a, Role.CUSTOMER))
    held = [f"198.18.{n}.0/24" for n in range(2 * PREFIXES + 1)]
    hijacked = held[0], held[1 : PREFIXES + 1], held[PREFIXES + 1 :]
    for delay in sized(("0ms", "10ms"), ("10ms",)):
        for scheme, options in SCHEMES.items():
            written = {
                "topology": cut.as_data()["topology"] | {"link": {"delay": delay}},
                "origins": {victim: held},
                "defences": {"coism": {"ases": "all", "except": attacker, **options}},
                "events": [{"hijack": {"by": attacker, "prefix": p}} for p in hijacked],
                "watch": "198.18.1.1",
                "settings": {"ases_per_process": 1},
            }
            with tempfile.TemporaryDirectory() as out:
                with Run(from_data(written, "coism"), Path(out)) as run:
                    result = run.play()
                for phase in result.phases[1:]:
                    print(
                        f"{delay} {scheme}, {phase.name}: {phase.gate_messages} messages, "
                        f"{len(phase.fooled['198.18.1.1'])} fooled, {phase.convergence_s} s"
                    )
                attack = result.defences["coism"]["attacks"][-1]
                print(f"  {len(attack['infected'])} infected by the last prefix", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
