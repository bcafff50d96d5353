"""Where the model's trials run: on all the cores here, or on a cluster."""

import json
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing import parent_process

from testbed.experiments.computed import compute
from testbed.experiments.sweeps.cluster import cluster
from testbed.experiments.sweeps.running import Outcomes, Say, Scenarios
from testbed.inputs.errors import Failure
from testbed.inputs.files import MIB
from testbed.results.run_folder import RESULT
from testbed.results.sweep_folder import TrialFiles
from testbed.scenario.load import restored

AT_ONCE = 4


def _trial(written: str) -> TrialFiles:
    try:
        result = compute(restored(json.loads(written)), counts_only=True)
    except Failure as failure:
        return TrialFiles({}, str(failure))
    return TrialFiles({RESULT: result.model_dump_json().encode() + b"\n"}, None)


def _follow_parent() -> None:
    """Ctrl-C is the sweep's to handle, and a worker must not outlive one that is killed."""

    def wait() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()


def compute_here(scenarios: Scenarios) -> Outcomes:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # Once it has freed so large a block, glibc keeps smaller ones, which spares many page faults.
    bytes(30 * MIB)
    texts = map(json.dumps, scenarios.values())
    if (workers := min(cores or 1, len(scenarios) // AT_ONCE)) < 2:
        yield from zip(scenarios, map(_trial, texts), strict=True)
        return
    pool = ProcessPoolExecutor(workers, initializer=_follow_parent)
    try:
        yield from zip(scenarios, pool.map(_trial, texts, chunksize=AT_ONCE), strict=True)
    except BrokenProcessPool:
        raise Failure(
            "a process of the model died, perhaps for memory; run again to go on"
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def compute_on_cluster(scenarios: Scenarios, address: str, say: Say) -> Outcomes:
    with cluster(address, scenarios.values()) as client:
        from distributed import as_completed

        if not client.nthreads():
            say("the cluster has no workers; waiting for one to join")
        futures = client.map(_trial, list(map(json.dumps, scenarios.values())), pure=False)
        numbers = dict(zip(futures, scenarios, strict=True))
        for future, outcome in as_completed(futures, loop=client.loop, with_results=True):
            yield numbers[future], outcome
