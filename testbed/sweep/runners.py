"""Where trials run: one after another here, or on a dask.distributed cluster."""

from collections.abc import Generator, Mapping
from contextlib import closing
from typing import Any

from testbed.errors import BadInput, LabBroke, UnfitHost
from testbed.sweep.trial import Outcome, Reuse, Trials, run_on_worker

CONNECT_TIMEOUT_S = 10

Scenarios = Mapping[int, dict[str, Any]]


def run_here(scenarios: Scenarios, reuse: Reuse) -> Generator[tuple[int, Outcome], None, None]:
    with closing(Trials()) as trials:
        for number, scenario in scenarios.items():
            yield number, trials.run(scenario, reuse)


def run_on_cluster(
    scenarios: Scenarios, reuse: Reuse, address: str
) -> Generator[tuple[int, Outcome], None, None]:
    """The scheduler gives the trial of a worker that dies to another."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise UnfitHost("--scheduler needs dask: pip install distributed") from None
    try:
        client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BadInput(f"--scheduler: cannot reach {address}: {error}") from None
    with client:
        numbers = {
            client.submit(run_on_worker, scenario, reuse, pure=False, priority=-turn): number
            for turn, (number, scenario) in enumerate(scenarios.items())
        }
        for future in as_completed(list(numbers), loop=client.loop):
            number = numbers.pop(future)
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = Outcome({}, "each worker that took this trial died")
            except UnfitHost:
                raise
            except Exception as error:
                raise LabBroke(f"the cluster failed: {error!r}; run again to go on") from None
            future.release()
            yield number, outcome
