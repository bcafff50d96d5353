"""JSON Schema in which each key has the docstring under its field as its description.

pydantic can read those itself, but only as it makes each class, which would slow every command.
"""

import ast
import inspect
import textwrap
from contextlib import suppress
from itertools import pairwise
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema


def _docstrings(model: type[BaseModel]) -> dict[str, str]:
    found = {}
    for kind in reversed(model.__mro__[: model.__mro__.index(BaseModel)]):
        with suppress(OSError):  # a plug-in may come without its source
            (definition,) = ast.parse(textwrap.dedent(inspect.getsource(kind))).body
            for pair in pairwise(ast.iter_child_nodes(definition)):
                match pair:
                    case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                        found[name] = " ".join(text.split())
    return found


class Described(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: object) -> bool:
        return False

    def model_schema(self, schema: Any) -> dict[str, Any]:
        made, fields = super().model_schema(schema), schema["cls"].model_fields
        for name, text in _docstrings(schema["cls"]).items():
            made["properties"][fields[name].alias or name]["description"] = text
        return made
