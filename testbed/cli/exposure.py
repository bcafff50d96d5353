"""`testbed exposure`."""

import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from testbed.cli.sweep import chosen_names
from testbed.inputs.errors import BadInput, quoted

if TYPE_CHECKING:
    from testbed.experiments.exposure.target import Target
    from testbed.scenario.services import Authority

WORST_SHOWN = 5


def _ca(perspectives: str) -> "Authority":
    from pydantic import ValidationError

    from testbed.inputs.invalid import invalid_values
    from testbed.scenario.services import Authority

    own, *remote = "".join(perspectives.split()).split(",")
    try:
        return Authority.model_validate({"in": own, "perspectives": remote})
    except ValidationError as error:
        raise BadInput(f"--perspectives: {invalid_values(error)[0]}") from None


def _target(
    file: Path | None,
    asn: str | None,
    prefix: str | None,
    graph: str | None,
    perspectives: str | None,
) -> "tuple[Target, dict[int, str]]":
    """With the names of ASes."""
    from testbed.bgp.asn import parse_asn
    from testbed.bgp.values import any_prefix
    from testbed.experiments.exposure.target import Target
    from testbed.scenario.load import build, load

    try:
        holder, own = parse_asn(asn) if asn else None, any_prefix(prefix) if prefix else None
    except ValueError as error:
        raise BadInput(str(error)) from None
    if bool(file) == bool(graph) or not (file or (holder and own)):
        raise BadInput("name a scenario, or else give all of --asn, --prefix and --graph")
    source = "caida" if re.fullmatch(r"\d{4}-\d\d", graph or "") else "file"
    scenario = load(file) if file else build(topology={source: graph}, origins={holder: own})
    return Target.of(
        scenario, holder, own, _ca(perspectives) if perspectives else None
    ), scenario.names


def exposure(
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="[SCENARIO]", help="Its graph, origins, records and defences count."
        ),
    ] = None,
    asn: Annotated[str | None, typer.Option(help="The AS that holds the prefix.")] = None,
    prefix: Annotated[str | None, typer.Option(help="Like 208.65.152.0/22.")] = None,
    graph: Annotated[
        str | None,
        typer.Option(help="Without a scenario: a topology file, or CAIDA's month like 2024-06."),
    ] = None,
    attacks: Annotated[
        str | None, typer.Option(help="Like hijack,sub-prefix,forged-origin, the default.")
    ] = None,
    adoption: Annotated[
        str, typer.Option(help="Of ROV or ASPA, for a remedy that needs one that nobody runs.")
    ] = "30%",
    perspectives: Annotated[
        str | None,
        typer.Option(metavar="ASES", help="A CA's own AS, then its others, like 10,20,21,22."),
    ] = None,
    confirm: Annotated[
        int, typer.Option(min=0, max=20, metavar="N", help="Replay the N worst on real routers.")
    ] = 0,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to write. Default: a new folder in ./results."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an exposure in DIR.")] = False,
) -> None:
    """Try every AS as the attacker of one prefix in the model, and then the holder's remedies."""
    from testbed.experiments.exposure.study import Study
    from testbed.inputs.values import is_valid_share
    from testbed.lab.system.fitness import require_linux, require_services
    from testbed.model.limits import require_computable
    from testbed.report import exposure_page
    from testbed.report.html import write_report
    from testbed.report.tables import save, show
    from testbed.results.exposure import ATTACKS, make_way, write_exposure
    from testbed.results.run_folder import fresh_folder

    named = chosen_names("--attacks", attacks, (), ATTACKS)
    if not is_valid_share(adoption):
        raise BadInput(f"--adoption: {quoted(adoption)} is not a share like 30%")
    target, names = _target(file, asn, prefix, graph, perspectives)
    require_computable(target.scenario)
    tried = named or target.usual_attacks
    if confirm:
        require_linux()
    if confirm and target.served:
        require_services()
    make_way(folder := out or fresh_folder("exposure"), force)
    study = Study(target, tried, lambda line: print(line, file=sys.stderr, flush=True))
    save(study.table(), folder)
    write_exposure(found := study.summary(adoption, names), folder)
    try:
        found.replays = study.replays(confirm, folder)
    finally:
        write_exposure(found, folder)
        for finding in (shown := list(exposure_page.tables(found))):
            save(finding, folder)
        report = write_report(folder)
    shown[1:2] = (exposure_page.worst(found, attack, WORST_SHOWN) for attack in tried)
    for finding in shown:
        show(finding)
    remarks = *exposure_page.doubts(found), *exposure_page.notes(found)
    print(*remarks, exposure_page.verdict(found), sep="\n")
    print(f"\nevery attacker is in {folder / 'attackers.csv'}\nreport: {report}")
    if not all(each.confirms for each in found.replays):
        raise typer.Exit(1)
