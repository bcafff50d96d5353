"""Convergence of 100 ASes with a prefix each under DTTM, beside plain BGP's.

python benchmarks/dttm.py [MRAI_SECONDS ...]
"""

import json
import sys
import tempfile
from pathlib import Path

from testbed.experiments.papers.trials import play_to_rest
from testbed.results.result import Result
from testbed.scenario.load import loads


def run(mrai: int, defences: dict[str, object]) -> Result:
    scenario = {
        "topology": {"generator": "barabasi-albert", "size": 100},
        "origins": {},
        "watch": [],
        "defences": defences,
        "settings": {"prefix_per_as": True, "mrai": mrai, "timeout": "20min"},
    }
    with tempfile.TemporaryDirectory() as folder:
        return play_to_rest(loads(json.dumps(scenario)), Path(folder), False, lambda _: None)


if __name__ == "__main__":
    for mrai in map(int, sys.argv[1:] or [0, 1, 5, 30]):
        plain = run(mrai, {}).phases[0]
        print(f"MRAI {mrai} s: plain BGP {plain.convergence_s} s", flush=True)
        result = run(mrai, {"dttm": {"ases": "all"}})
        (signed,), total = result.phases, result.defences["dttm"]["total"]
        assert signed.routes == plain.routes
        print(
            f"  dttm: {signed.convergence_s} s, {total['signatures']:,} signatures, "
            f"{total['verifications']:,} verifications, {len(signed.alarms)} alarms",
            flush=True,
        )
