"""`testbed import`."""

import sys
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from testbed.cli.files import Force, Out, deliver, refuse_existing
from testbed.inputs.errors import BadInput, printable, quoted

if TYPE_CHECKING:
    from testbed.collectors.timeline import Source

T = TypeVar("T")


def _read(option: str, parse: Callable[[str], T], written: str) -> T:
    try:
        return parse(written)
    except ValueError as error:
        raise BadInput(f"{option}: {error}") from None


def _holder(written: str) -> "Source":
    from testbed.bgp.asn import parse_asn
    from testbed.bgp.values import any_prefix

    prefix, equals, asn = written.partition("=")
    if not equals:
        raise ValueError(f"{quoted(written)} is not like 208.65.152.0/22=36561")
    return any_prefix(prefix), parse_asn(asn)


def import_(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="MRT or `bgpdump -m`, BGPlay, or RIS Live."),
    ],
    prefix: Annotated[
        list[str] | None,
        typer.Option(help="Keep this, and the prefixes inside and around it. May be repeated."),
    ] = None,
    since: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="The start, like 2008-02-24T18:45.")
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="The end. Both are UTC.")
    ] = None,
    caida: Annotated[
        Path | None, typer.Option(metavar="FILE", help="An as-rel file of that time.")
    ] = None,
    holder: Annotated[
        list[str] | None,
        typer.Option(metavar="PREFIX=ASN", help="Who rightly announces it. May be repeated."),
    ] = None,
    speed: Annotated[
        float | None,
        typer.Option(help="Replay this many times faster. Default: wait for each event to settle."),
    ] = None,
    filters: Annotated[
        bool, typer.Option(help="Stop prefixes beyond /24 and /48 after their first hop.")
    ] = True,
    out: Out = None,
    force: Force = False,
) -> None:
    """Make a scenario of what route collectors recorded."""
    import yaml

    from testbed.bgp.values import any_prefix
    from testbed.collectors.incident import ImportOptions, Incident, listed
    from testbed.collectors.observations import RouteSelector, read_time
    from testbed.collectors.readers import read
    from testbed.lab.plan import make_plan
    from testbed.report.words import counted, size_of
    from testbed.scenario.load import loads
    from testbed.topology.formats import read_topology
    from testbed.topology.graph import AsGraph

    refuse_existing(out, force)
    began = _read("--from", read_time, since) if since else None
    ended = _read("--until", read_time, until) if until else None
    if began and ended and began >= ended:
        raise BadInput("--until: it must be after --from")
    if speed is not None and not 0 < speed < 1e9:
        raise BadInput("--speed: it must be a number above 0")
    holders = [_read("--holder", _holder, each) for each in holder or ()]
    selector = RouteSelector([_read("--prefix", any_prefix, each) for each in prefix or ()], ended)
    known = AsGraph(read_topology(caida) if caida else ())
    try:
        for file in files:
            read(file, selector)
        if not any(each.path for each in selector.kept):
            routes = counted(selector.routes_read, "route")
            raise BadInput(f"none of {routes} is left; check --prefix and --until")
        incident = Incident(selector.kept, ImportOptions(began, holders, known, speed, filters))
        selector.warnings += incident.warnings
    finally:
        selector.warnings += [
            f"{number:,} routes {what}" for what, number in selector.oddities.items()
        ]
        for warning in selector.warnings:
            print(f"warning: {warning}", file=sys.stderr)
    remarks = [f"Imported from {', '.join(file.name for file in files)}. Times in names are UTC."]
    remarks += [f"Relationships are from {caida.name}."] if caida else []
    if incident.guessed:
        remarks.append(f"These links' relationships are guessed: {listed(incident.guessed)}.")
        links = counted(len(incident.guessed), "link")
        cause = f"{caida} lacks them" if caida else "give --caida"
        print(f"warning: the relationships of {links} are guessed; {cause}", file=sys.stderr)
    data = incident.scenario(printable(files[0].name))
    text = "".join(f"# {line}\n" for each in remarks for line in textwrap.wrap(printable(each), 98))
    text += yaml.safe_dump(data, sort_keys=False, default_flow_style=None, width=100)
    scenario = loads(text, Path("the imported scenario"))
    make_plan(scenario)  # as `check` does
    deliver(text, out)
    print(f"{out or 'imported'}: {size_of(scenario)}", file=sys.stderr)
