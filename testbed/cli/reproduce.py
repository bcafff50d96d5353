"""`testbed reproduce`: one command for each paper."""

import re
import sys
from pathlib import Path
from typing import Annotated

import typer

from testbed.errors import BadInput, quoted
from testbed.shipped import shipped

app = typer.Typer(no_args_is_help=True, help="Repeat a paper's experiments, beside its values.")


@app.command()
def bnte(
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to write. Default: a new folder in ./results."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace what is in DIR.")] = False,
    caida: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The as-rel file to cut. Default: 30 ASes of 2008."),
    ] = None,
    sizes: Annotated[str, typer.Option(help="The sizes of the cuts.")] = "5,10,20,30",
    delay: Annotated[str, typer.Option(help="Of every link; the paper's by default.")] = "600ms",
    repeats: Annotated[int, typer.Option(min=1, help="Runs of each size and variant.")] = 1,
) -> None:
    """BNTE-BG: trust, concessions, storage, and convergence on real routers."""
    from testbed.output import fresh_folder, refuse_earlier, unusable
    from testbed.report.findings import save, show
    from testbed.study.bnte import Setup, reproduce

    try:
        numbers = sorted({int(size) for size in sizes.split(",")})
    except ValueError:
        raise BadInput(f"--sizes: {quoted(sizes)} is not a list like 5,10,20") from None
    folder = out or fresh_folder("bnte")
    refuse_earlier(folder, ("*.csv", "*.svg", "*.png", "runs"), force)
    setup = Setup(caida or shipped("topologies") / "youtube-2008.as-rel", numbers, delay)
    if not setup.caida.is_file():
        raise BadInput(f"--caida: there is no file {setup.caida}")
    try:
        scenarios = setup.scenarios()
    except BadInput as error:
        message = str(error).removeprefix("reproduce bnte:1: topology.")
        raise BadInput(re.sub("^size", "--sizes", re.sub(r"^link\.", "--", message))) from None

    def progress(name: str) -> None:
        print(f"running {name} ...", file=sys.stderr, flush=True)

    for finding in reproduce(scenarios, repeats, folder / "runs", force, progress):
        try:
            save(finding, folder)
        except OSError as error:
            raise unusable(folder, error) from None
        show(finding)
    print(f"\ntables, plots and runs are in {folder}")
