"""How fast the YouTube hijack and its answer spread, in the lab and as the collectors recorded it.

python benchmarks/youtube.py 20080201.as-rel.txt.bz2 BGPLAY.json UPDATES ...

Each row has the share of vantage points that have switched, of those that did so within ten
minutes, by the time since the first one did.
"""

import random
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from ipaddress import ip_network
from itertools import product
from pathlib import Path
from statistics import median
from typing import Any

import yaml
from quick import sized

import testbed
from testbed.paths import readers
from testbed.paths.observations import Observation, RouteSelector

PREFIX = ip_network("208.65.153.0/24")
EVENTS = {"the hijack": 17557, "YouTube's /24": 36561}  # with the origin to which routes switch
WINDOW_S, MARKS_S, SEEDS = 600, (1, 5, 15, 30, 60, 120), sized((1, 2, 3), (1,))
LABS = ("the lab", False), ("the lab with other UPDATEs", True)
OTHER_UPDATES_AT_S = sized(range(-75, 100, 10), [-5])  # from each event


def observed(files: Sequence[Path]) -> list[Observation]:
    selector = RouteSelector([PREFIX])
    for file in files:
        readers.read(file, selector)
    routes = (each for each in selector.kept if each.prefix == PREFIX and each.path)
    return sorted(routes, key=lambda each: each.t)


def switches(routes: Sequence[Observation], origin: int) -> list[float]:
    first: dict[str, float] = {}
    for route in (route for route in routes if route.path[-1] == origin and not route.in_table):
        first.setdefault(route.vantage, route.t)
    began = min(first.values())
    return [t - began for t in first.values() if t - began <= WINDOW_S]


def replayed(written: dict[str, Any], seed: int, busy: bool, out: Path) -> list[Observation]:
    """On the real Internet, other prefixes keep every session's MRAI timer running."""
    chance, topology = random.Random(seed), written["topology"]
    links = [*topology["provider_customer"], *topology["peers"]]
    delays = [{"between": link, "delay": f"{chance.randint(2, 80)}ms"} for link in links]
    timed = {WINDOW_S * (n + 0.5) + 1: event for n, event in enumerate(written["events"])}
    ases = sorted({asn for link in links for asn in link})
    for n, (event_at, offset) in enumerate(product(list(timed) * busy, OTHER_UPDATES_AT_S)):
        other = {"by": chance.choice(ases), "prefix": f"198.18.{n}.0/24"}
        timed[event_at + offset] = {"announce": other}
    vantages = {int(path.split()[0]) for each in written["observed"] for path in each["paths"]}
    changes = {
        "seed": seed,
        "topology": topology | {"per_link": delays},
        "events": [timed[at] | {"at": at} for at in sorted(timed)],
        "observed": [],
        "collector": {"peers": sorted(vantages & {*ases})},
        "settings": {"mrai": "30s"},
    }
    testbed.run_scenario(testbed.build(**written | changes), out, force=True, report=False)
    return observed([out / "collector" / "updates.mrt"])


def show(name: str, runs: Sequence[Sequence[Observation]]) -> None:
    for event, origin in EVENTS.items():
        times = [switches(routes, origin) for routes in runs]
        shares = (median(sum(t <= s for t in own) / len(own) for own in times) for s in MARKS_S)
        middles = sorted(map(median, times))
        print(
            f"{event}, {name}: {median(map(len, times)):g} switched;",
            *(f"{share:.0%} by {mark} s," for share, mark in zip(shares, MARKS_S, strict=True)),
            f"half by {median(middles):.1f} s ({middles[0]:.1f} to {middles[-1]:.1f})",
            flush=True,
        )


if __name__ == "__main__":
    caida, ris, *route_views = map(Path, sys.argv[1:])
    show("RIS", [observed([ris])])
    show("RouteViews", [observed(route_views)])
    options = f"--prefix={PREFIX}", f"--caida={caida}", "--until=2008-02-24T20:15"
    command = (
        sys.executable,
        "-m",
        "testbed",
        "import",
        ris,
        *route_views,
        "--no-learning",
        *options,
    )
    imported = yaml.safe_load(subprocess.check_output(command))
    with tempfile.TemporaryDirectory() as folder:
        for name, busy in sized(LABS, LABS[1:]):
            show(name, [replayed(imported, seed, busy, Path(folder)) for seed in SEEDS])
