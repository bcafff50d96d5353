"""JSON Schema for editors. It knows keys and shapes; only `check` knows what they mean."""

from typing import Any, get_args

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from testbed.defences import registry
from testbed.scenario.deployment import Among, Strategy
from testbed.scenario.model import Scenario

Schema = dict[str, Any]

_KEYS = {
    "name": "The title of its results.",
    "description": "Shown in its report.",
    "seed": "Fixes every random choice.",
    "topology": "The AS graph: links, a file or a generator.",
    "names": "By AS: a name for the report.",
    "origins": "By AS: the prefixes that it rightfully holds and announces.",
    "prefer": "By AS: ranked paths or next hops, best first.",
    "withhold": "By AS: routes that some neighbours are not given.",
    "weights": "What each AS counts for, such as its users. Shares are then also given by weight.",
    "real": "By lab prefix: the real prefix that it stands for.",
    "roas": "ROAs, validators' exports, or `origins` for one of each origin.",
    "aspas": "By AS: the providers in its ASPA record. An export in `roas` adds its own.",
    "rpki": "How long validators take to learn of a change, and keep their data when they fail.",
    "defences": "By name: who runs a defence, and its options.",
    "routers": "Under `bird`: the ASes that run BIRD in place of FRR.",
    "collector": "The ASes whose routes are recorded as MRT and RIS Live.",
    "services": "Web servers, their name server and a CA, which clients in the ASes use.",
    "events": "In order. Each is one measured phase.",
    "watch": "The addresses that every AS probes after every phase.",
    "settings": "Timers and probes.",
    "expect": "What must be true of a phase.",
    "observed": "The paths that real vantage points saw.",
}
_ASES = {"type": ["integer", "number", "string", "array"]}
_WHO = {
    "ases": {
        "type": [*_ASES["type"], "object"],
        "description": "Who runs it: a list, all, a share like 30%, or {file: adopters.json}.",
    },
    "among": {"enum": list(get_args(Among)), "description": "The ASes of which it is a share."},
    "except": _ASES | {"description": "Left out of a share, or of all."},
    "also": _ASES | {"description": "Added to a share, or to a file's ASes."},
    "strategy": {
        "enum": list(get_args(Strategy)),
        "description": "How a share is chosen.",
    },
    "drawn_as": {
        "type": "string",
        "description": "A defence's name, for a draw other than the common one.",
    },
    "per_as": {"type": "object", "description": "By AS: its own options."},
}


class _AsWritten(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: object) -> bool:
        return False

    def default_schema(self, schema: Any) -> Schema:
        """No defaults: the model has them in seconds and bits, not as they are written."""
        return self.generate_inner(schema["schema"])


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
    root["properties"]["defences"] = {
        "type": "object",
        "properties": {name: deployment(name) for name in kinds},
        "additionalProperties": False,
    }
    who = {key: each for key, each in _WHO.items() if key != "per_as"}
    bird = {
        "type": "object",
        "properties": who,
        "required": ["ases"],
        "additionalProperties": False,
    }
    root["properties"]["routers"] = {
        "type": "object",
        "properties": {"bird": bird},
        "additionalProperties": False,
    }
    for key, schema in root["properties"].items():
        schema["description"] = _KEYS[key]
    about = {"description": "A scenario of the BGP security testbed."}
    return {"$schema": _AsWritten.schema_dialect, **root, **about, "$defs": definitions}
