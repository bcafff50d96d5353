"""Writes docs/reference.md from the schema, whose words are the docstrings of the fields.

.venv/bin/python scripts/reference.py > docs/reference.md
"""

from collections.abc import Iterator
from typing import Any

import yaml

from testbed.defences import registry
from testbed.scenario.schema import Schema, scenario_schema

HEAD = """\
# Every key of a scenario

Look up a key or a defence's option here; [Scenarios](scenarios.md) explains how they work together.
A default stands in parentheses, and a key in bold is required. A switch is `false` unless it says
otherwise. In an event, `by` is the AS that acts, and `to` lists the neighbours that are told, by
default all. `scripts/reference.py` makes this page from the schema.
"""
SCHEMA = scenario_schema()
_NOT_WRITTEN = "Learnt"  # by users
_LAST = ["sbgp", "ttm", "dttm", "next_hop", "bnte", "airs", "coism"]  # the papers, in this order


def _mapping(schema: Schema) -> Schema:
    """The mapping with fixed keys that the value is, or holds."""
    if name := schema.get("$ref", "").rpartition("/")[2]:
        return {} if name == _NOT_WRITTEN else SCHEMA["$defs"][name]
    inner = *schema.get("anyOf", ()), schema.get("items"), schema.get("additionalProperties")
    return next(filter(None, (_mapping(each) for each in inner if isinstance(each, dict))), {})


def _default(value: Any) -> str:
    written = yaml.safe_dump([value], default_flow_style=True, sort_keys=False, width=1000)
    return "" if value is None or value is False else f" (`{written.strip()[1:-1]}`)"


def _entries(keys: dict[str, Schema], required: list[str], depth: int = 0) -> Iterator[str]:
    def name(key: str, among: list[str]) -> str:
        return f"**`{key}`**" if key in among else f"`{key}`"

    for key, own in keys.items():
        if not (text := own.get("description")):
            continue
        mapping = _mapping(own)
        inner, needed = mapping.get("properties", {}), mapping.get("required", [])
        is_deep = any("description" in each for each in inner.values())
        default = "" if is_deep or key in ("link", "learnt") else _default(own.get("default"))
        rest = [
            name(k, needed)
            for k, each in inner.items()
            if not (default or "description" in each or f"`{k}`" in text)
        ]
        for each in needed:
            text = text.replace(f"`{each}`", name(each, needed), 1)
        listing = f" It takes {', '.join(rest)}." if rest else ""
        yield f"{'  ' * depth}- {name(key, required)}{default}: {text}{listing}"
        yield from _entries(inner, needed, depth + 1)


def _defences(defences: dict[str, Schema]) -> Iterator[str]:
    """An option that several have is described under the first of them."""
    who = defences["idle"]["properties"]
    yield from ("Every defence has these keys.", "", *_entries(who, ["ases"]), "")
    yield from ("These are the defences, with their own options.", "")
    first: dict[tuple[str, str], str] = {}
    for name in sorted(
        filter(registry.is_built_in, defences), key=lambda n: n in _LAST and 1 + _LAST.index(n)
    ):
        options = {k: own for k, own in defences[name]["properties"].items() if k not in who}
        same: dict[str, list[str]] = {}
        for key, own in [*options.items()]:
            if (other := first.setdefault((key, own.get("description")), name)) != name:
                same.setdefault(other, []).append(f"`{key}`")
                del options[key]
        shared = "".join(f" As under `{other}`: {', '.join(its)}." for other, its in same.items())
        yield f"- `{name}`: {defences[name]['description']}{shared}"
        yield from _entries(options, [], 1)


def page() -> str:
    keys = dict(SCHEMA["properties"])
    large = {key: keys.pop(key) for key in ("topology", "events", "settings", "expect", "services")}
    defences = keys.pop("defences")["properties"]
    lines = [HEAD, *_entries(keys, SCHEMA["required"])]
    for key, own in large.items():
        mapping = _mapping(own)
        lines += ["", f"## `{key}`", "", own["description"], ""]
        lines += _entries(mapping["properties"], mapping.get("required", []))
    return "\n".join([*lines, "", "## `defences`", "", *_defences(defences)])


if __name__ == "__main__":
    print(page())
