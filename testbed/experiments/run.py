"""One run of a scenario: a sealed lab, its record, and the result that grows from it."""

import signal
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, get_args

from testbed.experiments.programs import Program, announcement_for
from testbed.experiments.recording import Recording, RecordStream, sampled
from testbed.inputs.errors import BadInput, LabBroke, quoted
from testbed.lab.plan import Plan
from testbed.lab.system.fitness import require_fit
from testbed.lab.system.seal import Seal
from testbed.results.records import Built, Finished, Measured, Paused, Record
from testbed.results.result import Engine, Phase, Result, Status
from testbed.results.run_folder import COLLECTOR_FILES, NEXT_HOPS, Output, extra_files
from testbed.scenario.load import load, with_event
from testbed.scenario.model import Scenario

if TYPE_CHECKING:
    from scapy.packet import Packet
    from scapy.plist import PacketList

    from testbed.lab.net import LabNet

Listener = Callable[[Record, Sequence[Phase]], None]
"""Hears each record, with the phases that are complete so far."""


@contextmanager
def _stops_deferred(wake: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Ctrl-C, and the other signals that end a run, take effect at the end of the block."""
    came: list[int] = []

    def note(number: int, _: object) -> None:
        came.append(number)
        wake()

    stops = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    try:
        with ExitStack() as afterwards:
            for number in stops if threading.current_thread() is threading.main_thread() else ():
                if callable(signal.getsignal(number)):
                    afterwards.callback(signal.signal, number, signal.signal(number, note))
            yield
    finally:
        if came:
            signal.raise_signal(came[0])


class Run:
    """Entering builds the lab, `play` replays the scenario, and leaving removes the lab.

    However the block is left, result.json holds the phases that were measured.
    """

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
        pause: Callable[[], None] | None = None,
    ) -> None:
        """With `hold` FRR keeps the routes that it refuses, so that vtysh can show them.

        `pause` is called between phases, unless an event with a time is to come. The lab waits.
        """
        self._pause, self._has_played = pause, False
        self.folder, self.saved, self._force, self._listener = Path(out), False, force, listener
        extras = ("pcap",) * pcap + ("logs",) * logs
        self._recording = Recording(scenario, sampled(scenario), hold, extras)
        self._stream: RecordStream | None = None
        self._net: LabNet | None = None
        self.programs: list[Program] = []
        self._turn = threading.RLock()  # the prompt and the live view may both apply events

    @property
    def scenario(self) -> Scenario:
        return self._recording.scenario

    @property
    def plan(self) -> Plan:
        return self._recording.plan

    @property
    def started_unix(self) -> float:
        return self._recording.started_unix

    def __enter__(self) -> Self:
        self._build()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._remove(error)

    def _require_fit(self) -> None:
        require_fit(self.plan)

    def _open(self, warm: bool = False) -> Seal:
        extras, started = self._recording.extras, self._recording.started_unix
        options = "pcap" in extras, "logs" in extras, warm, self.plan.hold, bool(self._pause)
        return Seal(self.plan.scenario, self.folder, started, *options)

    def _release(self, seal: Seal) -> None:
        seal.close()

    def _build(self) -> None:
        self._require_fit()
        files = extra_files(self._recording.extras, self.plan.links, self.plan.scenario.on_bird)
        files += [NEXT_HOPS] if self._recording.sample else []
        files += COLLECTOR_FILES if self.plan.feeds else ()
        try:
            # An interrupt in the middle would leave a seal that nobody stops and waits for.
            with _stops_deferred():
                output = Output(self.folder, self._force, files)
                self._recording.begin()
                self._stream = RecordStream(self._open(), output)
                self._save()  # so that a later run knows which files are this one's
            self._follow(until=Built)
        except BaseException as error:
            self._remove(error)
            raise

    def _remove(self, error: BaseException | None = None) -> None:
        (stream, self._stream), (net, self._net) = (self._stream, None), (self._net, None)
        if not stream:
            return
        with closing(stream.output), ExitStack() as afterwards:
            afterwards.callback(self._keep_what_was_measured, stream, error)
            self._release(stream.seal)
            stream.reader.join()
            for program in self.programs:
                program.stop()
            if net is not None:
                net.close()

    def _keep_what_was_measured(self, stream: RecordStream, error: BaseException | None) -> None:
        if (recording := self._recording).status != "running":
            return
        broken = isinstance(error, Exception)
        recording.status, recording.error = (
            ("broken", str(error)) if broken else ("interrupted", None)
        )
        for record in stream.rest():
            recording.take(record)
        try:
            recording.save(stream.output)
            self.saved = True
        except LabBroke as failure:
            recording.error = recording.error or str(failure)
            stream.output.salvage(recording.result())

    @property
    def _lab(self) -> RecordStream:
        if not self._stream:
            raise BadInput("the lab is not up; use the run in a `with` block")
        return self._stream

    def _save(self, status: Status | None = None) -> Result:
        result, self.saved = self._recording.save(self._lab.output, status), True
        return result

    def _follow(self, until: type[Record] | tuple[type[Record], ...]) -> Record:
        """A record that was half taken when a signal came would cost the result its phase."""
        while True:
            with _stops_deferred(self._lab.wake):
                while record := self._lab.next():
                    self._recording.take(record)
                    if isinstance(record, Built | Measured):
                        self._save()
                    self._listener(record, self._recording.phases.done)
                    if isinstance(record, until):
                        return record

    def play(self) -> Result:
        self._lab.seal.play()
        while isinstance(self._follow(until=(Paused, Finished)), Paused):
            if self._pause and not self._has_played:
                self._pause()
            self._lab.seal.play()
        self._has_played = True
        if (sample := self._recording.sample) and sample.lay_missing_links():
            return self._play_anew(
                Recording(self.scenario, sample, self.plan.hold, self._recording.extras)
            )
        self._recording.write_other_files(self.folder)
        result, self._recording.status = self._save("done"), "done"
        return result

    def _play_anew(self, recording: Recording) -> Result:
        running = [each for each in self.programs if each.is_running]
        self._remove()
        self._recording, self._force = recording, True
        self._build()
        result = self.play()
        for program in running:
            program.start_in(self.net)
        return result

    def apply(
        self, event: Mapping[str, Any], say: Callable[[str], None] = lambda _: None
    ) -> Result:
        """After `play`: one more event, written as in a scenario, which becomes one more phase.

        If the lab lacks what the event needs, it is built anew and all its events are replayed.
        """
        with self._turn:
            return self._apply(event, say)

    def _apply(self, event: Mapping[str, Any], say: Callable[[str], None]) -> Result:
        from testbed.lab.warm import can_extend  # it needs Mininet

        if (earlier := self._recording).status != "done" or not self._stream:
            raise BadInput("an event can be applied only to a lab that is up, and has been played")
        longer = with_event(self.scenario, event)
        recording = Recording(longer, sampled(longer), self.plan.hold, earlier.extras)
        if recording.sample or not can_extend(self.plan, recording.plan):
            require_fit(recording.plan)
            again = "; its programs then start again" * any(p.is_running for p in self.programs)
            say(f"the lab was not built for this event, so it is built and played anew{again}")
            return self._play_anew(recording)
        self.check()
        recording.take_over(earlier, self.folder)
        self._recording = recording
        self._lab.seal.submit(recording.plan.scenario, recording.started_unix)
        return self.play()

    def check(self) -> None:
        """Raises LabBroke if the lab has broken since it was played."""
        with self._turn:
            while self._lab.has_more:
                if record := self._lab.next():
                    self._recording.take(record)

    def result(self) -> Result:
        return self._recording.result()

    @property
    def net(self) -> "LabNet":
        """The lab as a Mininet network."""
        from testbed.lab.net import LabNet

        if self._net is None:
            seal, built = self._lab.seal, self._recording.built
            self._net = LabNet(self.plan, seal, built.host_pids if built else {}, self.apply)
        return self._net

    def command(self, asn: int | str, command: Sequence[str]) -> list[str]:
        """The command line that runs `command` inside an AS of this lab."""
        return self.net.of(asn).entering(command)

    def start(self, asn: int | str, command: Sequence[str], **options: Any) -> Program:
        """Starts a program in an AS, until the lab ends. The options are those of Popen.

        An AS that holds no prefix first announces one, which is a phase, so that answers return.
        """
        if isinstance(command, str) or not command:
            raise BadInput("give the command as a list of words, like ['sh', '-c', 'ping ...']")
        program = Program(self.net.of(asn).asn, command, options)
        if event := announcement_for(self.plan, program.router):
            self.apply(event)
        program.start_in(self.net)
        self.programs.append(program)
        return program

    def vtysh(self, asn: int | str, arguments: Sequence[str] = ()) -> list[str]:
        """The command line of a vtysh, or birdc, that shows this AS even if it shares daemons."""
        return self.net.of(asn).vtysh(arguments)

    def sniff(self, asn: int | str, timeout: float = 1, **options: Any) -> "PacketList":
        """The frames on all of an AS's links. The options are those of scapy's `sniff`."""
        return self.net.of(asn).sniff(timeout=timeout, **options)

    def send(self, asn: int | str, packets: "Packet | Iterable[Packet]") -> None:
        """IP packets, by the AS's routes. One that names no source has the AS's address."""
        self.net.of(asn).send(packets)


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
