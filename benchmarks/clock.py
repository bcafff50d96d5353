"""The lab's clock on a busy host beside an idle one, and beside the wall clock.

python benchmarks/clock.py [busy [NAME ...] | wall [SCENARIO ...] | clique | p256]
"""

import itertools
import subprocess
import sys
import time
import timeit
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import papers
from quick import sized
from scale import await_idle

import testbed
from testbed.defences.base import keys
from testbed.inputs.shipped import shipped_scenarios
from testbed.scenario.load import from_data

PREFIX, BUSY_LOOPS = "198.18.0.0/16", sized(6, 1)
SIZE = sized(100, 6)


def played(written: dict[str, Any]) -> tuple[testbed.Result, float]:
    began = time.monotonic()
    return testbed.run_scenario(from_data(written, "benchmark")), time.monotonic() - began


@contextmanager
def busy_loops() -> Iterator[None]:
    with ExitStack() as stack:
        for _ in range(BUSY_LOOPS):
            loop = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
            stack.callback(loop.kill)
        yield


def many_prefixes() -> tuple[dict[str, Any], set[int]]:
    return {
        "topology": {"generator": "barabasi-albert", "size": SIZE},
        "origins": {SIZE: PREFIX},
        "events": [{"hijack": {"by": SIZE // 2, "prefix": PREFIX}}],
        "settings": {"prefix_per_as": True},
    }, {SIZE // 2}


def apart(one: float | None, other: float | None) -> float:
    return 0.0 if one == other else abs(one - other) / one if one and other else 1.0


def busy(*names: str) -> None:
    for name in names or ("plain", *papers.OPTIONS):
        written, attackers = (
            many_prefixes() if name == "plain" else papers.scenario(sized(1000, 40), name)
        )
        await_idle()
        idle, idle_s = played(written)
        with busy_loops():
            loaded, loaded_s = played(written)
        print(f"{name}: took {idle_s:.0f} s idle and {loaded_s:.0f} s busy")
        for number, (a, b) in enumerate(zip(idle.phases, loaded.phases, strict=True)):
            alarms = [sorted((x.by, x.about, x.at_s) for x in p.alarms) for p in (a, b)]
            same = [x[:2] for x in alarms[0]] == [x[:2] for x in alarms[1]]
            later = max((apart(x[2], y[2]) for x, y in zip(*alarms, strict=False)), default=0)
            honest = sum(not number or x[1] not in attackers for each in alarms for x in each)
            print(
                f"  {a.name}: {a.convergence_s} s and {b.convergence_s} s "
                f"({apart(a.convergence_s, b.convergence_s):.1%} apart), "
                f"{a.updates} and {b.updates} UPDATEs, same routes: {a.routes == b.routes}, "
                f"{len(a.alarms)} alarms, the same: {same}, at most {later:.1%} apart, "
                f"{honest} about honest ASes",
                *a.warnings,
                *b.warnings,
                flush=True,
            )


def outcomes(phase: testbed.Phase) -> object:
    fates = {to: {a: t.outcome for a, t in by.items()} for to, by in phase.traffic.items()}
    return phase.routes, fates, phase.fooled


def wall(*names: str) -> None:
    """Prints the phases that differ by more than 10% and 30 ms, or in routes or outcomes."""
    agreed = total = 0
    for name in names or shipped_scenarios():
        written = testbed.load(name).as_data()
        own, hosts = (
            played(written | {"settings": written["settings"] | {"clock": clock}})[0]
            for clock in ("lab", "wall")
        )
        for a, b in zip(own.measured.values(), hosts.measured.values(), strict=True):
            x, y = a.convergence_s, b.convergence_s
            near = apart(x, y) <= 0.1 or (None not in (x, y) and abs(x - y) <= 0.03)
            same = outcomes(a) == outcomes(b)
            agreed, total = agreed + (near and same), total + 1
            if not (near and same):
                remarks = ", saturated" * b.saturated + ", other routes or outcomes" * (not same)
                print(f"{name}, {a.name}: {x} s, and {y} s on the wall{remarks}", flush=True)
    print(f"{agreed} of {total} phases agree")


def clique() -> None:
    result, took_s = played(
        {
            "topology": {"links": [*map(list, itertools.combinations(range(1, sized(11, 4)), 2))]},
            "origins": {1: PREFIX},
            "events": [{"withdraw": {"by": 1, "prefix": PREFIX}}],
            "settings": {"mrai": "30s"},
        }
    )
    last = result.phases[1]
    print(f"{last.convergence_s} s and {last.updates} UPDATEs; the whole run took {took_s:.1f} s")


def p256() -> None:
    public, statement = (key := keys.new_key()).public_key(), bytes(100)
    signature = key.sign(statement, keys.ECDSA)
    for name, work in {
        "a signature": lambda: key.sign(statement, keys.ECDSA),
        "a verification": lambda: keys.verifies(public, signature, statement),
    }.items():
        print(f"{name}: {min(timeit.repeat(work, number=2000)) / 2000 * 1e6:.0f} us")


if __name__ == "__main__":
    parts = {"busy": busy, "wall": wall, "clique": clique, "p256": p256}
    for part in sys.argv[1:2] or parts:
        parts[part](*sys.argv[2:])
