"""What the model refuses to compute."""

from collections.abc import Iterator

from testbed.defences import Defence
from testbed.defences.registry import find
from testbed.inputs.errors import BadInput
from testbed.scenario.model import Scenario


def is_rule(name: str) -> bool:
    """Whether a defence is no more than a rule about routes."""
    kind = find(name)
    return kind is not None and kind.rule.__func__ is not Defence.rule.__func__  # type: ignore[attr-defined]


def _refusals(scenario: Scenario) -> Iterator[str]:
    for name in (name for name in scenario.defences if not is_rule(name)):
        yield f"defences.{name}: it talks, remembers or watches packets"
    for index, event in enumerate(scenario.events):
        if event.degrade:
            yield f"events[{index}].degrade: there are no packets"
    for index, expected in enumerate(scenario.expect):
        if expected.within is not None:
            yield f"expect[{index}].within: there are no times"
        if expected.alarms is not None:
            yield f"expect[{index}].alarms: alarms depend on the routes that pass meanwhile"


def require_computable(scenario: Scenario) -> None:
    if found := [f"the model cannot compute {each}" for each in _refusals(scenario)]:
        raise BadInput("\n".join([*found, "leave that out, or run it in the lab"]))
