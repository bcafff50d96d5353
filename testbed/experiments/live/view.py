"""A run as the live view shows it, paces it, and applies events to it."""

import queue
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count
from typing import Any

from testbed.bgp.sites import one_router
from testbed.collectors.feeds import ris_message
from testbed.experiments.live.server import Server
from testbed.experiments.recording import heard_in
from testbed.experiments.run import Run
from testbed.inputs.errors import BadInput, Failure, UnfitHost
from testbed.report import live_page
from testbed.report.run_page import run_page
from testbed.report.words import spelled
from testbed.results.records import Began, Built, Collected, Measured, Record
from testbed.results.result import Phase
from testbed.scenario.events import KINDS
from testbed.scenario.load import typed_event
from testbed.scenario.real import in_real_terms

PHASE_S = 7.0  # of which the page takes four to play the routes' spread
FIRST_VIEWER_S = 120.0
LOOK_S = 0.1


class LiveView:
    """Give its `hear` and `pause` to a Run, and then enter `showing`."""

    _run: Run
    _server: Server

    def __init__(self) -> None:
        self.has_collector = self._is_repeating = False
        self._page, self._phases = live_page.BUILDING, tuple[Phase, ...]()
        self._orders = queue.SimpleQueue[tuple[dict[str, Any], Future[None]]]()
        self._first_viewed = time.monotonic() + FIRST_VIEWER_S  # unless someone comes sooner
        self._numbers, self._closing = count(), threading.Event()
        self._status = {"doing": "", "paused": False, "playing": True}

    @contextmanager
    def showing(self, run: Run, port: int | None, say: Callable[[str], None]) -> Iterator[None]:
        self._run, self.has_collector = run, bool(run.scenario.collector)
        self._server = Server(self, port)
        with self._server.running():
            say(f"live view: {(url := self._server.url)}")
            if self.has_collector:
                say(f"RIS Live: {url.replace('http', 'ws', 1)}v1/ws/")
            if run.scenario.events:
                say(f"The events begin when it is opened, or after {FIRST_VIEWER_S:.0f} s.")
            yield

    def _tell(self, **changed: Any) -> None:
        self._status |= changed
        self._server.show("status", self._status)

    def refresh(self) -> None:
        page, scenario = run_page(self._run.folder), self._run.plan.scenario
        self._page = live_page.render(page)
        self._server.show("shown", live_page.state(page, scenario))
        self._tell(doing="")

    # For the run.

    def hear(self, record: Record, phases: Sequence[Phase]) -> None:
        """A lab that is built anew plays the known phases again, which nobody is told twice."""
        if isinstance(record, Built):
            self._is_repeating = bool(self._phases)
        elif isinstance(record, Collected) and not self._is_repeating:
            for update in heard_in(record, self._run.plan, self._run.started_unix):
                self._server.publish(ris_message(next(self._numbers), update))
        elif isinstance(record, Began):
            self._is_repeating = record.phases[-1] < len(self._phases)
            self._tell(doing=f"Playing: {self._run.scenario.phase_names[record.phases[-1]]}")
        elif isinstance(record, Measured) and len(phases) > len(self._phases):
            self._phases = tuple(phases)
            self.refresh()

    def pause(self) -> None:
        """Until the last phase has been seen, or the user wants an event of their own."""
        since = time.monotonic()
        self._tell(doing=f"Next: {self._run.scenario.phase_names[len(self._phases)]}")
        while self._orders.empty():
            seen_from = max(since, self._first_viewed)
            if not self._status["paused"] and time.monotonic() > seen_from + PHASE_S:
                return
            time.sleep(LOOK_S)

    def serve(self, changed: Callable[[], None]) -> None:
        """Once the scenario is played: applies the page's events, until Ctrl-C between two."""
        self._tell(playing=False)
        while not self._closing.is_set():
            try:
                self._run.check()
                event, done = self._orders.get(timeout=LOOK_S)
            except queue.Empty:
                continue
            except KeyboardInterrupt:
                return
            self._apply(event, done, changed)

    def _apply(
        self, event: dict[str, Any], done: Future[None], changed: Callable[[], None]
    ) -> None:
        try:
            self._run.apply(event, lambda said: self._tell(doing=said))
        except Failure as failure:
            done.set_exception(BadInput(str(failure)))
            if not isinstance(failure, BadInput | UnfitHost):
                raise
        else:
            done.set_result(None)
            changed()

    @contextmanager
    def serving(self, changed: Callable[[], None]) -> Iterator[None]:
        """Likewise beside the prompt."""
        with ThreadPoolExecutor(1) as thread:
            served = thread.submit(self.serve, changed)
            try:
                yield
            finally:
                self._closing.set()
                served.result()

    # For the server, in its thread.

    def page(self) -> str:
        return self._page

    def routes(self, phase: str, router: str) -> dict[str, str]:
        """The best path to each prefix."""
        if not (its := {str(n): each for n, each in enumerate(self._phases)}.get(phase)):
            raise BadInput("there is no such phase")
        scenario, table = self._run.scenario, its.routes[one_router(router, its.routes, "the lab")]
        return {
            in_real_terms(scenario.real, p): spelled(path, scenario.as_sets)
            for p, path in table.items()
        }

    def submit(self, line: str) -> Future[None]:
        if not (event := typed_event(" ".join(line.split()))):
            raise BadInput(f"write an event like stop: {{by: 666}}, with one of {', '.join(KINDS)}")
        self._orders.put((event, done := Future[None]()))
        return done

    def set_paused(self, paused: bool) -> None:
        self._tell(paused=paused)

    def note_viewer(self) -> None:
        self._first_viewed = min(self._first_viewed, time.monotonic())
