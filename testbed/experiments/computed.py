"""One scenario in the model. Nothing here needs routers, root or Linux."""

import os
import platform
import time
from contextlib import closing
from pathlib import Path

from testbed import __version__
from testbed.model.decision import stopped_routes
from testbed.model.limits import require_computable
from testbed.model.network import Model
from testbed.model.phases import as_phases, forwarding, scenes
from testbed.results.measure.verdicts import judge
from testbed.results.next_hops import Scene, most_telling, write_next_hops
from testbed.results.result import DEFINITIONS, GraphSize, Machine, Phase, Result, Timing, Versions
from testbed.results.run_folder import NEXT_HOPS, Output
from testbed.scenario.model import Scenario


def _compute(scenario: Scenario, counts_only: bool) -> tuple[Result, list[Scene]]:
    require_computable(scenario)
    started, began, graph = time.time(), time.monotonic(), scenario.graph
    phases: list[Phase] = []
    shown: list[Scene] = []
    brief = counts_only and not (scenario.expect or scenario.observed)
    for settled in Model(scenario).phases():
        fates = forwarding(scenario, settled)
        stopped = () if counts_only else stopped_routes(scenario, settled)
        phases += as_phases(scenario, settled, fates, () if brief else None, stopped)
        shown = [] if counts_only else most_telling([*shown, *scenes(settled, fates)])
    verdicts = judge(scenario, phases)
    if counts_only:
        empty: dict[str, object] = {"routes": {}, "traffic": {}, "fooled": {}}
        phases = [phase.model_copy(update=empty) for phase in phases]
    result = Result(
        definitions=DEFINITIONS,
        engine="model",
        clock=None,
        status="done",
        error=None,
        started_unix=started,
        timing=Timing(build_s=None, total_s=round(time.monotonic() - began, 6)),
        versions=Versions(
            testbed=__version__,
            frr=None,
            kernel=platform.release(),
            python=platform.python_version(),
        ),
        machine=Machine(cpus=os.cpu_count() or 1, shaping=None),
        scenario=scenario.as_data(),
        phases=tuple(phases),
        defences={
            name: each.facts(listed=not counts_only) for name, each in scenario.defences.items()
        },
        expect=verdicts,
        extras=(),
        whole_graph=GraphSize(ases=len(graph), links=graph.link_count),
    )
    return result, shown


def compute(scenario: Scenario, counts_only: bool = False) -> Result:
    return _compute(scenario, counts_only)[0]


def compute_into(scenario: Scenario, folder: Path, force: bool = False) -> Result:
    """An earlier result there stays if the model refuses the scenario."""
    result, shown = _compute(scenario, counts_only=False)
    with closing(Output(folder, force, [NEXT_HOPS])) as output:
        output.save(result)
        write_next_hops(folder, scenario.graph.ases, shown)
    return result
