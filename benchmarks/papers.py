"""Each of the five mechanisms on a large lab, with an attack that it is meant for; then all five.

python benchmarks/papers.py [ASES [NAME ...]]

With `all` the lab is half as large. A false alarm is one in the start phase, or about another AS
than an attacker.
"""

import json
import sys
import tempfile
from collections import Counter
from pathlib import Path

from scale import await_idle, held

from testbed.bgp.relationships import Role
from testbed.experiments.computed import compute
from testbed.results.run_folder import read_result
from testbed.scenario.load import from_data

PREFIX = "198.18.0.0/16"
OPTIONS = {
    "bnte": {"interval": "5s", "window": 3},
    "dttm": {},
    "next_hop": {},
    "airs": {},
    "coism": {},
}


def scenario(size: int, name: str) -> tuple[dict, set[int]]:
    """The victim is the last AS. The hijacker is a stub, and the cheat a provider in use."""
    bare = {"topology": {"generator": "barabasi-albert", "size": size}, "origins": {size: PREFIX}}
    graph = (honest := from_data(bare, "benchmark")).graph
    paths = [own[PREFIX] for own in compute(honest).phases[0].routes.values()]
    users = Counter(p[1] for p in paths if p[1:] and graph.neighbours(p[0])[p[1]] is Role.PROVIDER)
    far = [asn for asn in graph.ases[size // 20 :] if asn not in graph.within(size, 2)]
    cheat = next(asn for asn in far if users[asn] > 2)
    stub = next(asn for asn in far if not graph.having_role(asn, Role.CUSTOMER))
    parts = [f"198.18.{n}.0/24" for n in range(3)]
    lie = {"by": cheat, "prefix": PREFIX, "path": [cheat, size]}
    events = {
        "bnte": [{"degrade": {"by": cheat, "loss": "50%", "favours_tests": True}, "hold": "60s"}],
        "dttm": [{"hijack": {"by": stub, "prefix": PREFIX, "path": [stub, size]}}],
        "next_hop": [{"lie": lie | {"to": graph.having_role(cheat, Role.CUSTOMER)}}],
        "airs": [{"hijack": {"by": stub, "prefix": parts[1:]}}],
        "coism": [{"hijack": {"by": stub, "prefix": parts[0]}}],
    }
    names = list(OPTIONS) if name == "all" else [name]
    chosen = [event for each in names for event in events[each]]
    return bare | {
        "defences": {each: {"ases": "all", **OPTIONS[each]} for each in names},
        "events": chosen,
        "watch": ["198.18.0.1", "198.18.1.1"],
        "settings": {"timeout": "10min", "probes": 1},
    }, {next(iter(event.values()))["by"] for event in chosen}


def measure(size: int, name: str, folder: Path) -> None:
    written, attackers = scenario(size, name)
    (file := folder / f"{name}.json").write_text(json.dumps(written))
    await_idle()
    spent, result = held(file), read_result(file.with_suffix(""))
    print(f"{name} on {size:,} ASes:", ", ".join(f"{k} {v:,.2f}" for k, v in spent.items()))
    for number, phase in enumerate(result.phases):
        true = [alarm for alarm in phase.alarms if number and alarm.about in attackers]
        first = f", the first at {true[0].at_s:.2f} s" if true else ""
        print(
            f"  {phase.name}: converged in {phase.convergence_s} s, "
            f"{len(set().union(*phase.fooled.values()))} fooled, "
            f"{len(phase.alarms) - len(true)} false alarms, {len(true)} true{first}",
            *phase.warnings,
            flush=True,
        )


if __name__ == "__main__":
    ases = int(sys.argv[1]) if sys.argv[1:] else 1000
    for each in sys.argv[2:] or [*OPTIONS, "all"]:
        with tempfile.TemporaryDirectory() as temporary:
            measure(ases // 2 if each == "all" else ases, each, Path(temporary))
