"""Wrong values in what a user wrote, with the place of each."""

import re
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from testbed.inputs.errors import quoted

_MESSAGES = {
    "model_type": "expected keys with values, like {{key: value}}, not {input}",
    "dict_type": "expected keys with values, like {{key: value}}, not {input}",
    "tuple_type": "expected a list, in [ ] or with a - before each item, not {input}",
    "string_type": "expected text, not {input}",
    "int_type": "expected a whole number, not {input}",
    "int_parsing": "expected a whole number, not {input}",
    "float_type": "expected a number, not {input}",
    "float_parsing": "expected a number, not {input}",
    "greater_than": "{input} is too small; it must be above {gt}",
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

Place = tuple[str | int, ...]
"""The keys and indexes that lead to a value."""


class Invalid(ValueError):
    """A wrong value, and the way to it from whatever is being validated."""

    def __init__(self, message: str, *place: str | int) -> None:
        super().__init__(message)
        self.place: Place = place


def missing_space(written: object) -> str:
    """A hint if this is a key and its value that YAML has taken for one word; else nothing."""
    found = re.match(r"[\s-]*+(?!2001:0?db8:)([\w$./]+):(?=[^\s:])(\S*)", str(written)[:200], re.I)
    if not (found and isinstance(written, str)):
        return ""
    return f"a space is missing after the colon; write {quoted(f'{found[1]}: {found[2]}')}"


def invalid_values(error: ValidationError) -> list[Invalid]:
    details = error.errors(include_url=False)
    # A list whose only item is wrong is also reported as too short, which would mislead.
    return [_invalid(d) for d in details if d["type"] != "too_short" or not d["input"]]


def _invalid(detail: Mapping[str, Any]) -> Invalid:
    place, context = detail["loc"], detail.get("ctx", {})
    if detail["type"] == "missing":
        return Invalid(f"the key {place[-1]} is missing; add it", *place[:-1])
    if cause := context.get("error"):
        return Invalid(str(cause), *place, *getattr(cause, "place", ()))
    if detail["type"] in ("model_type", "dict_type") and (hint := missing_space(detail["input"])):
        return Invalid(hint, *place)
    if template := _MESSAGES.get(detail["type"]):
        return Invalid(template.format(input=quoted(detail["input"]), **context), *place)
    return Invalid(detail["msg"], *place)
