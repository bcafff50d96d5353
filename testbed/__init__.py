"""Replay BGP attacks on real FRR routers and measure them.

result = testbed.run_scenario("sub-prefix-hijack")
print(testbed.verdict(result))
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from testbed.api import run_scenario as run_scenario
    from testbed.errors import BadInput as BadInput
    from testbed.errors import Failure as Failure
    from testbed.errors import LabBroke as LabBroke
    from testbed.errors import UnfitHost as UnfitHost
    from testbed.measure.result import Phase as Phase
    from testbed.measure.result import Result as Result
    from testbed.output import read_result as read_result
    from testbed.report.html import write_report as write_report
    from testbed.report.verdict import verdict as verdict
    from testbed.scenario.expect import Outcome as Outcome
    from testbed.scenario.load import build as build
    from testbed.scenario.load import load as load
    from testbed.scenario.load import loads as loads
    from testbed.scenario.model import Scenario as Scenario

__version__ = "0.1.0"

# Imported on first use, so that the commands and the lab's processes start quickly.
_HOMES = {
    "run_scenario": "api",
    **dict.fromkeys(("BadInput", "Failure", "LabBroke", "UnfitHost"), "errors"),
    **dict.fromkeys(("Phase", "Result"), "measure.result"),
    "read_result": "output",
    "write_report": "report.html",
    "verdict": "report.verdict",
    "Outcome": "scenario.expect",
    **dict.fromkeys(("build", "load", "loads"), "scenario.load"),
    "Scenario": "scenario.model",
}

if not TYPE_CHECKING:
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *_HOMES})
