"""How well the model predicts real hijacks and leaks, with and without learning from paths.

python benchmarks/real_paths.py DATA staged|lab|leak|youtube|table ...

DATA is the folder of third-party data that the tests use.
"""

import argparse
import bz2
import csv
import gzip
import random
import resource
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from statistics import fmean
from unittest.mock import patch

from quick import sized

import testbed
from testbed.bgp.relationships import Role
from testbed.collectors import lessons
from testbed.collectors.incident import ImportOptions, Incident
from testbed.experiments.computed import compute
from testbed.paths.observations import RouteSelector
from testbed.paths.readers import read
from testbed.results.result import Result
from testbed.scenario.load import from_data
from testbed.scenario.model import Scenario
from testbed.topology.cache import read_graph

HOLDER, HIJACKER, PREFIX, ADDRESS = 64601, 64602, "198.18.0.0/24", "198.18.0.1"
LEAKED = 18734, 28548
WAYS = sized([{"learning": False}, {}, {"fitted": True}], [{"fitted": True}])


def staged_hijack(data: Path, paths: Path, learning: bool = True, **topology: object) -> Scenario:
    """Without learning, the graph is only told each site's own neighbours."""
    topology["file"] = data / "caida/20191001.as-rel2.txt.bz2"
    keys = {"origins": {HOLDER: PREFIX}, "events": [{"hijack": {"by": HIJACKER, "prefix": PREFIX}}]}
    taught = testbed.build(topology=topology | {"paths": paths}, **keys)
    if learning:
        return taught
    for key in ("provider_customer", "peers"):
        topology[key] = [e for e in getattr(taught.topology, key) if {HOLDER, HIJACKER} & {*e}]
    return testbed.build(topology=topology, **keys)


def experiments(data: Path) -> Iterator[tuple[Path, dict[int, int]]]:
    for paths in sorted((data / "peering").glob("*.paths.txt"))[: sized(None, 1)]:
        with gzip.open(str(paths).replace("paths.txt", "reached.csv.gz"), "rt") as file:
            yield paths, {int(row["asn"]): int(row["origin"]) for row in csv.DictReader(file)}


def score(result: Result, reached: dict[int, int]) -> tuple[float, float]:
    """The share of ASes on the right side, and the error of the share hijacked."""
    traffic = result.phases[1].traffic[ADDRESS]
    ends = [traffic[asn].path[-1] if asn in traffic else None for asn in reached]
    right = fmean(end == origin for end, origin in zip(ends, reached.values(), strict=True))
    return right, abs(ends.count(HIJACKER) - [*reached.values()].count(HIJACKER)) / len(reached)


def staged(data: Path) -> None:
    for learning in (False, True):
        scores = []
        for paths, reached in experiments(data):
            result = compute(staged_hijack(data, paths, learning))
            scores.append(score(result, reached))
            ties, real = result.phases[1].ties[ADDRESS], [*reached.values()].count(HIJACKER)
            print(
                f"{paths.name}: {scores[-1][0]:.0%} right, off by {100 * scores[-1][1]:.0f}; "
                f"really {real / len(reached):.0%}, and ties allow {ties.least / ties.ases:.0%} to "
                f"{ties.most / ties.ases:.0%}"
            )
        right, error = map(fmean, zip(*scores, strict=True))
        print(f"learning {learning}: {right:.1%} right, off by {100 * error:.1f} points\n")


def lab(data: Path) -> None:
    for paths, _ in experiments(data):
        with tempfile.TemporaryDirectory() as out:
            result = testbed.run_scenario(
                staged_hijack(data, paths, sample=sized(100, 1)), Path(out)
            )
        print(
            "{}: routers and model agree for {} of {} ASes".format(
                paths.name, *result.agreed_with_model
            )
        )


def imported(files: list[Path], caida: Path, whole: bool, prefixes=(), **options: bool) -> Result:
    selector, file = RouteSelector(prefixes), str(caida) if whole else None
    for each in files:
        read(each, selector)
    chosen = ImportOptions(known=read_graph(caida, None), whole_graph=file, **options)
    return compute(from_data(Incident(selector.kept, chosen).scenario("replay"), "replay"))


def each_fifth_held_out() -> Iterator[None]:
    """The first is that which `import` holds out."""
    for fifth in range(sized(lessons.ONE_IN, 1)):

        def held_out(ases: set[int], fifth: int = fifth) -> set[int]:
            size = len(ases) // lessons.ONE_IN
            return set(lessons.drawn(ases)[fifth * size :][:size])

        with patch.object(lessons, "held_out", held_out):
            yield


def _share(results: list[Result], phases: list[int], key: str) -> str:
    parts = [e for result in results for n in phases for e in result.phases[n].agreement.values()]
    return f"{sum(getattr(e, key) for e in parts) / sum(e.vantage_points for e in parts):.0%}"


def _after(results: list[Result]) -> float:
    scores = [e.path_score for result in results for e in result.phases[-1].agreement.values()]
    return sum(same for same, _ in scores) / sum(of for _, of in scores)


def leak(data: Path) -> None:
    files, caida = [data / "leaks/as28548-20210211.txt.gz"], data / "caida/20210201.as-rel2.txt.bz2"
    rows = (line.split("|") for line in gzip.decompress(files[0].read_bytes()).decode().split("\n"))
    points = [int(row[6].split()[0]) for row in rows if row[2:3] == ["B"]]
    for options in WAYS:
        results = [imported(files, caida, True, **options) for _ in each_fifth_held_out()]
        leaked = [
            sum(any(LEAKED in pairwise(p) for p in routes.get(a, {}).values()) for a in points)
            for routes in (result.phases[-1].routes for result in results)
        ]
        print(
            f"{options}: the real path at the start for {_share(results[:1], [0], 'same_path')}, "
            f"and for {_share(results, [0], 'same_path')} over all fifths; after the leak for "
            f"{_after(results):.0%}; of {len(points)}, a leaked path at {leaked}"
        )


def youtube(data: Path) -> None:
    files, caida = [*(data / "bgplay").glob("*.json")], data / "caida/20080201.as-rel.txt.bz2"
    for whole in (False, True):
        for options in WAYS:
            results = [imported(files, caida, whole, **options) for _ in each_fifth_held_out()]
            competing = [*range(2, len(results[0].phases) - 1)]
            first = [
                _share(results[:1], [n], "same_origin")
                for n in competing
                if results[0].phases[n].agreement
            ]
            print(
                f"whole graph {whole}, {options}: while two origins compete, the same origin for "
                f"{_share(results[:1], competing, 'same_origin')} ({' '.join(first)}), and for "
                f"{_share(results, competing, 'same_origin')} over all fifths; the commonest has "
                f"{_share(results[:1], competing, 'commonest_origin')}"
            )


def table(data: Path) -> None:
    """A made-up table of a million routes, whose paths climb and descend CAIDA's graph."""
    graph, chance = (
        read_graph(caida := data / "caida/20240601.as-rel2.txt.bz2", None),
        random.Random(1),
    )

    def climb(asn: int) -> list[int]:
        above = graph.having_role(asn, Role.PROVIDER)
        return [asn, *climb(chance.choice(above))] if above else [asn]

    def record(subtype: int, body: bytes) -> bytes:
        return struct.pack("!IHHI", 1, 13, subtype, len(body)) + body

    with tempfile.TemporaryDirectory() as folder:
        with bz2.open(rib := Path(folder, "rib.bz2"), "wb") as file:
            file.write(record(1, bytes(6) + b"\0\1\2" + bytes(12)))
            for number in range(sized(1_000_000, 100)):
                path = [*dict.fromkeys([*climb(36040), *climb(chance.choice(graph.ases))[::-1]])]
                value = struct.pack(f"!BB{len(path)}I", 2, len(path), *path)
                entry = bytes(6) + struct.pack("!HBBB", len(value) + 3, 0x40, 2, len(value)) + value
                file.write(
                    record(2, bytes(4) + b"\x18" + (number + 65536).to_bytes(3) + b"\0\1" + entry)
                )
        for keys in ("", f", paths: {rib}"):
            text = f"topology: {{file: {caida}{keys}}}\norigins: {{17557: {PREFIX}}}"
            Path(folder, "s.yaml").write_text(text)
            began, line = time.perf_counter(), ["check", "s.yaml", "--engine=model"]
            subprocess.run([sys.executable, "-m", "testbed", *line], cwd=folder, check=True)
            peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss >> 10
            print(f"with{'out' * (not keys)} it: {time.perf_counter() - began:.0f} s, {peak} MiB")


if __name__ == "__main__":
    benchmarks = {each.__name__: each for each in (staged, lab, leak, youtube, table)}
    parser = argparse.ArgumentParser()
    parser.add_argument("data", type=Path)
    parser.add_argument("names", nargs="+", choices=benchmarks)
    asked = parser.parse_args()
    for name in asked.names:
        benchmarks[name](asked.data.resolve())
