"""From a file to a resolved scenario, or to errors that say where and why."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from testbed.errors import BadInput, quoted
from testbed.files import MIB, read_text
from testbed.scenario import document
from testbed.scenario.model import Scenario
from testbed.scenario.references import mistakes
from testbed.scenario.resolve import resolve
from testbed.values import Mistake

SIZE_LIMIT = 4 * MIB
RESULT_SIZE_LIMIT = 512 * MIB
MOST_ERRORS = 10

_MESSAGES = {
    "model_type": "expected keys with values, like {{key: value}}, not {input}",
    "dict_type": "expected keys with values, like {{key: value}}, not {input}",
    "tuple_type": "expected a list, in [ ] or with a - before each item, not {input}",
    "string_type": "expected text, not {input}",
    "int_type": "expected a whole number, not {input}",
    "int_parsing": "expected a whole number, not {input}",
    "bool_type": "expected true or false, not {input}",
    "bool_parsing": "expected true or false, not {input}",
    "literal_error": "{input} is not known; use {expected}",
    "enum": "{input} is not known; use {expected}",
    "too_short": "the list is empty; give at least one item",
    "too_long": "the list is longer than the limit of {max_length} items",
    "string_too_long": "the text is longer than the limit of {max_length} characters",
    "greater_than_equal": "{input} is too small; the least is {ge}",
    "less_than_equal": "{input} is over the limit of {le}",
}


def load(path: Path | str) -> Scenario:
    """Read a scenario file, or the scenario that a result.json records."""
    path = Path(path)
    return loads(
        _recorded(path) if path.name == "result.json" else read_text(path, SIZE_LIMIT), path
    )


def loads(text: str, path: Path = Path("scenario.yaml")) -> Scenario:
    """Read a scenario's text. `path` names it in errors, and anchors its topology file."""
    root = document.parse(text, path)
    found: Sequence[Mistake]
    try:
        scenario = resolve(Scenario.model_validate(root.plain()), path.parent)
        found = mistakes(scenario)
        if not found:
            return scenario
    except ValidationError as error:
        found = _translate(error)
    except Mistake as mistake:
        found = [mistake]
    lines = []
    for each in found[:MOST_ERRORS]:
        line, where = root.locate(each.place)
        lines.append(f"{path}:{line}: {where + ': ' if where else ''}{each}")
    if len(found) > MOST_ERRORS:
        lines.append(f"... and {len(found) - MOST_ERRORS} more")
    raise BadInput("\n".join(lines))


def _recorded(path: Path) -> str:
    text = read_text(path, RESULT_SIZE_LIMIT)
    try:
        return json.dumps(json.loads(text)["scenario"])
    except (ValueError, LookupError, TypeError, RecursionError):
        raise BadInput(f"{path}: not a result of a run; give a scenario another name") from None


def _translate(error: ValidationError) -> list[Mistake]:
    details = error.errors(include_url=False)
    # A list whose only item is wrong is also reported as too short, which would mislead.
    return [_mistake(d) for d in details if d["type"] != "too_short" or not d["input"]]


def _mistake(detail: Mapping[str, Any]) -> Mistake:
    place, context = detail["loc"], detail.get("ctx", {})
    if detail["type"] == "missing":
        return Mistake(f"the key {place[-1]} is missing; add it", *place[:-1])
    if cause := context.get("error"):
        return Mistake(str(cause), *place, *getattr(cause, "place", ()))
    if template := _MESSAGES.get(detail["type"]):
        return Mistake(template.format(input=quoted(detail["input"]), **context), *place)
    return Mistake(detail["msg"], *place)
