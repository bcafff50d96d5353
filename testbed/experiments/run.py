"""One run of a scenario: a sealed lab, its record, and the result that grows from it."""

import platform
import queue
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self, get_args

from testbed import __version__
from testbed.experiments.collection import write_collection
from testbed.inputs.errors import BadInput, Failure, LabBroke, did_you_mean, quoted
from testbed.lab.plan import Plan, make_plan
from testbed.lab.system.fitness import require_fit
from testbed.lab.system.paths import RUN, bird_socket, router_folder
from testbed.lab.system.processes import STOPPED_S, cpu_count
from testbed.lab.system.seal import Seal, python_path
from testbed.results.measure.phases import Phases
from testbed.results.measure.verdicts import judge
from testbed.results.next_hops import write_next_hops
from testbed.results.records import (
    Broke,
    Built,
    Collected,
    Finished,
    Measured,
    Record,
    parse_record,
)
from testbed.results.result import (
    DEFINITIONS,
    Engine,
    LinkAdded,
    Machine,
    Phase,
    Result,
    Status,
    Timing,
    Versions,
)
from testbed.results.run_folder import COLLECTOR_FILES, EVENTS, NEXT_HOPS, Output, extra_files
from testbed.scenario.extension import with_event
from testbed.scenario.load import load
from testbed.scenario.model import Scenario
from testbed.scenario.part import written_out

if TYPE_CHECKING:
    from testbed.experiments.sample import SampledGraph

Listener = Callable[[Record, Sequence[Phase]], None]
"""Hears each record, with the phases that are complete so far."""


@contextmanager
def _interrupt_deferred() -> Iterator[None]:
    """Ctrl-C takes effect at the end of the block."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    came: list[int] = []
    signal.signal(signal.SIGINT, lambda number, _: came.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if came:
            signal.raise_signal(signal.SIGINT)


def _sampled(scenario: Scenario) -> "SampledGraph | None":
    if not scenario.topology.sample:
        return None
    from testbed.experiments.sample import SampledGraph  # numpy is slow to import

    return SampledGraph(scenario)


def plan_of(scenario: Scenario, sample: "SampledGraph | None" = None, hold: bool = False) -> Plan:
    """The lab for a scenario, or for its sample. Raises BadInput for a graph that is too large."""
    if sample := sample or _sampled(scenario):
        return make_plan(sample.part, hold)
    whole = written_out(scenario, scenario.sessions) if scenario.topology.has_file else scenario
    return make_plan(whole, hold)


class Run:
    """Entering builds the lab, `play` replays the scenario, and leaving removes the lab.

    However the block is left, result.json holds the phases that were measured.
    """

    _keeps_lab = _entered = False

    def __init__(
        self,
        scenario: Scenario,
        out: Path,
        *,
        force: bool = False,
        pcap: bool = False,
        logs: bool = False,
        hold: bool = False,
        listener: Listener = lambda *_: None,
    ) -> None:
        """With `hold` FRR keeps the routes that it refuses, so that vtysh can show them."""
        self.scenario = scenario
        self.saved = False
        self.folder = out
        self._force, self._pcap, self._logs, self._hold = force, pcap, logs, hold
        self._extras = ("pcap",) * pcap + ("logs",) * logs
        self._listener = listener
        self._sampled = _sampled(scenario)
        self._prepare()

    def _take(self, plan: Plan) -> None:
        self.plan = plan
        built = self.plan.scenario
        self._scenario_data = (self.scenario if self._sampled else built).as_data()
        self._of_sample = self._sampled.facts() if self._sampled else {}
        if self.plan.ases_per_process > 1:  # the default depends on the machine
            self._scenario_data["settings"]["ases_per_process"] = self.plan.ases_per_process
        self._phases_json: list[str] = []
        assess = self._sampled.assess if self._sampled else None
        self._phases = Phases(built, assess, self._of_sample.get("sample", ()))

    def _prepare(self) -> None:
        self._take(plan_of(self.scenario, self._sampled, self._hold))
        self._read_so_far = 0
        self._records: queue.SimpleQueue[bytes | Failure | None] = queue.SimpleQueue()
        self._built: Built | None = None
        self._collected: list[Collected] = []
        self._status: Status = "running"
        self._error: str | None = None
        self._last_t = 0.0
        self._timing = Timing(build_s=None, total_s=0)
        self._warm = False

    def _require_fit(self) -> None:
        require_fit(self.plan)

    def _open(self) -> Seal:
        options = self._pcap, self._logs, self._keeps_lab, self._hold
        return Seal(self.plan.scenario, self.folder, self._started_unix, *options)

    def _release(self) -> None:
        self._seal.close()

    def __enter__(self) -> Self:
        self._require_fit()
        try:
            # An interrupt in the middle would leave a seal that nobody stops and waits for.
            with _interrupt_deferred():
                extras = extra_files(self._extras, self.plan.links, self.plan.scenario.on_bird)
                extras += [NEXT_HOPS] if self._sampled else []
                extras += COLLECTOR_FILES if self.plan.feeds else ()
                self._output = Output(self.folder, self._force, extras)
                self._epoch, self._started_unix = time.monotonic(), time.time()
                self._seal = self._open()
                self._reader = threading.Thread(target=self._read, daemon=True)
                self._reader.start()
                self._entered = True
                self._save()  # so that a later run knows which files are this one's
            self._follow(until=Built)
        except BaseException as error:
            self.__exit__(type(error), error, None)
            raise
        return self

    def play(self) -> Result:
        self._seal.play()
        self._follow(until=Finished)
        if self._sampled and self._sampled.lay_missing_links():
            return self._play_anew()
        if self._sampled and self._sampled.scenes:
            write_next_hops(self.folder, self.scenario.graph.ases, self._sampled.scenes)
        if self.plan.feeds:
            write_collection(self.folder, self.plan, self.result(), self._collected, self._phases)
        result = self._save("done")
        self._status = "done"
        return result

    def _play_anew(self) -> Result:
        self.__exit__(None, None, None)
        self._force = True
        self._prepare()
        return self.__enter__().play()

    def apply(
        self, event: Mapping[str, Any], say: Callable[[str], None] = lambda _: None
    ) -> Result:
        """After `play`: one more event, written as in a scenario, which becomes one more phase.

        If the lab lacks what the event needs, it is built anew and all its events are replayed.
        """
        from testbed.lab.extension import can_extend  # it needs Mininet

        if self._status != "done" or not self._entered:
            raise BadInput("an event can be applied only to a lab that is up, and has been played")
        longer = with_event(self.scenario, event)
        plan = plan_of(longer, sampled := _sampled(longer), self._hold)
        if sampled or not can_extend(self.plan, plan):
            require_fit(plan)
            say("the lab was not built for this event, so it is built and played anew")
            self.scenario, self._sampled = longer, sampled
            return self._play_anew()
        self.check()
        self.scenario, self._status = longer, "running"
        self._take(plan)
        with (self.folder / EVENTS).open("rb") as lines:
            for line in islice(lines, self._read_so_far):
                self._phases.take(parse_record(line))
        self._seal.submit(plan.scenario, self._started_unix)
        return self.play()

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if not self._entered:
            return
        self._entered = False
        try:
            self._release()
            self._reader.join()
        finally:
            try:
                if self._status == "running":
                    broken = isinstance(error, Exception)
                    self._status = "broken" if broken else "interrupted"
                    self._error = str(error) if broken else None
                    while not self._records.empty():
                        if isinstance(line := self._records.get(), bytes):
                            self._phases.take(parse_record(line))
                    try:
                        self._save()
                    except LabBroke as failure:
                        self._error = self._error or str(failure)
                        self._output.salvage(self.result())
            finally:
                self._output.close()

    def command(self, asn: int, command: Sequence[str]) -> list[str]:
        """The command line that runs `command` inside an AS of this lab."""
        assert self._built
        if asn not in self._built.host_pids:
            raise BadInput(f"AS {asn} is not in the lab{did_you_mean(asn, self._built.host_pids)}")
        return self._seal.entering(self._built.host_pids[asn], command, f"as{asn}")

    def vtysh(self, asn: int, arguments: Sequence[str] = ()) -> list[str]:
        """The command line of a vtysh that shows this AS, even if it shares its daemons.

        For an AS that runs BIRD it is that of birdc, and `-c` may come before a command.
        """
        inside = self.command(asn, [])
        pack = next(pack for pack in self.plan.packs if asn in pack.ases)
        if pack.is_bird:
            words = (word for word in arguments if word != "-c")
            return [*inside, "birdc", "-s", str(bird_socket(asn)), *words]
        folder, arguments = router_folder(pack.ases[0]), [f"--config_dir={RUN}", *arguments]
        if len(pack.ases) == 1:
            return [*inside, "vtysh", f"--vty_socket={folder}", *arguments]
        python = ["env", f"PYTHONPATH={python_path()}", sys.executable, "-P", "-m"]
        which = str(folder), str(asn), pack.vrf(asn)
        return [*inside, *python, "testbed.lab.routers.vtysh", *which, *arguments]

    def check(self) -> None:
        """Raises LabBroke if the lab has broken since it was played."""
        while not self._records.empty():
            self._next()

    def result(self) -> Result:
        return self._result(self._status)

    def _result(self, status: Status) -> Result:
        built, phases = self._built, tuple(self._phases.done)
        defences = self._phases.defences.summaries(self._last_t)
        crashes = tuple(self._phases.defences.crashes.values())
        return Result(
            definitions=DEFINITIONS,
            status="broken" if crashes and status == "done" else status,
            extras=self._extras,
            warm=self._warm,
            error="\n".join(filter(None, (*map(str, crashes), self._error))) or None,
            crashes=crashes,
            started_unix=self._started_unix,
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
            scenario=self._scenario_data,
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

    def _save(self, status: Status | None = None) -> Result:
        result, known = self._result(status or self._status), self._phases_json
        known += (phase.model_dump_json() for phase in result.phases[len(known) :])
        self._output.save(result, known)
        self.saved = True
        return result

    def _read(self) -> None:
        """Keeps the record flowing to its file, whatever the main thread is doing."""
        try:
            for line in self._seal.lines():
                self._output.append(line)
                self._records.put(line)
        except Failure as failure:
            self._records.put(failure)
        finally:
            self._records.put(None)

    def _next(self) -> Record:
        while True:
            try:
                line = self._records.get(timeout=STOPPED_S)
                break
            except queue.Empty:
                if self._seal.is_stopped():
                    raise LabBroke("the lab's own process has been stopped by a signal") from None
        if isinstance(line, Failure):
            raise line
        if line is None:
            self._seal.stop()
            raise LabBroke(f"the lab ended unexpectedly\n{self._seal.last_words()}".strip())
        record = parse_record(line)
        self._read_so_far += 1
        if isinstance(record, Collected):
            self._collected.append(record)
        self._last_t = max(self._last_t, record.t)
        if isinstance(record, Broke):
            raise LabBroke(record.message)
        return record

    def _follow(self, until: type[Record]) -> None:
        while True:
            record = self._next()
            self._phases.take(record)
            if isinstance(record, Built | Measured | Finished):
                took_s = round(time.monotonic() - self._epoch, 6)
                self._timing = Timing(build_s=self._timing.build_s or took_s, total_s=took_s)
            if isinstance(record, Built):
                self._built = record
            if isinstance(record, Built | Measured):
                self._save()
            self._listener(record, self._phases.done)
            if isinstance(record, until):
                return


def run_scenario(
    scenario: Scenario | Path | str,
    out: Path | str | None = None,
    *,
    force: bool = False,
    pcap: bool = False,
    logs: bool = False,
    report: bool = True,
    engine: Engine = "lab",
) -> Result:
    """Builds the lab, replays the scenario, and removes the lab; or has the model compute it.

    `scenario` may be a file, or the name of one that ships. The folder `out` gets what
    `testbed run` writes; without it nothing is kept. A failed `expect` shows in `passed`.
    """
    if engine not in get_args(Engine):
        raise BadInput(f"engine: {quoted(engine)} is not known; use lab or model")
    if engine == "model" and (pcap or logs):
        raise BadInput("the model has no routers, and so neither pcap nor logs")
    if not isinstance(scenario, Scenario):
        scenario = load(scenario)
    if out is None:
        if pcap or logs:
            raise BadInput("pcap and logs need a folder to be kept in; give out")
        with tempfile.TemporaryDirectory(prefix="testbed-") as folder:
            return run_scenario(scenario, folder, report=False, engine=engine)
    if engine == "model":
        from testbed.experiments.computed import compute_into

        result = compute_into(scenario, Path(out), force)
    else:
        with Run(scenario, Path(out), force=force, pcap=pcap, logs=logs) as run:
            result = run.play()
    if report:
        from testbed.report.html import write_report

        write_report(out)
    return result
