"""Where the templates, topologies and scenarios that come with the package are."""

from pathlib import Path


def shipped(folder: str) -> Path:
    """A wheel carries these folders inside the package; a checkout has them beside it."""
    package = Path(__file__).parent
    inside = package / "data" / folder
    return inside if inside.is_dir() else package.parent / folder
