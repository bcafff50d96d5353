"""A model sweep of ROV against a hijack, beside the same trials in BGPy.

pip install -e '.[reference]'
python benchmarks/model.py 20240601.as-rel2.txt.bz2
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from rivals.reference import ADDRESS, Reference, our_keys

from testbed.results.sweep_folder import stored
from testbed.scenario.load import restored

SHARES, REPEATS, BGPY_TRIALS = ["10%", "30%", "50%", "80%"], 50, 8


def sweep(folder: Path, cpus: set[int], cached: bool) -> float:
    """From command start to exit, with the tables and the report."""
    command = [sys.executable, "-m", "testbed", "sweep", "sweep.json", "--engine=model"]
    began = time.perf_counter()
    with tempfile.TemporaryDirectory() as empty:
        subprocess.run(
            [*command, "--out=out", "--force"],
            cwd=folder,
            env=os.environ | ({} if cached else {"XDG_CACHE_HOME": empty}),
            preexec_fn=lambda: os.sched_setaffinity(0, cpus),
            capture_output=True,
            check=True,
        )
    return time.perf_counter() - began


def bgpy(file: Path, folder: Path) -> float:
    """For all the trials, going by the first few, which must fool as many as in the model."""
    began = time.perf_counter()
    reference = Reference(file)
    reading, times = time.perf_counter() - began, []
    for _, trial, result in list(stored(folder / "out"))[:BGPY_TRIALS]:
        adopters = restored(result.scenario).defences["rov"].ases
        began = time.perf_counter()
        ends = reference.run("hijack", "rov", trial.drawn["$a"], trial.drawn["$v"], adopters)
        times.append(time.perf_counter() - began)
        assert [*ends.values()].count("attacker") - 1 == result.phases[1].counts[ADDRESS].fooled
    each = sum(times) / len(times)
    print(
        f"BGPy: {reading:.1f} s to read, {each:.2f} s each ({min(times):.2f} to {max(times):.2f})"
    )
    return reading + each * len(SHARES) * REPEATS


if __name__ == "__main__":
    graph, every = Path(sys.argv[1]).resolve(), os.sched_getaffinity(0)
    scenario = our_keys("hijack", "rov", "$a", "$v", "$share") | {"topology": {"file": str(graph)}}
    scenario["defences"]["rov"]["except"] = "$a"
    vary = {"$share": SHARES, "$a": "random stub", "$v": "random stub"}
    with tempfile.TemporaryDirectory() as temporary:
        work, design = Path(temporary), {"scenario": scenario, "vary": vary, "repeats": REPEATS}
        (work / "sweep.json").write_text(json.dumps(design))
        ways = {
            "one core, parsing the file": sweep(work, {min(every)}, False),
            f"{len(every)} cores, parsing the file": sweep(work, every, False),
        }
        theirs = bgpy(graph, work)
        ways["one core, from the cache"] = sweep(work, {min(every)}, True)
        ways[f"{len(every)} cores, from the cache"] = sweep(work, every, True)
    for way, total in ways.items():
        each_ms = 1000 * total / len(SHARES) / REPEATS
        print(f"{way}: {total:.1f} s, {each_ms:.0f} ms a trial, {theirs / total:.0f} times as fast")
