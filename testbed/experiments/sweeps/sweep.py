"""Running the trials that a folder does not have yet."""

import json
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from pathlib import Path

from testbed.experiments.sweeps.runners import Scenarios, run_here, run_on_cluster
from testbed.experiments.sweeps.trial import Reuse
from testbed.report.words import counted, span
from testbed.results.result import Result
from testbed.results.sweep_folder import Store, Trial


def _by_topology(scenarios: Scenarios) -> Scenarios:
    groups: dict[str, list[int]] = {}
    for number, scenario in scenarios.items():
        groups.setdefault(json.dumps(scenario["topology"]), []).append(number)
    return {number: scenarios[number] for group in groups.values() for number in group}


def carry_out(
    trials: Sequence[Trial],
    folder: Path,
    force: bool = False,
    scheduler: str | None = None,
    say: Callable[[str], None] = lambda _: None,
    reuse: Reuse = Reuse.START,
) -> Iterator[tuple[int, Trial, Result | str]]:
    """Each trial, numbered from 1, with its result or with why it failed."""
    numbered = dict(enumerate(trials, start=1))
    with closing(Store(folder, trials, force)) as store:
        waiting = {n: trial.scenario for n, trial in numbered.items() if not store.has(n)}
        earlier, began = len(trials) - len(waiting), time.monotonic()
        say(
            counted(len(trials), "trial") + (f", {earlier} of them done earlier" if earlier else "")
        )
        turns = waiting if reuse is Reuse.NOTHING else _by_topology(waiting)
        outcomes = (
            run_on_cluster(turns, reuse, scheduler, say)
            if scheduler and turns
            else run_here(turns, reuse, say)
        )
        with closing(outcomes):
            for done, (number, outcome) in enumerate(outcomes, start=1):
                store.add(number, outcome)
                left = (time.monotonic() - began) / done * (len(waiting) - done)
                news = [
                    f"{earlier + done}/{len(trials)} done, {span(left)} left",
                    *outcome.remarks,
                ]
                if outcome.error:
                    news.append(f"trial {number} failed: {outcome.error.splitlines()[0]}")
                say("; ".join(news))
        for number, trial in numbered.items():
            yield number, trial, store.read(number)
