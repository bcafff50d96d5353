"""The testbed beside a plain Mininet script, and the same script on munet.

pip install -e '.[bench]'
python benchmarks/speed.py [hijack] [munet] [warm]
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

from memory import used
from quick import sized

from testbed.inputs.files import MIB
from testbed.lab.plan import make_plan
from testbed.lab.routers import frr
from testbed.lab.routers.daemons import daemon_command
from testbed.lab.system.paths import router_folder
from testbed.lab.system.seal import environment, sealed
from testbed.scenario.load import from_data

RIVALS = Path(__file__).parent / "rivals"
PREFIX, DAEMONS = "198.18.0.0/16", ("zebra", "bgpd")
REPEATS, WARM_TRIALS = sized((3, 20), (1, 3))
LARGE, SMALL = sized((200, 100), (5, 5))
UNPACKED = {"settings": {"ases_per_process": 1}}

Figures = dict[str, Any]


def hijack(topology: Mapping[str, object], victim: int, attacker: object) -> dict[str, Any]:
    event = {"hijack": {"by": attacker, "prefix": PREFIX}}
    return {"topology": topology, "origins": {victim: PREFIX}, "events": [event]}


def generated(size: int, attacker: object = None) -> dict[str, Any]:
    return hijack({"generator": "barabasi-albert", "size": size}, size, attacker or size // 2)


def job_of(written: dict[str, Any]) -> dict[str, Any]:
    """The testbed's own addresses, configurations and command lines, made off the clock."""
    plan = make_plan(scenario := from_data(written | UNPACKED, "benchmark"))
    packs = {pack.ases[0]: pack for pack in plan.packs}
    routers = {
        asn: {
            "folder": str(router_folder(asn)),
            "address": str(router.address[4]),
            "interfaces": {p.name: f"{p.address[4]}/31" for p in router.ports.values()},
            "configurations": {d: frr.configuration(d, plan, packs[asn]) for d in DAEMONS},
            "commands": {d: daemon_command(d, plan, packs[asn]) for d in DAEMONS},
        }
        for asn, router in plan.routers.items()
    }
    ends = (wire.ends for wire in plan.links.values())
    return {
        "routers": routers,
        "links": [(str(a.asn), str(b.asn), a.name, b.name) for a, b in ends],
        "prefix": PREFIX,
        "watch": str(scenario.watch[0]),
        "victim": str(*scenario.origins),
        "attacker": str(scenario.events[0].hijack.by),
    }


def timed(command: list[object]) -> tuple[str, Figures]:
    time.sleep(sized(3, 0))  # the kernel removes the last lab's namespaces after it has ended
    before, most, began = used(), 0, time.perf_counter()
    with ThreadPoolExecutor(1) as pool:
        options = {"capture_output": True, "text": True, "env": environment()}
        running = pool.submit(
            lambda: (subprocess.run([*map(str, command)], **options), time.perf_counter())
        )
        while not running.done():
            most = max(most, used())
            time.sleep(0.5)
    done, ended = running.result()
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return done.stdout, {"total_s": ended - began, "MiB": (most - before) / MIB}


def rival(job: Path, script: str, *arguments: str) -> Figures:
    printed, figures = timed(sealed([sys.executable, str(RIVALS / script), str(job), *arguments]))
    return figures | json.loads(printed.splitlines()[-1])


def testbed(command: str, file: Path, *options: str) -> Figures:
    out = file.with_suffix("")
    _, figures = timed(
        [sys.executable, "-m", "testbed", command, file, "--out", out, "--force", *options]
    )
    results = [json.loads(path.read_text()) for path in sorted(out.glob("**/result.json"))]
    if command == "sweep":
        assert [each["warm"] for each in results] == [False] + [True] * (WARM_TRIALS - 1)
        first, last = (each["started_unix"] for each in (results[1], results[-1]))
        return figures | {"warm_trial_s": (last - first) / (WARM_TRIALS - 2)}
    (fooled,) = results[0]["phases"][1]["fooled"].values()
    return figures | {"build_s": results[0]["timing"]["build_s"], "fooled": fooled}


def side_by_side(title: str, ways: Mapping[str, Callable[[], Figures]], repeats: int) -> Figures:
    """Medians of runs that alternate. All that play the hijack must find the same ASes fooled."""
    runs: dict[str, list[Figures]] = {name: [] for name in ways}
    for _ in range(repeats):
        for name, way in ways.items():
            runs[name].append(way())
    found = {tuple(run.pop("fooled")) for each in runs.values() for run in each if "fooled" in run}
    assert len(found) == 1, f"they disagree on who was fooled: {found}"
    print(f"{title}; {len(*found)} fooled")
    medians: Figures = {}
    for name, each in runs.items():
        values = {key: [run[key] for run in each] for key in each[0]}
        medians[name] = {key: median(all_) for key, all_ in values.items()}
        shown = (f"{k} {median(v):.2f} ({min(v):.2f} to {max(v):.2f})" for k, v in values.items())
        print(f"  {name:9}", ", ".join(shown), flush=True)
    return medians


def ways_of(written: dict[str, Any], folder: Path) -> dict[str, Callable[[], Figures]]:
    scenario, job = folder / "scenario.json", folder / "job.json"
    scenario.write_text(json.dumps(written))
    job.write_text(json.dumps(job_of(written)))
    return {
        "testbed": lambda: testbed("run", scenario, "--no-report"),
        "plain": lambda: rival(job, "plain.py", "mininet"),
        "munet": lambda: rival(job, "plain.py", "munet"),
    }


def one_hijack(folder: Path, other: str = "plain") -> None:
    ways = ways_of(generated(LARGE), folder)
    found = side_by_side(
        f"{LARGE} ASes", {name: ways[name] for name in ("testbed", other)}, REPEATS
    )
    print(f"  {found[other]['total_s'] / found['testbed']['total_s']:.2f} times as fast as {other}")


def warm_trials(folder: Path) -> None:
    """Each repeat draws anew what is varied, and the adopters of ROV."""
    same = generated(SMALL, "$a") | {"origins": {"$v": PREFIX}}
    defended = same | {"roas": "origins", "defences": {"rov": {"ases": "30%"}}}
    sweeps = {
        "attacker": {"scenario": same, "vary": {"$v": SMALL, "$a": "random"}},
        "all three": {"scenario": defended, "vary": {"$v": "random", "$a": "random"}},
    }
    ways = {"plain": ways_of(generated(SMALL), folder)["plain"]}
    for number, (name, sweep) in enumerate(sweeps.items()):
        (file := folder / f"{number}.json").write_text(json.dumps(sweep | {"repeats": WARM_TRIALS}))
        ways[name] = partial(testbed, "sweep", file)
    found = side_by_side(f"{SMALL} ASes", ways, REPEATS)
    for name in sweeps:
        ratio = found["plain"]["total_s"] / found[name]["warm_trial_s"]
        print(f"  with {name} new, a warm trial is {ratio:.1f} times as fast as the plain script")


if __name__ == "__main__":
    parts = {"hijack": one_hijack, "munet": partial(one_hijack, other="munet"), "warm": warm_trials}
    for part in sys.argv[1:] or ("hijack", "warm"):
        with tempfile.TemporaryDirectory() as temporary:
            parts[part](Path(temporary))
