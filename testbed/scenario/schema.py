"""JSON Schema for editors. It knows keys and shapes; only `check` knows what they mean."""

from typing import Any, get_args

from pydantic.json_schema import models_json_schema

from testbed.defences import registry
from testbed.inputs.described import Described
from testbed.scenario.deployment import Among, Strategy
from testbed.scenario.model import Scenario

Schema = dict[str, Any]

_ASES = {"type": ["integer", "number", "string", "array"]}
_WHO = {
    "ases": {
        "type": [*_ASES["type"], "object"],
        "description": "Who runs it: a list, `all`, a share like `30%`, or a `file`.",
    },
    "strategy": {
        "enum": list(get_args(Strategy)),
        "description": "How a share is chosen: at `random`, by default; the `largest` or "
        "`smallest` degrees first; the largest customer `cone` first; or `greedy`.",
    },
    "among": {
        "enum": list(get_args(Among)),
        "description": "The share is of the `stubs`, the `transit` ASes or the top `clique`.",
    },
    "except": _ASES | {"description": "ASes that are left out."},
    "also": _ASES | {"description": "ASes that are added."},
    "drawn_as": {
        "type": "string",
        "description": "A defence's name. Only shares with the same name have the same draw.",
    },
    "per_as": {"type": "object", "description": "By AS, options laid over the common ones."},
}


class _AsWritten(Described):
    def default_schema(self, schema: Any) -> Schema:
        return self.generate_inner(schema["schema"])

    def model_schema(self, schema: Any) -> Schema:
        """With defaults in their units. One that depends on other keys is in the description."""
        made, usual = super().model_schema(schema), schema["cls"].model_construct()
        for key, value in usual.model_dump(mode="json", by_alias=True).items():
            own = made["properties"].get(key, {})
            if value not in (None, [], {}) and "default" not in own.get("description", ""):
                own["default"] = value
        return made


def scenario_schema() -> Schema:
    kinds = {name: kind for name, kind in registry.all_kinds().items() if isinstance(kind, type)}
    models: list[Any] = [Scenario, *(kind.options_type for kind in kinds.values())]
    references, whole = models_json_schema(
        [(model, "validation") for model in models], schema_generator=_AsWritten
    )
    definitions = whole["$defs"]

    def definition(model: Any) -> Schema:
        return dict(definitions[references[model, "validation"]["$ref"].rpartition("/")[2]])

    def deployment(name: str) -> Schema:
        options = definition(kinds[name].options_type)
        return options | {
            "title": name,
            "description": registry.summary(kinds[name]),
            "properties": _WHO | options.get("properties", {}),
            "required": ["ases"],
        }

    root = definition(Scenario)
    del definitions["Scenario"]
    who = {key: each for key, each in _WHO.items() if key != "per_as"}
    bird = {
        "type": "object",
        "properties": who,
        "required": ["ases"],
        "additionalProperties": False,
    }
    by_name = {"defences": {name: deployment(name) for name in kinds}, "routers": {"bird": bird}}
    for key, properties in by_name.items():
        root["properties"][key] = {
            "type": "object",
            "description": root["properties"][key]["description"],
            "properties": properties,
            "additionalProperties": False,
        }
    about = {"description": "A scenario of the BGP security testbed."}
    return {"$schema": _AsWritten.schema_dialect, **root, **about, "$defs": definitions}
