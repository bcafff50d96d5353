"""A result that no lab made, for shapes and sizes that a test cannot afford to run."""

import testbed
from testbed.results.measure.phases import Phases
from testbed.results.records import Began, Closed, Forwarding, Measured, Probe, Routes, record_line
from testbed.results.result import DEFINITIONS, Machine, Result, Timing, Versions

PREFIX, ADDRESS = "198.18.0.0/16", "198.18.0.1"


def made_up(folder, topology, holder, **changes):
    scenario = testbed.build(topology=topology, origins={holder: PREFIX})
    records = [Began(t=1, phases=(0,)), Closed(t=3, phase=0, reason="settled", cpu_busy=0)]
    for asn, outward in scenario.graph.valley_free_paths(holder).items():
        path = outward[::-1]
        if asn != holder:
            records.append(
                Forwarding(t=1 + len(path) / 20, asn=asn, prefix=PREFIX, next_hop=path[1])
            )
        records.append(Routes(t=3, phase=0, asn=asn, best={PREFIX: path}))
        records.append(Probe(t=3, phase=0, address=ADDRESS, path=path, last_seen=3, received=True))
    records.append(Measured(t=4, phase=0))
    phases = Phases(scenario)
    for record in records:
        phases.take(record)
    result = Result(
        definitions=DEFINITIONS,
        status="done",
        error=None,
        started_unix=0,
        timing=Timing(build_s=1, total_s=4),
        versions=Versions(testbed="0", frr="0", kernel="0", python="0"),
        machine=Machine(cpus=1, shaping="none"),
        scenario=scenario.as_data(),
        phases=phases.done,
        defences={},
        expect=(),
    ).model_copy(update=changes)
    (folder / "result.json").write_text(result.model_dump_json())
    (folder / "events.jsonl").write_bytes(b"".join(map(record_line, records)))
    return result
