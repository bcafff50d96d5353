"""One scenario in the model. Nothing here needs routers, root or Linux."""

import os
import platform
import time
from contextlib import closing, suppress
from pathlib import Path

from testbed import __version__
from testbed.inputs.errors import Failure
from testbed.model.decision import stopped_routes
from testbed.model.limits import NotComputable, is_rule, require_computable
from testbed.model.network import Model
from testbed.model.phases import as_phases, forwarding, scenes
from testbed.model.services import ComputedServices
from testbed.model.ties import TieRanges
from testbed.results.measure.verdicts import judge
from testbed.results.next_hops import MOST_ENTRIES, Scene, most_telling, write_next_hops
from testbed.results.result import (
    DEFINITIONS,
    GraphSize,
    Machine,
    Phase,
    Result,
    Ties,
    Timing,
    Versions,
)
from testbed.results.run_folder import NEXT_HOPS, Output
from testbed.scenario.model import Scenario

MOST_ROUTES_LISTED, MOST_FATES_LISTED = 5_000_000, 1_000_000

_VERSIONS = Versions(
    testbed=__version__, frr=None, kernel=platform.release(), python=platform.python_version()
)
_MACHINE = Machine(cpus=os.cpu_count() or 1, shaping=None)


def _can_be_listed(scenario: Scenario) -> bool:
    size, prefixes, watched = len(scenario.graph), {*scenario.prefixes()}, scenario.watch or ()
    fits = size * len(prefixes) <= MOST_ROUTES_LISTED and size * len(watched) <= MOST_FATES_LISTED
    if not fits and (scenario.expect or scenario.observed):
        raise NotComputable(
            f"`expect` or `observed` for {len(prefixes):,} prefixes and {len(watched):,} addresses "
            f"at {size:,} ASes, which are too many to list",
            "leave those keys out, or announce and watch fewer",
        )
    return fits


def _compute(scenario: Scenario, counts_only: bool) -> tuple[Result, list[Scene]]:
    require_computable(scenario)
    started, began, graph = time.time(), time.monotonic(), scenario.graph
    phases: list[Phase] = []
    shown: list[Scene] = []
    listed = _can_be_listed(scenario) and not counts_only
    ases = None if listed or scenario.expect or scenario.observed else ()
    ties = None if counts_only else TieRanges(scenario)
    services = scenario.services and ComputedServices(scenario)
    for settled in Model(scenario).phases():
        fates = forwarding(scenario, settled)
        stopped = stopped_routes(scenario, settled) if listed else ()
        found = [*as_phases(scenario, settled, fates, ases, stopped, not counts_only)]
        if services:
            served = dict(services.after(settled))
            found = [phase.model_copy(update=served) for phase in found]
        if ties:
            ranges = ties.after(settled.phases, fates)
            found = [phase.model_copy(update={"ties": ranges}) for phase in found]
            distinct = {each: to for to, each in reversed(fates.items())}
            shown += scenes(settled, fates if listed else {to: e for e, to in distinct.items()})
            shown = most_telling(shown) if len(shown) * len(graph) > 2 * MOST_ENTRIES else shown
        phases += found
    verdicts = judge(scenario, phases)
    if not listed:
        empty: dict[str, object] = {"routes": {}, "traffic": {}, "fooled": {}, "stealthy": None}
        phases = [phase.model_copy(update=empty) for phase in phases]
    result = Result(
        definitions=DEFINITIONS,
        engine="model",
        clock=None,
        status="done",
        error=None,
        started_unix=started,
        timing=Timing(build_s=None, total_s=round(time.monotonic() - began, 6)),
        versions=_VERSIONS,
        machine=_MACHINE,
        scenario=scenario.as_data(),
        phases=tuple(phases),
        defences={
            name: each.facts(listed=not counts_only) for name, each in scenario.defences.items()
        },
        expect=verdicts,
        extras=(),
        whole_graph=GraphSize(ases=len(graph), links=graph.link_count),
    )
    return result, most_telling(shown)


def compute(scenario: Scenario, counts_only: bool = False) -> Result:
    return _compute(scenario, counts_only)[0]


def compute_into(scenario: Scenario, folder: Path, force: bool = False) -> Result:
    """An earlier result there stays if the model refuses the scenario."""
    result, shown = _compute(scenario, counts_only=False)
    with closing(Output(folder, force, [NEXT_HOPS])) as output:
        output.save(result)
        write_next_hops(folder, scenario.router_graph.ases, shown)
    return result


def tie_ranges(scenario: Scenario) -> dict[int, dict[str, Ties]]:
    """By phase, for a run in the lab: as far as the model can follow the scenario."""
    found: dict[int, dict[str, Ties]] = {}
    with suppress(Failure):
        ties = TieRanges(scenario)
        for settled in Model(scenario).phases() if all(map(is_rule, scenario.defences)) else ():
            ranges = ties.after(settled.phases, forwarding(scenario, settled))
            found |= dict.fromkeys(settled.phases, ranges)
    return found
