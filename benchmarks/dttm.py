"""Convergence of 100 ASes with a prefix each under DTTM, beside plain BGP's.

python benchmarks/dttm.py [MRAI_SECONDS ...]
"""

import sys

from quick import sized

import testbed


def run(mrai: int, defences: dict[str, object]) -> testbed.Result:
    scenario = {
        "topology": {"generator": "barabasi-albert", "size": sized(100, 6)},
        "origins": {},
        "watch": [],
        "defences": defences,
        "settings": {"prefix_per_as": True, "mrai": mrai, "timeout": "20min"},
    }
    result = testbed.run_scenario(testbed.build(**scenario))
    assert result.phases[0].converged
    return result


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
