"""A sweep as the user wrote it, and the trials that it comes to."""

import copy
import json
import math
import random
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, ValidationError

from testbed.errors import BadInput, did_you_mean, quoted
from testbed.files import find_file, read_text
from testbed.mistakes import Mistake, mistakes_in
from testbed.scenario import document
from testbed.scenario.load import SIZE_LIMIT, loads
from testbed.scenario.model import Scenario
from testbed.topology.graph import AsGraph, Role
from testbed.values import OneOrMore, Section

MOST_TRIALS = 100_000

_DRAWS: dict[str, Callable[[AsGraph, int], bool]] = {
    "random": lambda graph, asn: True,
    "random stub": lambda graph, asn: not graph.having_role(asn, Role.CUSTOMER),
    "random transit": lambda graph, asn: bool(graph.having_role(asn, Role.CUSTOMER)),
}


class Design(Section):
    scenario: Any
    vary: dict[str, OneOrMore[Any]] = Field(default_factory=dict)
    repeats: Annotated[int, Field(ge=1, le=MOST_TRIALS)] = 1


@dataclass(frozen=True)
class Trial:
    point: Mapping[str, str]  # the varied values, as text
    repeat: int
    drawn: Mapping[str, int]  # the ASes that were chosen at random
    scenario: dict[str, Any]  # resolved


def read_design(path: Path) -> tuple[Design, Path]:
    """A sweep's file, or a plain scenario's. Also gives the path of the scenario."""
    root = document.parse(read_text(path, SIZE_LIMIT), path)
    written = root.plain()
    if not (isinstance(written, dict) and written.keys() & Design.model_fields.keys()):
        written = {"scenario": written}
    try:
        design = Design.model_validate(written)
        if isinstance(design.scenario, str):
            path = find_file(design.scenario, path.parent)
            scenario = document.parse(read_text(path, SIZE_LIMIT), path).plain()
            design = design.model_copy(update={"scenario": scenario})
    except (ValidationError, Mistake) as error:
        first = (
            Mistake(str(error), "scenario") if isinstance(error, Mistake) else mistakes_in(error)[0]
        )
        line, where = root.locate(first.place)
        raise BadInput(f"{path}:{line}: {where + ': ' if where else ''}{first}") from None
    if not isinstance(design.scenario, dict):
        raise BadInput(f"{path}: a scenario has keys with values, like topology and origins")
    return design, path


def _put(data: Any, key: str, value: Any) -> None:
    """`key` is like events[0].hijack.by. Mappings that are missing on the way are made."""
    *way, last = re.findall(r"[^.\[\]]+", key) or [""]
    for step in (*way, last):
        place: Any = step
        if isinstance(data, list) and step.isdecimal() and int(step) < len(data):
            place = int(step)
        elif not isinstance(data, dict):
            raise BadInput(f"vary: {key}: the scenario has no {quoted(step)} there")
        elif data.get(step) is None:
            data[step] = {}
        parent, data = data, data[place]
    parent[place] = value


def _filled(data: Any, values: Mapping[str, Any]) -> Any:
    if isinstance(data, dict):
        return {str(_filled(key, values)): _filled(each, values) for key, each in data.items()}
    if isinstance(data, list):
        return [_filled(each, values) for each in data]
    return values.get(data, data) if isinstance(data, str) else data


def _drawn(graph: AsGraph, kinds: Mapping[str, str], seed: int) -> dict[str, int]:
    """No AS twice. A repeat draws alike at every point that has the same graph."""
    drawn: dict[str, int] = {}
    for name, kind in kinds.items():
        ases = [a for a in graph.ases if _DRAWS[kind](graph, a) and a not in drawn.values()]
        if not ases:
            raise BadInput(f"vary: {name}: the topology has no AS left for {quoted(kind)}")
        drawn[name] = random.Random(f"{seed} {name}").choice(ases)
    return drawn


class _Maker:
    def __init__(self, source: Path) -> None:
        self._source = source
        self._graphs: dict[str, Scenario] = {}

    def load(self, written: Mapping[str, Any], point: Mapping[str, str]) -> Scenario:
        try:
            return loads(json.dumps(written), self._source)
        except BadInput as error:
            at = "".join(f" with {key} = {value}:" for key, value in point.items())
            raise BadInput(
                str(error).replace(f"{self._source}:1:", f"{self._source}:{at}")
            ) from None

    def topology(self, written: Mapping[str, Any], point: Mapping[str, str]) -> Scenario:
        """Reading and cutting a large file takes seconds, so each is done once."""
        if (key := json.dumps(written)) not in self._graphs:
            self._graphs[key] = self.load(written, point)
        return self._graphs[key]


def trials(design: Design, source: Path) -> Iterator[Trial]:
    """All points once, then all again, so that a drift of the machine falls on all alike.

    A repeat has the same graph, and a seed of its own for all else.
    """
    if (number := design.repeats * math.prod(map(len, design.vary.values()))) > MOST_TRIALS:
        raise BadInput(f"{number:,} trials are over the limit of {MOST_TRIALS:,}")
    used = set(re.findall(r'"(\$[^"]*)"', json.dumps([design.scenario, [*design.vary.values()]])))
    for name in (key for key in design.vary if key.startswith("$") and key not in used):
        raise BadInput(f"vary: {name} is nowhere in the scenario{did_you_mean(name, used)}")
    maker = _Maker(source)
    for repeat, values in product(range(design.repeats), product(*design.vary.values())):
        chosen = dict(zip(design.vary, values, strict=True))
        point = {k: v if isinstance(v, str) else json.dumps(v) for k, v in chosen.items()}
        written = copy.deepcopy(design.scenario)
        for key in (key for key in chosen if not key.startswith("$")):
            _put(written, key, copy.deepcopy(chosen[key]))
        kinds = {key: value for key, value in point.items() if key[:1] == "$" and value in _DRAWS}
        written = _filled(
            written, {k: v for k, v in chosen.items() if k[:1] == "$" and k not in kinds}
        )
        # A cut keeps the ASes that the scenario names, unless some are yet to be drawn from it.
        shaping = ("topology", "seed") if kinds else written.keys() - {"defences", "roas", "expect"}
        base = maker.topology(
            {"origins": {}} | {k: written[k] for k in written if k in shaping}, point
        )
        seed = base.seed if not repeat else random.Random(f"{base.seed} {repeat}").getrandbits(32)
        drawn = _drawn(base.graph, kinds, seed)
        written = _filled(written, drawn) | {"topology": base.as_data()["topology"], "seed": seed}
        yield Trial(point, repeat + 1, drawn, maker.load(written, point).as_data())
