"""From a file to a resolved scenario, or to errors that say where and why."""

import json
from collections.abc import Sequence
from pathlib import Path

from pydantic import ValidationError

from testbed.errors import BadInput
from testbed.files import MIB, read_text
from testbed.mistakes import Mistake, mistakes_in
from testbed.scenario import document
from testbed.scenario.model import Scenario
from testbed.scenario.references import mistakes
from testbed.scenario.resolve import resolve

SIZE_LIMIT = 4 * MIB
RESULT_SIZE_LIMIT = 512 * MIB
MOST_ERRORS = 10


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
        found = mistakes_in(error)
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
