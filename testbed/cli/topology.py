"""`testbed topology`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from testbed.cli.files import Force, Out, deliver, is_scenario, refuse_existing
from testbed.inputs.errors import BadInput

if TYPE_CHECKING:
    from testbed.topology.graph import AsGraph

app = typer.Typer(no_args_is_help=True, help="Cut, generate or describe an AS graph.")

File = Annotated[Path, typer.Argument(metavar="FILE", help="as-rel, BRITE, GraphML or GML.")]
Seed = Annotated[int, typer.Option(min=0, help="Fixes the random choices.")]
Relationships = Annotated[
    bool | None,
    typer.Option(help="Give links relationships by degree, or take all relationships away."),
]


def _graph(topology: dict[str, Any], seed: int) -> "AsGraph":
    """As a scenario would make it, with errors that name the options."""
    from testbed.scenario.load import from_data

    written = {"topology": topology, "origins": {}, "seed": seed}
    try:
        return from_data(written, "-").graph
    except BadInput as error:
        message = re.sub(r"^-:1: topology(: |\.(file|generator): )", "", str(error), flags=re.M)
        raise BadInput(re.sub(r"^-:1: (topology\.)?", "--", message, flags=re.M)) from None


def _write(graph: "AsGraph", out: Path | None) -> None:
    from testbed.topology.formats import write_as_rel, write_drawn

    suffix = out.suffix.lower() if out else ""
    if suffix in (".graphml", ".gml"):
        deliver(write_drawn(graph, is_xml=suffix == ".graphml"), out)
        return
    try:
        deliver(write_as_rel(graph), out)
    except ValueError as error:
        raise BadInput(f"{error}; give --out a name in .graphml or .gml") from None


def _split(written: str | None) -> list[str] | None:
    return None if written is None else [part.strip() for part in written.split(",")]


@app.command()
def cut(
    file: File,
    size: Annotated[int, typer.Option(help="The ASes to keep.")],
    around: Annotated[
        str | None, typer.Option(help="ASes that must be kept, like 174,3356.")
    ] = None,
    relationships: Relationships = None,
    seed: Seed = 1,
    out: Out = None,
    force: Force = False,
) -> None:
    """Cut a lab-sized piece out of a graph, as a scenario's `size` does."""
    refuse_existing(out, force)
    topology = {"file": str(file), "size": size, "around": _split(around)}
    _write(_graph(topology | {"relationships": relationships}, seed), out)


@app.command()
def generate(
    generator: Annotated[str, typer.Argument(help="barabasi-albert or tiered.")],
    size: Annotated[int | None, typer.Option(help="barabasi-albert: the ASes.")] = None,
    attach: Annotated[int | None, typer.Option(help="barabasi-albert: providers each.")] = None,
    relationships: Annotated[bool | None, typer.Option(help="barabasi-albert.")] = None,
    tiers: Annotated[str | None, typer.Option(help="tiered: ASes in each, like 3,8,20.")] = None,
    providers: Annotated[int | None, typer.Option(help="tiered: the most of an AS.")] = None,
    peering: Annotated[int | None, typer.Option(help="tiered: peers in a middle tier.")] = None,
    seed: Seed = 1,
    out: Out = None,
    force: Force = False,
) -> None:
    """Write the graph that a scenario's `generator` would make."""
    refuse_existing(out, force)
    topology = {"generator": generator, "size": size, "attach": attach, "tiers": _split(tiers)}
    topology |= {"relationships": relationships, "providers": providers, "peering": peering}
    _write(_graph(topology, seed), out)


@app.command()
def describe(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A topology file, or a scenario.")],
) -> None:
    """Count a graph's ASes and links, and name its largest ASes."""
    from testbed.inputs.shipped import scenario_file, shipped
    from testbed.scenario.load import load
    from testbed.topology.cache import read_graph
    from testbed.topology.describe import description

    if not file.exists() and (shipped("topologies") / file).is_file():
        file = shipped("topologies") / file
    file = scenario_file(file)
    for label, value in description(load(file).graph if is_scenario(file) else read_graph(file)):
        print(f"{label + ':':<24}{value}")
