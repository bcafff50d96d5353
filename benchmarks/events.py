"""What an event costs after the build, in a short scenario and in a long one.

Each event announces a new prefix, which every later phase reads, probes and saves too.
"""

import tempfile
import time
from pathlib import Path
from statistics import median

from quick import sized

import testbed
from testbed.experiments.run import Run

COUNTS, RUNS = sized(((10, 160), 3), ((1, 2), 1))


def seconds_per_event(count: int) -> float:
    scenario = testbed.build(
        topology={"provider_customer": [[1, asn] for asn in range(2, 6)]},
        origins={2: "198.19.0.0/16"},
        events=[{"announce": {"by": 2, "prefix": f"198.18.{n}.0/24"}} for n in range(count)],
    )
    with tempfile.TemporaryDirectory() as out, Run(scenario, Path(out)) as run:
        began = time.monotonic()
        assert run.play().passed
        return (time.monotonic() - began) / count


def main() -> None:
    runs = [[seconds_per_event(count) for count in COUNTS] for _ in range(RUNS)]
    short, long = map(median, zip(*runs, strict=True))
    for count, times in zip(COUNTS, zip(*runs, strict=True), strict=True):
        print(f"{count} events: {median(times):.3f} s each ({min(times):.3f} to {max(times):.3f})")
    print(f"ratio: {long / short:.2f}")


if __name__ == "__main__":
    main()
