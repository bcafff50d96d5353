"""`testbed list` and `testbed schema`."""

import json
from enum import StrEnum
from typing import Annotated

import typer

from testbed.cli.files import Force, Out, deliver, refuse_existing


class Format(StrEnum):
    scenario = "scenario"
    result = "result"
    events = "events"


def _section(title: str, entries: dict[str, str]) -> str:
    width = max(map(len, entries))
    return "\n".join([title, *(f"  {name:<{width}}  {about}" for name, about in entries.items())])


def list_() -> None:
    """Show the scenarios that ship, and the defences that are installed."""
    from testbed.defences import registry
    from testbed.inputs.shipped import shipped_scenarios
    from testbed.scenario import document

    scenarios = {
        name: document.parse(path.read_text(encoding="utf-8"), path).plain()["name"]
        for name, path in shipped_scenarios().items()
    }
    defences = {
        name: registry.summary(kind) if isinstance(kind, type) else f"cannot be loaded: {kind!r}"
        for name, kind in registry.all_kinds().items()
    }
    print(_section("Scenarios, for `testbed run NAME`:", scenarios), end="\n\n")
    print(_section("Defences, for `defences: {NAME: {ases: all}}`:", defences))


def schema(
    of: Annotated[Format, typer.Argument(metavar="[scenario|result|events]")] = Format.scenario,
    out: Out = None,
    force: Force = False,
) -> None:
    """Write the JSON Schema of scenarios, for an editor, or of result.json or events.jsonl."""
    from testbed.inputs.described import Described
    from testbed.results.records import RECORDS
    from testbed.results.result import Result
    from testbed.scenario.schema import scenario_schema

    refuse_existing(out, force)
    stored = {Format.result: Result.model_json_schema, Format.events: RECORDS.json_schema}
    made = stored[of](schema_generator=Described) if of in stored else scenario_schema()
    deliver(json.dumps(made, indent=2) + "\n", out)
