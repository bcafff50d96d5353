"""How long the commands take, each beside the least that the same job could take.

python benchmarks/commands.py [CAIDA_FILE.bz2]
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from quick import sized

ROOT = Path(__file__).parent.parent
REPEATS, CUT = sized((5, 100), (1, 20))
SCENARIO = sized("youtube-2008", "sub-prefix-hijack")

SPLIT_LINES = "import bz2, sys; [line.split('|') for line in bz2.open(sys.argv[1], 'rt')]"


def seconds(command: list[object]) -> float:
    start = time.perf_counter()
    subprocess.run(list(map(str, command)), check=True, capture_output=True)
    return time.perf_counter() - start


def report(
    work: str, command: list[object], name: str = "", beside: list[object] | None = None
) -> None:
    pairs = [(seconds(command), seconds(beside) if beside else 0) for _ in range(REPEATS)]
    ours, theirs = zip(*pairs, strict=True)
    line = f"{work}: {median(ours):.2f} s ({min(ours):.2f} to {max(ours):.2f})"
    if beside:
        line += f", {median(ours) / median(theirs):.2f} times {name} ({median(theirs):.2f} s)"
    print(line, flush=True)


def main() -> None:
    script = ROOT / "scripts" / "testbed"
    bare = [sys.executable, "-m", "testbed", "--help"]
    report("scripts/testbed --help", [script, "--help"], "the command alone", bare)
    with tempfile.TemporaryDirectory() as folder:
        run = [script, "run", "--force", "--out", Path(folder, "out")]

        def unreported(scenario: Path | str) -> tuple[str, list[object]]:
            return "with no report", [*run, "--no-report", scenario]

        report(f"check {SCENARIO}", [script, "check", SCENARIO])
        report(f"run {SCENARIO}", [*run, SCENARIO], *unreported(SCENARIO))
        for caida in sys.argv[1:]:
            scenario = Path(folder, "cut.yaml")
            scenario.write_text(
                f"topology: {{file: {Path(caida).resolve()}, size: {CUT}}}\n"
                "origins: {13335: 198.18.0.0/16}\n"
                "events: [hijack: {by: 8342, prefix: 198.18.0.0/16}]\n"
            )
            floor = [sys.executable, "-c", SPLIT_LINES, caida]
            report(
                f"read and cut to {CUT} ASes", [script, "check", scenario], "splitting it", floor
            )
            report("run a hijack on that cut", [*run, scenario], *unreported(scenario))


if __name__ == "__main__":
    main()
