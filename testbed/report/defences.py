"""What each defence did and cost, for the terminal and the report."""

from collections import Counter
from collections.abc import Iterator, Mapping

from testbed.defences.base.findings import Cell, Finding
from testbed.defences.base.parts import reports
from testbed.defences.base.results import DefenceResult
from testbed.defences.registry import find
from testbed.results.result import Phase, Result

MOST_MOMENTS = 30


def moments(phases: Mapping[int, Phase]) -> dict[str, float]:
    few = list(phases.items())[:: 1 + len(phases) // MOST_MOMENTS]
    return {str(number): phase.began_s or 0.0 for number, phase in few}


def part_of(name: str, result: Result) -> DefenceResult:
    own = [
        alarm.model_dump() | {"phase": number}
        for number, phase in result.measured.items()
        for alarm in phase.alarms
        if alarm.defence == name
    ]
    facts, options = result.defences[name], result.scenario["defences"][name]
    return DefenceResult(facts, options, own, moments(result.measured))


def in_short(result: Result) -> Iterator[tuple[str, str]]:
    """By defence, for those that say what they did."""
    for name in result.defences if result.engine == "lab" else ():
        try:
            said = " ".join(reports(find(name)).in_short(part_of(name, result)))
        except Exception as error:  # an outside defence's fault must not cost the report
            said = f"It could not say what it did: {error!r}"
        yield from [(name, said)] if said else ()


def _row(name: str, result: Result) -> list[Cell]:
    phases = result.measured.values()
    refused = {route for phase in phases for route in phase.refused or () if route.defence == name}
    alarms = [
        (n, a) for n, phase in result.measured.items() for a in phase.alarms if a.defence == name
    ]
    first = min(((n, alarm.at_s) for n, alarm in alarms if not alarm.false), default=None)
    row: list[Cell] = [name, len(result.defences[name]["ases"]), len(refused)]
    row += [f"{first[1]:.2f} s into phase {first[0]}" if first else "none"]
    row += [sum(bool(alarm.false) for _, alarm in alarms)]
    if not any(name in phase.costs for phase in phases):
        return row
    cost = sum((Counter(phase.costs[name].model_dump()) for phase in phases), Counter[str]())
    sizes = [cost[key] for key in ("message_bytes", "attribute_bytes", "test_bytes")]
    return row + [f"{n:,}" for n in (cost["messages"], cost["test_packets"], sum(sizes), sizes[1])]


def costs_table(result: Result) -> Finding:
    columns = ["defence", "ASes", "routes refused", "first alarm", "false alarms", "messages"]
    columns += ["test packets", "bytes on the wire", "of those, in UPDATEs"]
    remark = (
        "Over the whole run. The bytes are those of a defence's own messages, without TCP's "
        "headers; of its test packets; and of the attributes that it adds to UPDATEs."
    )
    rows = [_row(name, result) for name in result.defences]
    return Finding("costs", "What each defence did and cost", columns, rows, remark)
