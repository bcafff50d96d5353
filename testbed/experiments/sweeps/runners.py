"""Where trials run: one after another here, or on a dask.distributed cluster."""

import json
import queue
import time
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import Any

from testbed.experiments.sweeps.cluster import CONNECT_TIMEOUT_S, cluster, on_worker
from testbed.experiments.sweeps.running import Outcomes, Reuse, Say, Scenarios
from testbed.experiments.sweeps.trial import MachineBusy, Trials, run_on_worker
from testbed.results.sweep_folder import TrialFiles

RETRY_S, LONGEST_RETRY_S = 0.25, 8.0
PATIENCE_S, REMINDER_S = 2.0, 60.0
MOST_DEATHS = 3


class _Wait:
    """Says what a sweep waits for, once that has lasted a while, and then now and again."""

    def __init__(self, say: Say) -> None:
        self._say, self._due = say, time.monotonic() + PATIENCE_S

    def goes_on(self, cause: str) -> None:
        if time.monotonic() > self._due:
            self._due = time.monotonic() + REMINDER_S
            self._say(cause)


def _behind(busy: MachineBusy) -> str:
    return f"waiting for {busy} to end, as a machine runs one at a time"


def run_here(scenarios: Scenarios, reuse: Reuse, say: Say = lambda _: None) -> Outcomes:
    with closing(Trials()) as trials:
        for number, scenario in scenarios.items():
            wait = _Wait(say)
            while True:
                try:
                    yield number, trials.run(scenario, reuse)
                    break
                except MachineBusy as busy:
                    wait.goes_on(_behind(busy))
                    time.sleep(RETRY_S)


class _Dispatcher:
    """Gives a worker one trial at a time, however many threads it has.

    A worker whose machine is busy hands its trial back at once, so none waits behind another.
    """

    def __init__(self, client: Any, scenarios: Scenarios, reuse: Reuse) -> None:
        self._client, self._scenarios, self._reuse = client, scenarios, reuse
        self._run = on_worker(run_on_worker)
        self._waiting = deque(scenarios)
        self._given: dict[str, tuple[int, Any]] = {}  # by worker: the trial, and its future
        self._busy: dict[str, tuple[float, float, MachineBusy]] = {}  # until when, and how long
        self._deaths: Counter[int] = Counter()
        self._news: queue.SimpleQueue[object] = queue.SimpleQueue()

    def outcomes(self, say: Say) -> Iterator[tuple[int, TrialFiles]]:
        wait, demand = _Wait(say), None
        while self._waiting or self._given:
            workers = self._client.nthreads()
            for worker, (number, future) in list(self._given.items()):
                if future.done() or worker not in workers:
                    del self._given[worker]
                    if outcome := self._take(worker, number, future):
                        yield number, outcome
            if not workers:
                demand = demand or self._client.submit(int)  # an adaptive cluster grows for it
                wait.goes_on("the cluster has no workers; waiting for one to join")
            elif self._given.keys() - self._busy.keys():
                wait = _Wait(say)
            elif not self._given and (busy := [self._busy[w] for w in workers if w in self._busy]):
                wait.goes_on(_behind(busy[0][2]))
            for worker in workers:
                self._give(worker)
            with suppress(queue.Empty):
                self._news.get(timeout=1.0 if self._waiting or self._given else 0)

    def _give(self, worker: str) -> None:
        resting = worker in self._busy and time.monotonic() < self._busy[worker][0]
        if self._waiting and worker not in self._given and not resting:
            number = self._waiting.popleft()
            arguments = json.dumps(self._scenarios[number]), self._reuse.name
            future = self._client.submit(self._run, *arguments, pure=False, workers=[worker])
            future.add_done_callback(self._news.put)
            self._given[worker] = number, future

    def _take(self, worker: str, number: int, future: Any) -> TrialFiles | None:
        """None if the trial has to wait for another turn."""
        from distributed import KilledWorker

        answer = None
        # A result that has died with its worker would never come.
        with suppress(KilledWorker, TimeoutError):
            answer = future.result(timeout=CONNECT_TIMEOUT_S) if future.done() else None
        future.cancel()
        _, pause, _ = self._busy.pop(worker, (0, RETRY_S, None))
        if isinstance(answer, TrialFiles):
            return answer
        if isinstance(answer, MachineBusy):
            self._busy[worker] = time.monotonic() + pause, min(2 * pause, LONGEST_RETRY_S), answer
        else:
            self._deaths[number] += 1
            if self._deaths[number] == MOST_DEATHS:
                return TrialFiles({}, "each worker that took this trial died")
        self._waiting.appendleft(number)
        return None


def run_on_cluster(
    scenarios: Scenarios, reuse: Reuse, address: str, say: Say = lambda _: None
) -> Outcomes:
    with cluster(address, scenarios.values()) as client:
        yield from _Dispatcher(client, scenarios, reuse).outcomes(say)
