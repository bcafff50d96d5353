"""`testbed reproduce`: one command for each paper."""

import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from testbed.inputs.errors import BadInput, quoted
from testbed.inputs.shipped import shipped

if TYPE_CHECKING:
    from testbed.experiments.papers.trials import Labs, Output

SHIPPED_ASES = 30

Row = list[str]
_HOLDS = {True: "yes", False: "no", None: "open"}

app = typer.Typer(no_args_is_help=True, help="Repeat a paper's experiments, beside its values.")

Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Where to write. Default: a new folder in ./results."),
]
Force = Annotated[bool, typer.Option("--force", help="Replace what is in DIR.")]
Caida = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="The as-rel file to cut. Default: 30 ASes of 2008, or for more a BA graph.",
    ),
]
Repeats = Annotated[int, typer.Option(min=1, help="Seeds for each size and variant.")]


def _numbers(
    option: str, written: str, low: int | None = None, high: int = sys.maxsize
) -> list[int]:
    try:
        numbers = sorted({int(number) for number in written.split(",")})
    except ValueError:
        raise BadInput(f"{option}: {quoted(written)} is not a list like 5,10,20") from None
    if low is not None and not low <= numbers[0] <= numbers[-1] <= high:
        raise BadInput(f"{option}: each must be from {low} to {high:,}")
    return numbers


def _folder(paper: str, out: Path | None, force: bool) -> Path:
    from testbed.results import run_folder

    folder = out or run_folder.fresh_folder(paper)
    run_folder.refuse_other_kind(folder, run_folder.RESULT, run_folder.SWEEP)
    run_folder.refuse_earlier(
        folder, ("*.csv", "claims.md", "*.svg", "*.pdf", "*.png", "runs"), force
    )
    return folder


def _caida(given: Path | None, size: int) -> Path | None:
    if not given and size > SHIPPED_ASES:
        return None
    if not (file := given or shipped("topologies") / "youtube-2008.as-rel").is_file():
        raise BadInput(f"--caida: there is no file {file}")
    return file


@contextmanager
def _as_options(source: str, size: str = "--size") -> Iterator[None]:
    """Errors in a scenario that was made from options name those options."""
    try:
        yield
    except BadInput as error:
        message = str(error).removeprefix(f"{source}:1: topology.")
        raise BadInput(re.sub("^size", size, re.sub(r"^link\.", "--", message))) from None


def _progress(name: str) -> None:
    print(f"running {name} ...", file=sys.stderr, flush=True)


def _present(
    paper: str, work: "Callable[[Labs], Iterable[Output]]", folder: Path, force: bool
) -> list[Row]:
    """Gives the paper's rows of the claims table."""
    from testbed.experiments.papers.trials import Claim, Labs
    from testbed.report.tables import save, show

    rows: list[Row] = []
    for found in work(Labs(folder / "runs", force, _progress)):
        if isinstance(found, Claim):
            rows.append([paper, *found[:-1], _HOLDS[found.holds]])
        else:
            save(found, folder)
            show(found)
    _conclude(rows, folder)
    return rows


def _conclude(rows: list[Row], folder: Path) -> None:
    from testbed.defences import Finding
    from testbed.report.tables import save, save_markdown, show

    columns = ["paper", "claim", "in the paper", "setting", "here, with 95% intervals", "holds"]
    table = Finding("claims", "The claims", columns, rows)
    save(table, folder)
    save_markdown(table, folder)
    show(table)
    print(f"\ntables, plots and runs are in {folder}")


@app.command("all")
def all_papers(out: Out = None, force: Force = False) -> None:
    """The five papers with their defaults, each in a folder of its own, and the claims table."""
    folder = _folder("papers", out, force)
    papers = {"bnte": bnte, "dttm": dttm, "next-hop": next_hop, "airs": airs, "coism": coism}
    for name in papers:
        _folder(name, folder / name, force)
    _conclude([row for name, each in papers.items() for row in each(folder / name, force)], folder)  # type: ignore[operator]


@app.command()
def bnte(
    out: Out = None,
    force: Force = False,
    caida: Caida = None,
    sizes: Annotated[str, typer.Option(help="The sizes of the cuts.")] = "5,10,20,30",
    delay: Annotated[str, typer.Option(help="Of every link; the paper's by default.")] = "600ms",
    repeats: Repeats = 3,
) -> list[Row]:
    """BNTE-BG: trust, concessions, storage, and convergence on real routers."""
    from testbed.experiments.papers.bnte import Parameters, reproduce

    numbers, folder = _numbers("--sizes", sizes), _folder("bnte", out, force)
    with _as_options("reproduce bnte", size="--sizes"):
        scenarios = Parameters(_caida(caida, numbers[-1]), numbers, delay, repeats).scenarios()
    return _present("BNTE-BG", partial(reproduce, scenarios), folder, force)


@app.command()
def dttm(
    out: Out = None,
    force: Force = False,
    sizes: Annotated[
        str, typer.Option(help="ASes in the labs. k varies in two alliances of the last size.")
    ] = "5,10,15,20,25,30,35,40,45,50",
    k: Annotated[str, typer.Option(help="Sub-groups per alliance.")] = "1,2,3,4,6",
    counted: Annotated[
        str, typer.Option(help="ASes in the graphs on which certificates are counted.")
    ] = "2000,5000,10000,20000,50000",
    paper_timers: Annotated[
        bool, typer.Option(help="MRAI 30 s, 1 ms links and DSA's times.")
    ] = True,
    repeats: Repeats = 3,
) -> list[Row]:
    """DTTM: certificates, the hubs' load, convergence beside BGP and SE-BGP, and recovery."""
    from testbed.experiments.papers.dttm import Parameters, reproduce

    asked = Parameters(
        sizes=_numbers("--sizes", sizes, 3, 1000),
        ks=_numbers("--k", k, 1, 1000),
        counted=_numbers("--counted", counted, 1000, 100_000),
        paper_timers=paper_timers,
        repeats=repeats,
        caida=_caida(None, SHIPPED_ASES),
    )
    return _present("DTTM", partial(reproduce, asked), _folder("dttm", out, force), force)


@app.command("next-hop")
def next_hop(
    out: Out = None,
    force: Force = False,
    caida: Caida = None,
    size: Annotated[int, typer.Option(min=4, help="Of the graph.")] = 100,
    lies: Annotated[int, typer.Option(min=1, max=1000, help="Told in each run.")] = 20,
    shares: Annotated[str, typer.Option(help="Percentages of ASes that verify.")] = "25,50,75,100",
    ttls: Annotated[str, typer.Option(help="Of the queries.")] = "1,2,8",
    gadgets: Annotated[bool, typer.Option(help="Run the gadgets and the theorems first.")] = True,
    repeats: Repeats = 3,
    prefixes: Annotated[
        int | None, typer.Option(min=1, help="That they are about. Default: one for each lie.")
    ] = None,
    covers: Annotated[
        str, typer.Option(help="Percentages of cover traffic, at the highest share and TTL.")
    ] = "0,10",
    samplings: Annotated[str, typer.Option(help="Percentages of packets looked at.")] = "100",
) -> list[Row]:
    """Next-hop verification: gadgets, theorems, and detection in partial deployment."""
    from testbed.experiments.papers.next_hop import reproduce
    from testbed.experiments.papers.next_hop_detection import Parameters

    percentages, hops = _numbers("--shares", shares, 1, 100), _numbers("--ttls", ttls, 1, 255)
    folder = _folder("next-hop", out, force)
    covered = sorted({0, *_numbers("--covers", covers, 0, 50)}) if covers else []
    more = prefixes, covered, _numbers("--samplings", samplings, 1, 100)
    asked = Parameters(_caida(caida, size), size, lies, percentages, hops, repeats, *more)
    with _as_options("reproduce next-hop"):
        scenarios = asked.scenarios()
    return _present("next-hop", partial(reproduce, scenarios, gadgets), folder, force)


@app.command()
def airs(
    out: Out = None,
    force: Force = False,
    rounds: Annotated[int, typer.Option(min=1, max=80, help="Of 50 hijacks each.")] = 20,
    slander: Annotated[float, typer.Option(min=0, max=1, help="What G rates E at.")] = 0.5,
    caida: Caida = None,
    size: Annotated[
        str, typer.Option(help="The sizes at which costs are measured.")
    ] = "30,60,125,250,500",
    prefixes: Annotated[
        int, typer.Option(min=1, help="The ASes of the realistic graphs that have one.")
    ] = 5,
    repeats: Repeats = 3,
) -> list[Row]:
    """AIRS: reputations under hijacks and slander, by kind of screening; and costs."""
    from testbed.experiments.papers.airs import Parameters, reproduce

    if not 0 <= slander <= 1:  # the range above lets nan through
        raise BadInput("--slander: it must be from 0 to 1")
    sizes, folder = _numbers("--size", size, 3, 100_000), _folder("airs", out, force)
    asked = Parameters(_caida(caida, sizes[-1]), sizes, rounds, slander, prefixes, repeats)
    with _as_options("reproduce airs"):
        costings = asked.costings()
    return _present("AIRS", partial(reproduce, asked, costings), folder, force)


@app.command()
def coism(
    out: Out = None,
    force: Force = False,
    monitors: Annotated[
        str, typer.Option(help="For Figure 9. The least from 20 on is run on routers too.")
    ] = "200,400,600,800,1000",
    subjects: Annotated[
        int, typer.Option(min=1, max=1000, help="The ASes on which each monitor reports.")
    ] = 20,
    labs: Annotated[bool, typer.Option(help="Run Figures 1, 2 and 9 on real routers.")] = True,
    repeats: Repeats = 3,
) -> list[Row]:
    """CoISM: its examples and its experiment on real routers, and in memory beside baselines."""
    from testbed.experiments.papers.coism import reproduce

    sizes, folder = _numbers("--monitors", monitors, 2, 1000), _folder("coism", out, force)
    return _present("CoISM", partial(reproduce, sizes, subjects, repeats, labs), folder, force)
