"""The model on the whole Internet, beside BGPy and beside a bare compiled loop.

pip install -e '.[reference]'
python benchmarks/model.py 20240601.as-rel2.txt.bz2 [--loop FILE] sweeps|exposure|growth|greedy ...

FILE is a script that takes the graph, and prints the "ms of CPU a hijack" of a loop that does
nothing but a hijack under ROV.
"""

import argparse
import csv
import json
import re
import resource
import subprocess
import sys
import tempfile
import time
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from quick import sized
from rivals.reference import ADDRESS, PREFIX, Reference, our_keys

from testbed.experiments.computed import compute
from testbed.results.sweep_folder import stored
from testbed.scenario.load import restored

SHARES, BGPY_TRIALS = ["10%", "30%", "50%", "80%"], sized(4, 1)
SWEEPS = ("hijack", "rov", 1000), ("forged-origin", "aspa", 250), ("leak", "aspa", 250)
VICTIM, ATTACKER = sized(36040, 36561), 17557
SMALL = {"generator": "tiered", "tiers": [2, 3, 5]}


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float


def testbed(work: Path, command: str, written: dict, *options: str) -> Cost:
    """From command start to exit, with the tables and the report."""
    (work / "input.json").write_text(json.dumps(written))
    subprocess.run(["rm", "-rf", work / "out"], check=True)
    before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    line = [sys.executable, "-m", "testbed", command, "input.json", "--out=out", *options]
    subprocess.run(line, cwd=work, capture_output=True, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return Cost(time.perf_counter() - began, sum(after[:2]) - sum(before[:2]))


def design(graph: Path, attack: str, defence: str, repeats: int) -> dict:
    scenario = our_keys(attack, defence, "$a", "$v", "$share") | {"topology": {"file": str(graph)}}
    for own in scenario["defences"].values():
        own["except"] = "$a"
    attacker = "random transit" if attack == "leak" else "random stub"
    vary = {"$share": SHARES, "$a": attacker, "$v": "random stub"}
    return {"scenario": scenario, "vary": vary, "repeats": repeats}


def loop_s(graph: Path, script: Path | None) -> float:
    if not script:
        return float("nan")
    printed = subprocess.check_output([sys.executable, script, graph], text=True)
    return float(re.search(r"([\d.]+) ms of CPU", printed)[1]) / 1000


def bgpy_s(reference: Reference, out: Path, attack: str, defence: str) -> float:
    """The mean of the first few trials. Under ROV they must fool as many as in the model.

    For that the model breaks ties as BGPy does.
    """
    times = []
    for _, trial, result in islice(stored(out), 0, 5 * BGPY_TRIALS, 5):
        adopters = restored(result.scenario).defences["rov"].ases
        began = time.perf_counter()
        ends = reference.run(attack, defence, trial.drawn["$a"], trial.drawn["$v"], adopters)
        times.append(time.perf_counter() - began)
        if defence == "rov":
            settings = result.scenario["settings"] | {"ties": "lowest"}
            ours = compute(restored(result.scenario | {"settings": settings}), counts_only=True)
            assert [*ends.values()].count("attacker") - 1 == ours.phases[1].counts[ADDRESS].fooled
    return sum(times) / len(times)


def sweeps(work: Path, graph: Path, script: Path | None) -> None:
    reference, loop = Reference(graph), loop_s(graph, script)
    for attack, defence, repeats in sized(SWEEPS, [("hijack", "rov", 1)]):
        cost = testbed(work, "sweep", design(graph, attack, defence, repeats), "--engine=model")
        trials, theirs = repeats * len(SHARES), bgpy_s(reference, work / "out", attack, defence)
        wall, cpu = (each / trials for each in cost)
        print(
            f"{attack} under {defence}, {trials:,} trials: {1000 * wall:.1f} ms each; BGPy takes "
            f"{theirs:.2f} s, {theirs / wall:,.0f} times as long; {1000 * cpu:.1f} ms of CPU, "
            f"{cpu / loop:.1f} times the loop's {1000 * loop:.2f}"
        )


def exposure(work: Path, graph: Path, script: Path | None) -> None:
    scenario = {"topology": {"file": str(graph)}, "origins": {VICTIM: PREFIX}}
    cost, loop = testbed(work, "exposure", scenario, "--attacks=hijack"), loop_s(graph, script)
    attackers = len((work / "out/attackers.csv").read_text().splitlines()) - 1
    print(
        f"exposure to {attackers:,} attackers: {cost.wall_s:.0f} s, and {cost.cpu_s:.0f} s of CPU, "
        f"{cost.cpu_s / attackers / loop:.2f} times the loop's; the largest process had "
        f"{resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss >> 10} MiB"
    )


def growth(work: Path, graph: Path, script: Path | None) -> None:
    def events(count: int) -> dict:
        turn = [{"hijack": {"by": 9, "prefix": PREFIX}}, {"stop": {"by": 9}}]
        return {"topology": SMALL, "origins": {10: PREFIX}, "events": turn * (count // 2)}

    def prefixes(count: int) -> dict:
        held = [f"100.{64 + n // 256}.{n % 256}.0/24" for n in range(count)]
        keys = our_keys("hijack", "rov", ATTACKER, VICTIM, "30%") | {"watch": None}
        keys |= {"events": [{"hijack": {"by": ATTACKER, "prefix": held}}]}
        return keys | {"topology": {"file": str(graph)}, "origins": {VICTIM: held}}

    for name, command, make, count in (
        (
            "trials",
            "sweep",
            lambda n: design(graph, "hijack", "rov", n // len(SHARES)),
            sized(400, 4),
        ),
        ("events", "run", events, sized(100, 2)),
        ("prefixes", "run", prefixes, sized(500, 1)),
    ):
        few, many = (testbed(work, command, make(n), "--engine=model") for n in (count, 10 * count))
        print(
            f"{count:,} {name}: {few.cpu_s:.1f} s of CPU; ten times as many: {many.cpu_s:.1f} s, "
            f"{many.cpu_s / few.cpu_s:.1f} times as much"
        )


def greedy(work: Path, graph: Path, script: Path | None) -> None:
    """The sweep's pairs are none of those on which the adopters were chosen."""
    written = design(graph, "hijack", "rov", sized(1000, 2))
    written["vary"] = {
        "$share": ["0.013%", "0.065%", "0.39%"],  # 10, 50 and 300 ASes
        "defences.rov.strategy": ["cone", "greedy"],
        **dict.fromkeys(("$a", "$v"), "random"),
    }
    print(f"greedy and cone: {testbed(work, 'sweep', written, '--engine=model').wall_s:.0f} s")
    for row in csv.DictReader((work / "out/summary.csv").read_text().splitlines()):
        if (row["phase"], row["measure"]) == ("1", "fooled_share"):
            mean, low, high = (
                f"{float(row[key]):.1%}" for key in ("mean", "mean_low", "mean_high")
            )
            print(f"{row['$share']} by {row['defences.rov.strategy']}: {mean} ({low} to {high})")


if __name__ == "__main__":
    benchmarks = {each.__name__: each for each in (sweeps, exposure, growth, greedy)}
    parser = argparse.ArgumentParser()
    parser.add_argument("graph", type=Path)
    parser.add_argument("names", nargs="+", choices=benchmarks)
    parser.add_argument("--loop", type=Path)
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        # This parses the graph and compiles the core, if that is yet to be done.
        first = design(asked.graph.resolve(), "hijack", "rov", 1)
        testbed(Path(temporary), "sweep", first, "--engine=model")
        for name in asked.names:
            benchmarks[name](Path(temporary), asked.graph.resolve(), asked.loop)
