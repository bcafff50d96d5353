"""Hijacks between random stubs of a large graph, on its exact cut, beside a lab of 1,000 ASes.

python benchmarks/cut.py 20240601.as-rel2.txt.bz2 [PAIRS [SAMPLE [likely|all]]]
"""

import json
import random
import sys
import tempfile
from pathlib import Path

from quick import sized
from scale import await_idle
from speed import generated, hijack, timed

from testbed import Result, read_result
from testbed.bgp.relationships import Role
from testbed.topology.cache import read_graph


def run(written: dict[str, object]) -> tuple[float, float, Result]:
    """From command start to exit, with no report."""
    await_idle()
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "s.json")).write_text(json.dumps(written))
        command = [sys.executable, "-m", "testbed", "run", file, "--out", folder, "--no-report"]
        _, figures = timed(command)
        return figures["total_s"], figures["MiB"], read_result(folder)


def main(file: str, pairs: str = "10", sample: str = "100", links: str = "likely") -> None:
    graph = read_graph(path := Path(file).resolve())
    stubs = [asn for asn in graph.ases if not graph.having_role(asn, Role.CUSTOMER)]
    usual_s, _, _ = run(generated(size := sized(1000, 6)))
    print(f"a BA graph of {size:,} ASes: {usual_s:.1f} s", flush=True)
    for seed in range(1, int(pairs) + 1):
        victim, attacker = random.Random(seed).sample(stubs, 2)
        topology = {"file": str(path), "sample": sample, "sample_links": links}
        total_s, memory, result = run(hijack(topology, victim, attacker) | {"seed": seed})
        last, laid = result.phases[1], result.cut.topology
        (estimate,), (whole,) = last.estimate.values(), last.against_model.counts.values()
        times = (f"{p.convergence_s:.2f} s" for p in result.phases)
        print(
            f"AS {attacker} against AS {victim}: {last.against_model.ases:,} ASes, "
            f"{len(laid['provider_customer']) + len(laid.get('peers', ())):,} links "
            f"({len(result.cut.links_added)} added), "
            f"agreed {[phase.against_model.agreed for phase in result.phases]}; "
            f"{estimate.fooled_share:.1%} ({estimate.low:.1%} to {estimate.high:.1%}), "
            f"model {whole.fooled_share:.1%}; converged in {' and '.join(times)}; "
            f"{total_s:.1f} s, {total_s / usual_s:.2f} times, {memory:,.0f} MiB",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
