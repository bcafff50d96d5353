"""A model sweep's trials beside their replays on real routers."""

from collections.abc import Mapping, Sequence

from testbed.defences.base.findings import Finding
from testbed.results.result import Result
from testbed.results.sweep_tables import Row, measures

_COLUMNS = "model_share", "lab_share", "low", "high", "ases", "agreed", "convergence_s", "error"


def _measured(result: Result) -> Row:
    """Of the last phase; but an AS has agreed only if it did so in every phase."""
    last, beside = result.phases[-1], [phase.against_model for phase in result.phases]
    share = measures(last)["fooled_share"]
    whole = last.tally.estimate if last.tally else None
    estimates = [whole] if whole else last.estimate.values()
    row = {
        "lab_share": share,
        "low": min((each.low for each in estimates), default=None),
        "high": max((each.high for each in estimates), default=None),
    }
    if not all(beside):
        return row | {"error": "a phase did not converge, so it was not compared"}
    agreed, ases = result.agreed_with_model
    return row | {"ases": ases, "agreed": agreed, "convergence_s": last.convergence_s}


def replays(rows: Sequence[Row], results: Mapping[int, Result | str]) -> dict[int, Row]:
    """By trial."""
    return {
        row["trial"]: row
        | {"model_share": row["fooled_share"]}
        | ({"error": result} if isinstance(result, str) else _measured(result))
        for row in rows
        if row.get("last") and (result := results.get(row["trial"]))
    }


def unconfirmed(found: Mapping[int, Row]) -> list[int]:
    return [n for n, row in found.items() if "error" in row or row["agreed"] < row["ases"]]


def in_a_sentence(found: Mapping[int, Row]) -> str:
    agreed, failed = len(found) - len(unconfirmed(found)), sum("error" in r for r in found.values())
    said = f"Real routers agreed with the model for every AS in {agreed} of {len(found)} replays"
    return f"{said}; {failed} could not be compared." if failed else f"{said}."


def table(found: Mapping[int, Row], varied: Sequence[str]) -> Finding:
    several = [key for key in varied if len({row[key] for row in found.values()}) > 1]
    columns = ["trial", *several, *_COLUMNS]
    rows = [[row.get(key) for key in columns] for row in found.values()]
    remark = (
        f"{in_a_sentence(found)} The lab's share is of its sample, with a random one's interval."
    )
    return Finding("confirmed", "Trials replayed on FRR", columns, rows, remark)
