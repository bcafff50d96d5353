"""The `collector` folder of a run."""

import json
import math
from collections.abc import Iterable
from pathlib import Path

from testbed.collectors import feeds, ground_truth
from testbed.inputs.files import write_whole
from testbed.lab.plan import Plan
from testbed.results.measure.phases import Phases
from testbed.results.records import Collected
from testbed.results.result import Result
from testbed.results.run_folder import COLLECTOR_FILES, unusable


def write_collection(
    folder: Path, plan: Plan, result: Result, collected: Iterable[Collected], phases: Phases
) -> None:
    scenario, start = plan.scenario, result.phases[0]
    peers = {
        asn: feeds.Peer(asn, plan.routers[asn].address[4], f.address[4], f.collector, f.gateway[4])
        for asn, f in plan.feeds.items()
    }
    updates = [
        update
        for each in collected
        for update in feeds.heard(
            result.started_unix + each.t,
            peers[each.peer],
            bytes.fromhex(each.message),
            scenario.real,
        )
    ]
    # A table's time is in whole seconds. The first event has waited for one to pass.
    dumped = math.ceil(result.started_unix + (start.began_s or 0) + (start.read_s or 0))
    contents = (
        b"".join(map(feeds.mrt_update, updates)),
        b"".join(feeds.mrt_table(dumped, list(peers.values()), updates)),
        "".join(feeds.ris_live_line(*each) for each in enumerate(updates)).encode(),
        json.dumps(ground_truth.truth(scenario, result), indent=1).encode() + b"\n",
        ground_truth.labels(scenario, result, updates, phases.labels).encode(),
        ground_truth.as_rel(scenario.graph).encode(),
    )
    for name, content in zip(COLLECTOR_FILES, contents, strict=True):
        try:
            (folder / name).parent.mkdir(exist_ok=True)
            write_whole(folder / name, content)
        except OSError as error:
            raise unusable(folder / name, error) from None
