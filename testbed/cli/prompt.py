"""The prompt of `run --hold`."""

import os
import re
import shlex
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from testbed.bgp.asn import parse_asn
from testbed.cli.explain import explain
from testbed.experiments.run import Run
from testbed.inputs.errors import BadInput, UnfitHost, did_you_mean, quoted
from testbed.lab.system.seal import environment
from testbed.report.words import way_of
from testbed.scenario.document import parse
from testbed.scenario.events import KINDS

HELP = """\
vtysh AS [COMMAND]   the router's command line on that AS, or one command
vtysh AS -c ... -c ...   several commands in a row, each in quotes
shell AS [COMMAND]   a shell in that AS, or one command
EVENT                apply an event, like: hijack: {by: 666, prefix: 198.18.3.0/24}
probe                read the routes and send the probes again
trace AS             probe again, and show the paths of that AS's packets
explain AS [PHASE]   the routes that it heard, and why the best won
ases                 list the ASes and their addresses
exit                 remove the lab and leave (also Ctrl-D)"""

_LINE = re.compile(r"\s*(\S*)\s*((?:AS\s+)?\S*)\s*(.*)", re.IGNORECASE)
_VERBS = "vtysh", "shell", "trace", "explain", "ases", "exit", *KINDS
_EVENT = re.compile(rf"\s*(?:-\s*)?({'|'.join(KINDS)})(?![\w-])\s*:?(.*)")


def prompt(lab: Run, changed: Callable[[], None] = lambda: None) -> None:
    """`changed` is called each time that the result has a new phase."""
    interactive = sys.stdin.isatty()
    if interactive:
        with suppress(ImportError):
            import readline  # noqa: F401  (gives input() editing and history)
    print(f"\nThe lab is still up.\n{HELP}", flush=True)
    while True:
        try:
            line = input("testbed> " if interactive else "")
        except EOFError:
            break
        except KeyboardInterrupt:
            if not interactive:
                raise
            print("\ntype exit to remove the lab")
            continue
        lab.check()
        if line.strip() in ("exit", "quit"):
            break
        phases = len(lab.scenario.events)
        try:
            _obey(lab, line, interactive)
        except (BadInput, UnfitHost, ValueError) as error:
            print(error, file=sys.stderr)
        if len(lab.scenario.events) > phases:
            changed()
        sys.stdout.flush()
    lab.check()


def _obey(lab: Run, line: str, interactive: bool) -> None:
    match = _LINE.match(line)
    assert match
    verb, target, rest = match.groups()
    if verb in ("vtysh", "shell", "sh", "trace", "explain") and not target:
        raise BadInput(f"name an AS, like: {verb} {lab.scenario.graph.ases[0]}")
    if (verb == "trace" and rest) or (verb == "probe" and target):
        raise BadInput("`probe` takes nothing more, and `trace` takes one AS")
    if event := _EVENT.match(line):
        lab.apply(_read_event(*event.groups()), print)
    elif verb == "trace":
        _trace(lab, parse_asn(target))
    elif verb == "explain":
        explain(lab.folder, target, re.sub(r"^--phase[= ]+", "", rest) or None)
    elif verb in ("vtysh", "shell", "sh"):
        asn = parse_asn(target)
        given = ["-c", rest] if rest else []
        if verb == "vtysh":
            command = lab.vtysh(asn, shlex.split(rest) if rest.startswith("-c") else given)
        else:
            command = lab.command(asn, ["bash", "--norc", *given])
        _foreground(command, asn, own_input=interactive or not rest)
    elif verb == "ases":
        for router in lab.plan.routers.values():
            print(f"AS {router.asn}:", *router.address.values(), end="; neighbours ")
            print(", ".join(f"{port.neighbour} on {port.name}" for port in router.ports.values()))
    elif verb in ("help", "?"):
        print(HELP)
    elif verb:
        hint = did_you_mean(verb, _VERBS) or "; try help"
        raise BadInput(f"unknown command {quoted(verb)}{hint}")


def _read_event(kind: str, rest: str) -> dict[str, Any]:
    try:
        event: dict[str, Any] = parse(f"{{{kind}: {rest.strip() or '{}'}}}", Path(kind)).plain()
    except BadInput as error:
        raise BadInput(f"{error}; write it like: {kind}: {{by: 666}}") from None
    return event


def _trace(lab: Run, asn: int) -> None:
    if asn not in (graph := lab.plan.scenario.graph):
        raise BadInput(
            f"AS {asn} is not in the lab, or is a route server{did_you_mean(asn, graph.ases)}"
        )
    phase = lab.apply({"probe": {}, "name": f"trace from AS {asn}"}, print).phases[-1]
    for address, fates in phase.traffic.items():
        print(f"    From AS {asn}, traffic to {address} {way_of(fates[asn])}.")


def _foreground(command: list[str], asn: int, own_input: bool) -> None:
    """Ctrl-C is for the command while it runs, and the terminal is ours again afterwards."""
    handler = signal.signal(signal.SIGINT, lambda *_: None) if sys.stdin.isatty() else None
    try:
        subprocess.run(
            command,
            env=environment() | {"PS1": f"as{asn}# "},
            stdin=None if own_input else subprocess.DEVNULL,
        )
    finally:
        if handler:
            signal.signal(signal.SIGINT, handler)
            # A shell in another PID namespace cannot name our process group to hand it back.
            stopping = signal.signal(signal.SIGTTOU, signal.SIG_IGN)
            with suppress(OSError):
                os.tcsetpgrp(sys.stdin.fileno(), os.getpgrp())
            signal.signal(signal.SIGTTOU, stopping)
