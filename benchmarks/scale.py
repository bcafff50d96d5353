"""Large labs: one hijack with every AS probed, from command start to exit.

python benchmarks/scale.py [--bare FOLDER] ASES[xPROVIDERS] ...

FOLDER has `sealed` and `pack.py`, a bare script that only starts packed daemons and reads routes.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from memory import used
from quick import QUICK, sized
from speed import PREFIX, hijack, timed

from testbed.inputs.files import MIB
from testbed.lab.plan import make_plan
from testbed.lab.system import libraries
from testbed.lab.system.cpu_load import CpuLoad
from testbed.lab.system.limits import memory_needed
from testbed.scenario.load import from_data

REST_S = sized(5, 0.1)


def cpu_seconds() -> float:
    """Of the daemons and the lab, with the kernel's work for them."""
    ticks = 0
    for stat in Path("/proc").glob("[0-9]*/stat"):
        try:
            name, _, rest = stat.read_text().rpartition(") ")
        except OSError:
            continue
        if name.endswith(("bgpd", "zebra", "python", "python3")):
            ticks += sum(map(int, rest.split()[11:13]))
    return ticks / os.sysconf("SC_CLK_TCK")


def await_idle() -> None:
    """The kernel removes the last lab's namespaces long after it has ended."""
    while not QUICK:
        load = CpuLoad()
        time.sleep(2)
        if load.busy_until(time.monotonic()).cpu_busy < 0.1:
            return


def held(file: Path) -> dict[str, float]:
    """The time for which the lab is held at rest is not counted."""
    command = [sys.executable, "-m", "testbed", "run", file, "--out", file.with_suffix("")]
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}

    def run() -> dict[str, float]:
        began = time.perf_counter()
        with subprocess.Popen([*command, "--no-report", "--hold"], **options) as lab:
            assert any(b"still up" in line for line in lab.stdout), "the run failed"
            rested, before = time.perf_counter(), cpu_seconds()
            time.sleep(REST_S)
            busy = (cpu_seconds() - before) / (time.perf_counter() - rested)
            began += time.perf_counter() - rested
            lab.communicate()
        return {"total_s": time.perf_counter() - began, "CPUs busy at rest": busy}

    before, most = used(), 0
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(run)
        while not running.done():
            most = max(most, used())
            time.sleep(0.5)
    return running.result() | {"MiB": (most - before) / MIB}


def measure(size: int, providers: int, bare: Path | None, folder: Path) -> float:
    topology = {"generator": "barabasi-albert", "size": size, "attach": providers}
    (file := folder / "s.json").write_text(json.dumps(written := hijack(topology, size, size // 2)))
    plan = make_plan(from_data(written, "benchmark"))
    print(f"{size:,} ASes and {len(plan.links):,} links in {len(plan.packs)} packs")
    ours = held(file) | {"estimate, MiB": memory_needed(plan) / MIB}
    result = json.loads((folder / "s/result.json").read_text())
    assert all(phase["converged"] for phase in result["phases"])
    _, report = timed([sys.executable, "-m", "testbed", "report", folder / "s"])
    ours |= {"build_s": result["timing"]["build_s"], "report_s": report["total_s"]}
    print("  testbed:", ", ".join(f"{key} {value:,.2f}" for key, value in ours.items()), flush=True)
    if bare:
        graph = {"pc": result["scenario"]["topology"]["provider_customer"], "pp": []}
        (job := folder / "g.json").write_text(json.dumps(graph | {"src": [size, size // 2]}))
        script = [
            sys.executable,
            bare / "pack.py",
            job,
            50,
            libraries.compiled(libraries.BUFFERS, folder),
        ]
        await_idle()
        _, theirs = timed(["env", "GIVE_UP=900", bare / "sealed", *script])
        routes = json.loads((folder / "g.routes.json").read_text())
        assert routes == {asn: own[PREFIX] for asn, own in result["phases"][1]["routes"].items()}
        print("  bare:   ", ", ".join(f"{key} {value:,.2f}" for key, value in theirs.items()))
        print(f"  the same routes, in {ours['total_s'] / theirs['total_s']:.2f} of the time")
    return ours["total_s"] / size


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--bare", type=Path)
    parser.add_argument("labs", nargs="+")
    given, first = parser.parse_args(), None
    for lab in given.labs:
        size, _, providers = lab.partition("x")
        await_idle()
        with tempfile.TemporaryDirectory() as temporary:
            per_as = measure(int(size), int(providers or 2), given.bare, Path(temporary))
        first = first or per_as
        print(f"  {1000 * per_as:.1f} ms an AS, {per_as / first:.2f} times the first", flush=True)
