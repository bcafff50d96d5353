"""What a defence is given to draw its part of a report."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from testbed.findings import Finding

MOST_LINES = 6


@dataclass(frozen=True)
class Account:
    facts: Mapping[str, Any]  # its part of result.json
    options: Mapping[str, Any]  # as the resolved scenario has them
    alarms: Sequence[Mapping[str, Any]]  # its own, each with its `phase`
    moments: Mapping[str, float]  # when each phase began, on the run's clock


def listed(ases: Iterable[object]) -> str:
    return " ".join(map(str, ases))


def costs(account: Account) -> Finding:
    """The table of what `tally` has counted."""
    total = account.facts.get("total", {})
    rows = [[each["phase"], *map(each.get, total)] for each in account.facts.get("per_phase", ())]
    columns = ["phase", *(key.replace("_", " ") for key in total)]
    return Finding("counts", "Counts in each phase", columns, rows)
