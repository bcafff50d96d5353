"""How far packing changes convergence times: the same hijacks with ASes packed and apart.

python benchmarks/packing.py
"""

from statistics import median

from quick import sized

import testbed

PREFIX = "198.18.0.0/16"
SIZE, PACKINGS = sized((50, (1, None, 50)), (5, (1, 5)))
# The links' delay, the settings, and how many ASes take a turn at hijacking and stopping.
LABS = {
    "no delay": ("0ms", {}, 8),
    "10 ms links": ("10ms", {}, 8),
    "10 ms links, MRAI 1 s": ("10ms", {"mrai": 1}, 4),
    "a prefix per AS, links fail": ("0ms", {"prefix_per_as": True}, 0),
}


def phases(delay: str, settings: dict[str, object], turns: int) -> list[testbed.Phase]:
    turn = range(SIZE * 4 // 5, SIZE)[:turns]
    attacks = [({"hijack": {"by": asn, "prefix": PREFIX}}, {"stop": {"by": asn}}) for asn in turn]
    failures = [({"fail": {"as": asn}}, {"restore": {"as": asn}}) for asn in range(3, sized(9, 4))]
    scenario = testbed.build(
        topology={"generator": "barabasi-albert", "size": SIZE, "link": {"delay": delay}},
        origins={SIZE: PREFIX},
        events=[event for pair in attacks or failures for event in pair],
        settings=settings,
    )
    found = testbed.run_scenario(scenario).phases
    return [phase for phase in found if not phase.name.startswith("restore")]  # those await a timer


if __name__ == "__main__":
    for name, (delay, settings, turns) in LABS.items():
        runs = [phases(delay, settings | {"ases_per_process": n}, turns) for n in PACKINGS]
        print(f"{name}: {len(runs[0])} phases")
        for packing, run in zip(PACKINGS, runs, strict=True):
            assert [phase.routes for phase in run] == [phase.routes for phase in runs[0]]
            ratios = [a.convergence_s / b.convergence_s for a, b in zip(run, runs[0], strict=True)]
            print(
                f"  {packing or 'default':>7}: median {median(p.convergence_s for p in run):.3f} s;"
                f" each phase beside its twin {median(ratios):.3f} ({min(ratios):.2f} to "
                f"{max(ratios):.2f})",
                flush=True,
            )
