"""The result of a run in the lab, as it grows from the lab's records."""

import json
import math
import platform
import queue
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from testbed import __version__
from testbed.collectors import feeds, ground_truth
from testbed.inputs.errors import Failure, LabBroke
from testbed.inputs.files import write_whole
from testbed.lab.plan import Plan, make_plan
from testbed.lab.system.processes import STOPPED_S, cpu_count
from testbed.lab.system.seal import Seal
from testbed.results.measure.phases import Phases
from testbed.results.measure.verdicts import judge
from testbed.results.next_hops import write_next_hops
from testbed.results.records import (
    Broke,
    Built,
    Certified,
    Collected,
    Finished,
    Measured,
    Record,
    parse_record,
)
from testbed.results.result import (
    DEFINITIONS,
    LinkAdded,
    Machine,
    Phase,
    Result,
    Status,
    Ties,
    Timing,
    Versions,
)
from testbed.results.run_folder import (
    COLLECTOR_FILES,
    EVENTS,
    ROOTS,
    Output,
    certificate_file,
    unusable,
    write_new,
)
from testbed.scenario.model import Scenario
from testbed.scenario.part import written_out


class RecordStream:
    """The file gets them whatever the main thread is doing."""

    def __init__(self, seal: Seal, output: Output) -> None:
        self.seal, self.output = seal, output
        self._lines: queue.SimpleQueue[bytes | Failure | None] = queue.SimpleQueue()
        self.reader = threading.Thread(target=self._read, daemon=True)
        self.reader.start()

    def _read(self) -> None:
        try:
            for line in self.seal.lines():
                self.output.append(line)
                self._lines.put(line)
        except Failure as failure:
            self._lines.put(failure)
        finally:
            self._lines.put(None)

    @property
    def has_more(self) -> bool:
        return not self._lines.empty()

    def wake(self) -> None:
        """Has `next` give None, once it has given what is waiting. A signal handler may call it."""
        self._lines.put(b"")

    def next(self) -> Record | None:
        """Raises LabBroke if the lab has broken or ended."""
        while True:
            try:
                line = self._lines.get(timeout=STOPPED_S)
                break
            except queue.Empty:
                if self.seal.is_stopped():
                    raise LabBroke("the lab's own process has been stopped by a signal") from None
        if isinstance(line, Failure):
            raise line
        if line is None:
            self.seal.stop()
            raise LabBroke(f"the lab ended unexpectedly\n{self.seal.last_words()}".strip())
        if isinstance(record := parse_record(line) if line else None, Broke):
            raise LabBroke(record.message)
        return record

    def rest(self) -> Iterator[Record]:
        """Of a lab that has ended."""
        while self.has_more:
            if isinstance(line := self._lines.get(), bytes) and line:
                yield parse_record(line)


def _peer(plan: Plan, asn: int) -> feeds.Peer:
    feed = plan.feeds[asn]
    return feeds.Peer(
        asn, plan.routers[asn].router_id, feed.address[4], feed.collector, feed.gateway[4]
    )


def heard_in(record: Collected, plan: Plan, started_unix: float) -> Iterator[feeds.Heard]:
    message = bytes.fromhex(record.message)
    return feeds.heard(
        started_unix + record.t, _peer(plan, record.peer), message, plan.scenario.real
    )


def write_collection(
    folder: Path, plan: Plan, result: Result, collected: Iterable[Collected], phases: Phases
) -> None:
    scenario, start = plan.scenario, result.phases[0]
    peers = [_peer(plan, asn) for asn in plan.feeds]
    updates = [update for each in collected for update in heard_in(each, plan, result.started_unix)]
    # A table's time is in whole seconds. The first event has waited for one to pass.
    dumped = math.ceil(result.started_unix + (start.began_s or 0) + (start.read_s or 0))
    contents = (
        b"".join(map(feeds.mrt_update, updates)),
        b"".join(feeds.mrt_table(dumped, peers, updates)),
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


if TYPE_CHECKING:
    from testbed.experiments.sample import SampledGraph


def sampled(scenario: Scenario) -> "SampledGraph | None":
    if not scenario.topology.sample:
        return None
    from testbed.experiments.sample import SampledGraph  # numpy is slow to import

    return SampledGraph(scenario)


def plan_of(scenario: Scenario, sample: "SampledGraph | None" = None, hold: bool = False) -> Plan:
    """The lab for a scenario, or for its sample. Raises BadInput for a graph that is too large."""
    if sample := sample or sampled(scenario):
        return make_plan(sample.part, hold)
    whole = written_out(scenario, scenario.sessions) if scenario.topology.has_file else scenario
    return make_plan(whole, hold)


def _tie_ranges(scenario: Scenario) -> dict[int, dict[str, Ties]]:
    """The trials of a sweep have other ties each, and so need none."""
    if scenario.settings.ties == "random" or not any(now.attacking for now in scenario.situations):
        return {}
    from testbed.experiments.computed import tie_ranges  # the model is slow to import

    return tie_ranges(scenario)


class Recording:
    def __init__(
        self, scenario: Scenario, sample: "SampledGraph | None", hold: bool, extras: tuple[str, ...]
    ) -> None:
        self.scenario, self.sample, self.extras = scenario, sample, extras
        self.plan = plan_of(scenario, sample, hold)
        self.status: Status = "running"
        self.error: str | None = None
        self.built: Built | None = None
        self.warm = False
        self.begin()
        self._data = (scenario if sample else self.plan.scenario).as_data()
        if self.plan.ases_per_process > 1:  # the default depends on the machine
            self._data["settings"]["ases_per_process"] = self.plan.ases_per_process
        self._of_sample = sample.facts() if sample else {}
        self._ties = _tie_ranges(scenario)  # now, while nothing is being timed
        self.phases = Phases(self.plan.scenario, self._assess, self._of_sample.get("sample", ()))
        self._phases_json: list[str] = []
        self._collected: list[Collected] = []
        self._certificates: dict[str, str] = {}  # by file
        self._taken, self._last_t = 0, 0.0
        self._timing = Timing(build_s=None, total_s=0)

    def _assess(self, phases: Sequence[Phase], first: int) -> list[Phase]:
        phases = self.sample.assess(phases, first) if self.sample else phases
        return [each.model_copy(update={"ties": self._ties.get(first, {})}) for each in phases]

    def begin(self) -> None:
        self._epoch, self.started_unix = time.monotonic(), time.time()

    def take_over(self, earlier: "Recording", folder: Path) -> None:
        """From the same lab, when its scenario had an event less."""
        self._epoch, self.started_unix = earlier._epoch, earlier.started_unix
        with (folder / EVENTS).open("rb") as lines:
            for line in islice(lines, earlier._taken):
                self.take(parse_record(line))
        self._timing = earlier._timing

    def take(self, record: Record) -> None:
        self._taken, self._last_t = self._taken + 1, max(self._last_t, record.t)
        self.phases.take(record)
        if isinstance(record, Collected):
            self._collected.append(record)
        if isinstance(record, Built):
            self.built = record
            self._certificates |= {ROOTS: record.roots} if record.roots else {}
        if isinstance(record, Certified) and record.chain:
            file = certificate_file(record.phase, record.request.by, record.request.name)
            self._certificates[file] = record.chain
        if isinstance(record, Built | Measured | Finished):
            took_s = round(time.monotonic() - self._epoch, 6)
            self._timing = Timing(build_s=self._timing.build_s or took_s, total_s=took_s)

    def write_other_files(self, folder: Path) -> None:
        if self.sample and self.sample.scenes:
            write_next_hops(folder, self.scenario.router_graph.ases, self.sample.scenes)
        for name, pem in self._certificates.items():
            write_new(folder / name, pem.encode())
        if self.plan.feeds:
            write_collection(folder, self.plan, self.result(), self._collected, self.phases)

    def save(self, output: Output, status: Status | None = None) -> Result:
        result, known = self.result(status), self._phases_json
        known += (phase.model_dump_json() for phase in result.phases[len(known) :])
        output.save(result, known)
        return result

    def result(self, status: Status | None = None) -> Result:
        status = status or self.status
        built, phases = self.built, tuple(self.phases.done)
        defences = self.phases.defences.summaries(self._last_t)
        crashes = tuple(self.phases.defences.crashes.values())
        return Result(
            definitions=DEFINITIONS,
            status="broken" if crashes and status == "done" else status,
            extras=self.extras,
            warm=self.warm,
            error="\n".join(filter(None, (*map(str, crashes), self.error))) or None,
            crashes=crashes,
            started_unix=self.started_unix,
            timing=self._timing,
            clock=self.scenario.settings.clock,
            versions=Versions(
                testbed=__version__,
                frr=built.frr if built else None,
                bird=built.bird if built else None,
                kernel=platform.release(),
                python=platform.python_version(),
            ),
            machine=Machine(
                cpus=cpu_count(),
                shaping=built.shaping if built else None,
                ases_per_process=self.plan.ases_per_process,
            ),
            scenario=self._data,
            phases=phases,
            defences=defences,
            expect=judge(self.scenario, phases),
            added_links=tuple(
                LinkAdded(
                    between=ends, defence=name, purpose=link.purpose, spare=bool(link.spare_for)
                )
                for ends, (name, link) in sorted(self.plan.added.items())
            ),
            **self._of_sample,
        )
