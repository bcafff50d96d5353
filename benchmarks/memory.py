"""What a lab costs in memory, beside the estimate by which too large a lab is refused.

python benchmarks/memory.py
"""

import tempfile
from contextlib import suppress
from pathlib import Path

from quick import sized

from testbed import build
from testbed.experiments.run import Run
from testbed.inputs.files import MIB
from testbed.lab.system.limits import memory_needed

SIZE, DENSE = sized((100, 15), (4, 2))
# The providers of each AS, and the settings.
LABS = {
    "sparse, unpacked": (1, {"ases_per_process": 1}),
    "sparse": (1, {}),
    "dense": (DENSE, {}),
    "dense, a prefix per AS": (DENSE, {"prefix_per_as": True}),
}


def used() -> int:
    """Memory that the kernel could not give to others: processes, sockets, interfaces."""
    fields = Path("/proc/meminfo").read_text().split()
    total, available = (int(fields[fields.index(f"Mem{k}:") + 1]) for k in ("Total", "Available"))
    # Pages on the per-CPU free lists are free, though /proc/meminfo does not say so.
    cached = 0
    with suppress(OSError):
        rows = (line.split() for line in Path("/proc/zoneinfo").read_text().splitlines())
        cached = sum(int(row[1]) for row in rows if row[0] == "count:") * 4
    return (total - available - cached) * 1024


def main() -> None:
    print(f"{'lab':24}{'ASes':>6}{'links':>7}{'MiB':>7}{'estimate':>10}")
    before = used()
    for name, (attach, settings) in LABS.items():
        topology = {"generator": "barabasi-albert", "size": SIZE, "attach": attach}
        scenario = build(topology=topology, origins={1: "198.18.0.0/16"}, settings=settings)
        with tempfile.TemporaryDirectory() as out, Run(scenario, Path(out)) as run:
            run.play()
            cost, plan = (used() - before) // MIB, run.plan
        estimate = memory_needed(plan) // MIB
        print(f"{name:24}{len(plan.routers):6}{len(plan.links):7}{cost:7}{estimate:10}")


if __name__ == "__main__":
    main()
