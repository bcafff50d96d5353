"""For the commands that read or write one file."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from testbed.inputs.errors import BadInput

Out = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Where to write. Default: standard output.")
]
Force = Annotated[bool, typer.Option("--force", help="Replace FILE.")]


class EngineName(StrEnum):
    lab = "lab"
    model = "model"


Engine = Annotated[
    EngineName, typer.Option(help="Real routers, or routes computed for a graph of any size.")
]


def is_scenario(file: Path) -> bool:
    """As opposed to a topology file."""
    return file.suffix.lower() in (".yaml", ".yml", ".json")


def refuse_existing(out: Path | None, force: bool) -> None:
    if out and not force and out.is_file():
        raise BadInput(f"{out} exists; name another file, or use --force")


def deliver(text: str, out: Path | None) -> None:
    if not out:
        print(text, end="")
        return
    from testbed.results.run_folder import unusable, write_whole

    try:
        if out.exists() and not out.is_file():  # a pipe or a device
            out.write_bytes(text.encode())
        else:
            write_whole(out.resolve(), text.encode())
    except OSError as error:
        raise unusable(out, error) from None
