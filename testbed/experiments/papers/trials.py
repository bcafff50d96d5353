"""Running an experiment's scenarios, and setting what they show beside a paper's claims."""

import math
import threading
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from testbed.bgp.relationships import Role
from testbed.defences.base.findings import Finding
from testbed.experiments.run import Run
from testbed.inputs.errors import LabBroke
from testbed.lab.system.processes import cpu_count
from testbed.results.intervals import mean_interval, share_interval
from testbed.results.result import Result
from testbed.scenario.model import Scenario
from testbed.topology.graph import Edge

MOST_AT_ONCE = 4
UNLIMITED = 1_000_000  # a population so large that an interval is the binomial one

K = TypeVar("K", bound=tuple[Any, ...])


class Claim(NamedTuple):
    """One row of the claims table."""

    claim: str
    theirs: str
    setting: str
    ours: str
    holds: bool | None  # None: the interval leaves it open, or the paper has not said


Output = Finding | Claim


@dataclass(frozen=True)
class Mean:
    """With its 95% interval, which a single value does not have."""

    value: float
    low: float | None
    high: float | None

    @classmethod
    def of(
        cls, values: Iterable[float], least: float = -math.inf, most: float = math.inf
    ) -> "Mean":
        value, low, high = mean_interval(values, least=least)
        return cls(math.nan if value is None else value, low, high and min(high, most))

    @classmethod
    def share(cls, found: int, tried: int) -> "Mean":
        return cls(found / tried, *share_interval(found, tried, UNLIMITED)) if tried else cls.of(())

    def __format__(self, form: str) -> str:
        ends = "" if self.low is None else f" ({self.low:{form}} to {self.high:{form}})"
        return "no value" if math.isnan(self.value) else f"{self.value:{form}}{ends}"

    def cells(self, digits: int) -> list[float | None]:
        ends = None if math.isnan(self.value) else self.value, self.low, self.high
        return [None if each is None else round(each, digits) for each in ends]

    def exceeds(self, level: float) -> bool | None:
        if self.low is None or self.high is None or self.low <= level <= self.high:
            return None
        return self.low > level


def topology(caida: Path | None, size: int) -> dict[str, Any]:
    """A cut of the file, or without one a BA graph."""
    if caida:
        return {"file": str(caida.absolute()), "size": size}
    return {"generator": "barabasi-albert", "size": size}


def listed(edges: Iterable[Edge]) -> dict[str, Any]:
    """As a scenario's topology."""
    keys, found = {Role.CUSTOMER: "provider_customer", Role.PLAIN: "links"}, dict[str, Any]()
    for a, b, role in edges:
        found.setdefault(keys[role], []).append((a, b))
    return found


@dataclass(frozen=True)
class Labs:
    """Their times are on the lab's clock, so several can run at once."""

    folder: Path
    force: bool
    progress: Callable[[str], None]

    def folder_of(self, key: tuple[Any, ...]) -> Path:
        return self.folder / "-".join(" ".join(map(str, key)).lower().replace(",", "").split())

    def play(self, scenarios: Mapping[K, Scenario], to_rest: bool = True) -> dict[K, Result]:
        """A key names the run's folder. `to_rest`: a start that does not converge is a failure."""
        given_up, preparing = threading.Event(), threading.Lock()

        def go_on(*_: object) -> None:
            if given_up.is_set():
                raise KeyboardInterrupt

        def play(key: K) -> Result:
            with preparing:  # which may run the model
                go_on()
                self.progress(name := (folder := self.folder_of(key)).name)
                run = Run(scenarios[key], folder, force=self.force, listener=go_on)
            with run:
                result = run.play()
            if result.error:
                raise LabBroke(f"the run {name} has failed: {result.error}")
            if to_rest and (not result.phases[0].converged or result.phases[0].sessions_down):
                raise LabBroke(f"the run {name} did not converge with all its sessions up")
            return result

        with ThreadPoolExecutor(min(cpu_count(), MOST_AT_ONCE)) as threads:
            try:
                return dict(zip(scenarios, threads.map(play, scenarios), strict=True))
            finally:
                given_up.set()


def curves(means: Mapping[tuple[str, Any], Mean]) -> dict[str, Any]:
    """The `lines` and `intervals` of a Plot, from means by line and x."""
    lines, intervals = dict[str, list[Any]](), dict[str, list[Any]]()
    for (line, x), mean in means.items():
        lines.setdefault(line, []).append((x, mean.value))
        if mean.low is not None:
            intervals.setdefault(line, []).append((x, mean.low, mean.high))
    return {"lines": lines, "intervals": intervals}
