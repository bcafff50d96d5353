"""Where the templates, topologies and scenarios that come with the package are."""

import os
from pathlib import Path


def shipped(folder: str) -> Path:
    """A wheel carries these folders inside the package; a checkout has them beside it."""
    package = Path(__file__).parents[1]
    inside = package / "data" / folder
    return inside if inside.is_dir() else package.parent / folder


def shipped_scenarios() -> dict[str, Path]:
    return dict(sorted((path.stem, path) for path in shipped("scenarios").glob("*.yaml")))


def scenario_file(given: Path) -> Path:
    """A file of the user's own comes before a shipped scenario of the same name."""
    if len(given.parts) > 1 or os.path.isfile(given):  # noqa: PTH113 (Path's raises on a long name)
        return given
    return shipped_scenarios().get(given.name.removesuffix(".yaml"), given)
