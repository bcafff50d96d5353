"""The few calls that a script, a notebook or a test needs. `testbed` has them by name."""

import tempfile
from pathlib import Path

from testbed.errors import BadInput
from testbed.measure.result import Result
from testbed.run import Run
from testbed.scenario.load import load
from testbed.scenario.model import Scenario


def run_scenario(
    scenario: Scenario | Path | str,
    out: Path | str | None = None,
    *,
    force: bool = False,
    pcap: bool = False,
    logs: bool = False,
    report: bool = True,
) -> Result:
    """Builds the lab, replays the scenario, and removes the lab.

    `scenario` may be a file, or the name of one that ships. The folder `out` gets what
    `testbed run` writes; without it nothing is kept. A failed `expect` shows in `passed`.
    """
    if not isinstance(scenario, Scenario):
        scenario = load(scenario)
    if out is None:
        if pcap or logs:
            raise BadInput("pcap and logs need a folder to be kept in; give out")
        with tempfile.TemporaryDirectory(prefix="testbed-") as folder:
            return run_scenario(scenario, folder, report=False)
    with Run(scenario, Path(out), force=force, pcap=pcap, logs=logs) as run:
        result = run.play()
    if report:
        from testbed.report.html import write_report

        write_report(out)
    return result
