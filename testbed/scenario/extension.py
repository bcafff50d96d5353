"""A scenario with one more event at its end."""

import re
from collections.abc import Mapping
from typing import Any

from testbed.bgp.addresses import address_in, in_order
from testbed.inputs.errors import BadInput
from testbed.scenario.load import build
from testbed.scenario.model import Scenario
from testbed.scenario.resolve import worth_watching


def with_event(scenario: Scenario, event: Mapping[str, Any]) -> Scenario:
    """A prefix of the event in which no address is watched gets one."""
    if timed := event.keys() & {"at", "together"}:
        raise BadInput(f"{min(timed)}: this event comes now, and by itself")
    data = scenario.as_data()
    data["events"] = [*data.get("events", ()), event]
    expected = zip(data.get("expect", ()), scenario.expect, strict=True)
    data["expect"] = [its | {"phase": scenario.phase_of(each)} for its, each in expected]
    try:
        # The event may call for more time or more probes than the scenario was given.
        had = {key: data["settings"].pop(key) for key in ("timeout", "probes")}
        longer = build(**data)
        for key in had:
            more = getattr(longer.settings, key) > getattr(scenario.settings, key)
            data["settings"] |= {} if more else {key: had[key]}
        watch, known = list(longer.watch or ()), in_order(set(longer.prefixes()))
        touched = dict.fromkeys(worth_watching(longer.events[-1:], known))
        unwatched = (p for p in touched if not any(a in p for a in watch))
        return build(**data | {"watch": watch + [address_in(p, known) for p in unwatched]})
    except BadInput as error:
        raise BadInput(re.sub(r"(?m)^events\[\d+\][.:] ?", "", str(error))) from None
