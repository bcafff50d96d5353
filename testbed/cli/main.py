"""The commands. Each imports what it needs, so that `--help` and `check` start quickly."""

import gc
import os
import signal
import sys
import warnings
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from testbed import __version__
from testbed.cli import (
    catalogue,
    doctor,
    explain,
    exposure,
    imports,
    plot,
    reproduce,
    streams,
    sweep,
    topology,
)
from testbed.cli.files import Engine, EngineName
from testbed.inputs.errors import BadInput, Failure, InputWarning

if TYPE_CHECKING:
    from collections.abc import Sequence

    from testbed.results.records import Record
    from testbed.results.result import Phase
    from testbed.scenario.model import Scenario

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.add_typer(reproduce.app, name="reproduce")
app.add_typer(topology.app, name="topology")
app.command()(sweep.sweep)
app.command()(sweep.compare)
app.command()(exposure.exposure)
app.command()(plot.plot)
app.command("import")(imports.import_)
app.command("list")(catalogue.list_)
app.command()(catalogue.schema)
app.command()(doctor.doctor)
app.command()(explain.explain)

ScenarioFile = Annotated[
    Path,
    typer.Argument(
        metavar="SCENARIO",
        help="A YAML or JSON file, a name from `testbed list`, or a result.json.",
    ),
]


def _version(asked: bool) -> None:
    if asked:
        print(f"testbed {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Replay BGP attacks on real FRR routers, and measure who was fooled.

    Exit status: 0 done; 1 an expectation failed or the run broke; 2 bad input; 3 unfit host.
    """


@app.command()
def run(
    file: ScenarioFile,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to write. Default: a new folder in ./results."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace a result in DIR.")] = False,
    pcap: Annotated[bool, typer.Option("--pcap", help="Keep a capture of each link.")] = False,
    logs: Annotated[
        bool, typer.Option("--logs", help="Keep each router's configuration and log.")
    ] = False,
    hold: Annotated[
        bool, typer.Option("--hold", help="Leave the lab up afterwards, at a prompt.")
    ] = False,
    live: Annotated[
        bool, typer.Option("--live", help="Show the lab in a browser, and leave it up for events.")
    ] = False,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="Of the live view. Default: 8179, if free.")
    ] = None,
    no_report: Annotated[bool, typer.Option("--no-report", help="Write no report.html.")] = False,
    engine: Engine = EngineName.lab,
) -> None:
    """Build the lab, replay the scenario, and write result.json, events.jsonl and report.html."""
    from testbed.experiments.run import Run, run_scenario
    from testbed.report.terminal import Terminal
    from testbed.results.run_folder import RESULT, fresh_folder
    from testbed.scenario.load import load

    if engine == "model" and (pcap or logs or hold or live):
        raise BadInput("the model has no routers, and so none of --pcap, --logs, --hold and --live")
    if port is not None and not live:
        raise BadInput("--port is that of the live view; add --live")
    scenario = load(file)
    folder = out or fresh_folder(file.stem)
    terminal = Terminal(scenario, scenario.name or file.name)
    if engine == "model":
        result = run_scenario(scenario, folder, force=force, report=False, engine="model")
        terminal.show_computed(result, str(folder / RESULT))
        if not no_report:
            report(folder)
        raise typer.Exit(0 if result.passed else 1)
    view = None
    if live:
        from testbed.experiments.live.view import LiveView

        view = LiveView()

    def hear(record: "Record", phases: "Sequence[Phase]") -> None:
        terminal.hear(record, phases)
        if view:
            view.hear(record, phases)

    def changed() -> None:
        if view:
            view.refresh()
        if not no_report:
            report(folder)

    options = {"force": force, "pcap": pcap, "logs": logs, "hold": hold}
    lab = Run(scenario, folder, **options, listener=hear, pause=view.pause if view else None)
    try:
        with terminal, view.showing(lab, port, terminal.say) if view else nullcontext(), lab:
            result = lab.play()
            terminal.conclude(result, str(folder / RESULT))
            changed()
            if hold:
                from testbed.cli.prompt import Prompt

                with view.serving(changed) if view else nullcontext():
                    Prompt(lab, changed)
            elif view:
                terminal.say("The lab is still up, for events from the page. Ctrl-C removes it.")
                view.serve(changed)
    except (Failure, KeyboardInterrupt) as error:
        if lab.saved:
            error.add_note(f"the phases measured so far are in {folder / RESULT}")
        if isinstance(error, Failure):
            if lab.saved and not no_report:
                with suppress(Failure):
                    report(folder)
            raise
        print("\ninterrupted", *getattr(error, "__notes__", ()), sep="; ", file=sys.stderr)
        raise typer.Exit(128 + signal.SIGINT) from None
    if not result.passed:
        raise typer.Exit(1)


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Of a run, sweep or exposure.")],
    figures: Annotated[
        bool,
        typer.Option("--figures", help="Also save each figure in DIR/figures, as SVG and PDF."),
    ] = False,
    trials: Annotated[
        bool, typer.Option("--trials", help="Also write the report of each of a sweep's trials.")
    ] = False,
) -> None:
    """Write DIR/report.html anew, from the results in DIR."""
    from testbed.report.html import write_report

    print(f"report: {write_report(folder, figures, trials)}", flush=True)


@app.command()
def check(file: ScenarioFile, engine: Engine = EngineName.lab) -> None:
    """Validate a scenario, or every trial of a sweep, without building anything."""
    from testbed.report.words import counted, size_of
    from testbed.scenario.load import IsSweep, load, restored

    try:
        (faults, lab), about = _faults(scenario := load(file), engine), size_of(scenario)
        about += lab
    except IsSweep:
        from testbed.experiments.sweeps.design import read_design, trials

        planned = list(trials(*read_design(file), sharing=engine == "model"))
        # One repeat stands for the others where the graph is large.
        some = (t for t in planned if t.repeat == 1 or "sha256" not in t.scenario["topology"])
        each = [_faults(restored(trial.scenario), engine)[0] for trial in some]
        faults, about = max(each, key=len), f"a sweep of {counted(len(planned), 'trial')}"
    print(f"{file} is valid: {about}")
    for fault in faults:
        print(f"note: {fault}", file=sys.stderr)


def _faults(scenario: "Scenario", engine: str) -> tuple[list[str], str]:
    """And for a sample, the size of its lab."""
    if engine == "model":
        from testbed.experiments.computed import compute

        compute(scenario, counts_only=True)  # a policy shows only then that it may not settle
        return [], ""
    from testbed.experiments.recording import plan_of
    from testbed.lab.system.fitness import size_faults
    from testbed.report.words import counted
    from testbed.scenario.part import TooLarge

    try:
        plan = plan_of(scenario)
    except TooLarge as size:
        return [str(size)], ""
    ases, links = counted(len(plan.scenario.graph), "AS", "ASes"), counted(len(plan.links), "link")
    lab = f"; the lab for its sample has {ases} and {links}" * bool(scenario.topology.sample)
    return [f"it is too large to run here: {fault}" for fault in size_faults(plan)], lab


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the others would only spin
    gc.set_threshold(20_000)  # a sweep keeps millions of objects, and has few cycles
    for stop in (each for each in signal.Signals if each.name in ("SIGTERM", "SIGHUP")):
        if signal.getsignal(stop) is not signal.SIG_IGN:  # as under nohup
            signal.signal(stop, lambda number, _: sys.exit(128 + number))
    streams.install()
    warnings.simplefilter("default", InputWarning)
    warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
    try:
        app(prog_name="testbed")
    except Failure as failure:
        print(
            failure.for_command_line, *getattr(failure, "__notes__", ()), sep="\n", file=sys.stderr
        )
        sys.exit(failure.exit_status)
    except SystemExit as ended:
        if not ended.code and (cause := streams.lost_output()):
            sys.exit(f"cannot write to standard output: {cause}")
        raise
