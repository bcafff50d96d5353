"""From a file to a resolved scenario, or to errors that say where and why."""

import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence, Set
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from testbed.bgp.addresses import Network, address_in, in_order
from testbed.inputs.errors import BadInput, did_you_mean
from testbed.inputs.files import MIB, read_text
from testbed.inputs.invalid import Invalid, invalid_values
from testbed.inputs.shipped import scenario_file, shipped_scenarios
from testbed.scenario import document, shared
from testbed.scenario.document import parse
from testbed.scenario.events import KINDS
from testbed.scenario.model import Scenario
from testbed.scenario.real import RealPrefixes, in_real_terms
from testbed.scenario.references import bad_references
from testbed.scenario.released import as_it_was_meant, with_added_options
from testbed.scenario.resolve import resolve, worth_watching
from testbed.scenario.shortest_valid import with_shortest_valid_paths
from testbed.scenario.topo import from_topo
from testbed.scenario.topology import Topology
from testbed.scenario.weights import Weights

SIZE_LIMIT = 4 * MIB
RESULT_SIZE_LIMIT = 512 * MIB
MOST_ERRORS = 10

S = TypeVar("S", Topology, Weights)


class IsSweep(BadInput):
    """Where one scenario was expected."""


def load(path: Path | str, origins: Iterable[int] = ()) -> Scenario:
    """Read a scenario file, a shipped scenario by its name, or the one in a result.json.

    It learns from its paths to these further `origins` too.
    """
    path = scenario_file(Path(path))
    if path.name == "result.json":
        return loads(_recorded(path), path)
    return loads(scenario_text(path), path, origins)


def scenario_text(path: Path) -> str:
    try:
        return read_text(path, SIZE_LIMIT)
    except BadInput as error:
        if len(path.parts) != 1 or path.suffix or os.path.lexists(path):
            raise
        hint = did_you_mean(path, shipped_scenarios()) or "; `testbed list` shows them"
        raise BadInput(f"{error}; nor does a scenario of that name ship{hint}") from None


def is_sweep(written: object) -> bool:
    return isinstance(written, dict) and bool(written.keys() & {"scenario", "vary", "repeats"})


def from_data(written: dict[str, Any], source: str) -> Scenario:
    return loads(json.dumps(written), Path(source))


def from_parts(written: dict[str, Any], source: Path) -> Scenario:
    """Likewise, for data that is known to be of a fair size. Some sections may be resolved."""
    with suppress(ValidationError, Invalid):
        scenario = resolve(Scenario.model_validate(written), source.parent)
        if not bad_references(scenario):
            return with_shortest_valid_paths(scenario)
    return loads(json.dumps(written, default=lambda part: part.as_data()), source)


@lru_cache(maxsize=16)
def _shared_part(key: str, digest: str) -> Topology | Weights:
    data = shared.whole({key: {shared.FOLDER: digest}})[key]
    if key == "weights":
        return shared.share(Weights.model_validate(data), data)
    return shared.share(Topology.model_validate(data).resolved((), 0, Path()), data)


def for_trials(part: S, sharing: bool) -> S:
    """A resolved section. With `sharing`, no trial writes it out."""
    is_short = isinstance(part, Topology) and part.has_file and not part.learnt
    return shared.share(part, part.as_data()) if sharing and not is_short else part


def restored(data: dict[str, Any], resolving: bool = False) -> Scenario:
    """A resolved scenario from its `as_data`, with no second check of its references."""
    try:
        parts = {key: _shared_part(key, its) for key, its in shared.digests_in(data).items()}
        scenario = Scenario.model_validate(with_added_options(data) | parts)
        chosen = *scenario.defences.values(), *scenario.routers.values()
        drawn = scenario.topology.has_file or any(each.share is not None for each in chosen)
        return resolve(scenario, Path()) if drawn or resolving else scenario
    except (ValidationError, Invalid) as error:
        first = error if isinstance(error, Invalid) else invalid_values(error)[0]
        raise BadInput(f"{'.'.join(map(str, first.place))}: {first}") from None


def build(**keys: Any) -> Scenario:
    """A scenario from the keys that a file would have. Paths start from the current folder."""
    if hasattr(keys.get("topology"), "iterLinks"):  # a Topo, whose package only Linux has
        keys["topology"] = from_topo(keys["topology"])
    try:
        return from_data(_plain(keys), "scenario")
    except RecursionError:
        raise BadInput("the scenario holds itself") from None
    except BadInput as error:
        raise BadInput(re.sub(r"(?m)^scenario:1: ", "", str(error))) from None


def _plain(value: Any) -> Any:
    """Sets, ranges, paths, `ipaddress` values and numpy's numbers are welcome too."""
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, Set):
        value = sorted(value, key=str)
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | Network):
        return [_plain(each) for each in value]
    return value if value is None or isinstance(value, bool) else str(value)


def loads(text: str, path: Path = Path("scenario.yaml"), origins: Iterable[int] = ()) -> Scenario:
    """Read a scenario's text. `path` names it in errors, and anchors its topology file."""
    root = document.parse(text, path)
    if is_sweep(root.value) and "topology" not in root.value:
        raise IsSweep(f"{path}: this is a sweep, not one scenario; use `testbed sweep`")
    found: Sequence[Invalid]
    real: RealPrefixes = {}
    try:
        real = (written := Scenario.model_validate(root.plain())).real
        scenario = resolve(written, path.parent, origins)
        found = bad_references(scenario)
        if not found:
            return with_shortest_valid_paths(scenario)
    except ValidationError as error:
        found = invalid_values(error)
    except Invalid as invalid:
        found = [invalid]
    if real and "real" not in root.value:  # so its author knows only the real prefixes
        found = [Invalid(in_real_terms(real, str(each)), *each.place) for each in found]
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
        stored = json.loads(text)
        return json.dumps(
            as_it_was_meant(shared.whole(stored["scenario"], path), stored.get("definitions", 1))
        )
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise BadInput(f"{path}: not a result of a run; give a scenario another name") from None


_EVENT = re.compile(rf"\s*(?:-\s*)?({'|'.join(KINDS)})(?![\w-])\s*:?(.*)")


def typed_event(line: str) -> dict[str, Any] | None:
    """From a line like `stop: {by: 666}`; None if it does not begin with a kind of event."""
    if not (match := _EVENT.match(line)):
        return None
    kind, rest = match.groups()
    try:
        event: dict[str, Any] = parse(f"{{{kind}: {rest.strip() or '{}'}}}", Path(kind)).plain()
    except BadInput as error:
        raise BadInput(f"{error}; write it like: {kind}: {{by: 666}}") from None
    return event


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
