"""Where the model's trials run: on all the cores here, or on a cluster."""

import json
import os
import signal
import threading
from collections import deque
from collections.abc import Iterable
from concurrent.futures import Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from itertools import islice
from multiprocessing import active_children, parent_process
from multiprocessing.process import BaseProcess

from testbed.experiments.computed import compute
from testbed.experiments.sweeps.cluster import cluster, on_worker
from testbed.experiments.sweeps.running import Outcomes, Say, Scenarios
from testbed.inputs.errors import Failure
from testbed.inputs.files import MIB
from testbed.lab.system.processes import is_stopped
from testbed.results.run_folder import RESULT
from testbed.results.sweep_folder import TrialFiles
from testbed.scenario.load import restored

AT_ONCE = 4
LOOK_S = 1.0


def _trial(written: str) -> TrialFiles:
    try:
        result = compute(restored(json.loads(written)), counts_only=True)
    except Failure as failure:
        return TrialFiles({}, str(failure))
    return TrialFiles({RESULT: result.model_dump_json().encode() + b"\n"}, None)


def _trials(written: list[str]) -> list[TrialFiles]:
    return [*map(_trial, written)]


def _result(future: Future[list[TrialFiles]], workers: Iterable[BaseProcess]) -> list[TrialFiles]:
    """A worker is frozen if it is stopped at two looks, since a whole job may be just resuming."""
    stopped: set[int] = set()
    while not wait([future], LOOK_S).done:
        before, stopped = stopped, {w.pid for w in workers if w.pid and is_stopped(w.pid)}
        if frozen := before & stopped:
            raise Failure(
                f"process {min(frozen)} of the model has been stopped by a signal; "
                "run again to go on"
            )
    return future.result()


def _follow_parent() -> None:
    """Ctrl-C is the sweep's to handle, and a worker must not outlive one that is killed."""

    def outlive_nobody() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=outlive_nobody, daemon=True).start()


def compute_here(scenarios: Scenarios) -> Outcomes:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # Once it has freed so large a block, glibc keeps smaller ones, which spares many page faults.
    bytes(30 * MIB)
    texts = map(json.dumps, scenarios.values())
    if (workers := min(cores or 1, len(scenarios) // AT_ONCE)) < 2:
        yield from zip(scenarios, map(_trial, texts), strict=True)
        return
    others = set(active_children())
    pool = ProcessPoolExecutor(workers, initializer=_follow_parent)
    try:
        batches = iter(lambda: list(islice(texts, AT_ONCE)), [])
        waiting = deque(pool.submit(_trials, batch) for batch in batches)
        processes = set(active_children()) - others
        outcomes = (o for _ in range(len(waiting)) for o in _result(waiting.popleft(), processes))
        yield from zip(scenarios, outcomes, strict=True)
    except BrokenProcessPool:
        raise Failure(
            "a process of the model died, perhaps for memory; run again to go on"
        ) from None
    finally:
        for process in set(active_children()) - others:
            process.kill()  # one that is stopped would never end by itself
        pool.shutdown(cancel_futures=True)


def compute_on_cluster(scenarios: Scenarios, address: str, say: Say) -> Outcomes:
    with cluster(address, scenarios.values()) as client:
        from distributed import as_completed

        if not client.nthreads():
            say("the cluster has no workers; waiting for one to join")
        futures = client.map(on_worker(_trial), [*map(json.dumps, scenarios.values())], pure=False)
        numbers = dict(zip(futures, scenarios, strict=True))
        for future, outcome in as_completed(futures, loop=client.loop, with_results=True):
            yield numbers[future], outcome
