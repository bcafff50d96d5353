"""The prompt of `run --hold`: Mininet's, with the testbed's commands beside."""

import os
import re
import shlex
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

from mininet.cli import CLI
from mininet.log import lg

from testbed.bgp.sites import host_name, one_router, parse_router
from testbed.cli.explain import explain
from testbed.experiments.run import Run
from testbed.inputs.errors import BadInput, UnfitHost, did_you_mean, quoted
from testbed.lab.system.seal import environment
from testbed.report.words import way_of
from testbed.results.run_folder import write_new
from testbed.scenario.events import KINDS
from testbed.scenario.load import typed_event

HELP = """\
vtysh AS [COMMAND]   the router's command line on that AS, or one command
vtysh AS -c ... -c ...   several commands in a row, each in quotes
shell AS [COMMAND]   a shell in that AS, or one command
start AS COMMAND     a program that goes on in that AS; `programs` lists them, `kill N` ends one
EVENT                apply an event, like: hijack: {by: 666, prefix: 198.18.3.0/24}
probe                read the routes and send the probes again
trace AS             probe again, and show the paths of that AS's packets
explain AS [PHASE]   the routes that it heard, and why the best won
ases                 list the ASes and their addresses
exit                 remove the lab and leave (also Ctrl-D)
Mininet's commands work too: net, dump, pingall, as1 ping as777, link as1 as2 down, py ..."""

_OF_AN_AS = re.compile(r"\s*((?:AS\s+)?\S*)\s*(.*)", re.IGNORECASE)


class Prompt(CLI):  # type: ignore[misc]
    """It runs until `exit`. `changed` is called each time that the result has a new phase."""

    def __init__(self, lab: Run, changed: Callable[[], None]) -> None:
        self._lab, self._changed, self._interactive = lab, changed, sys.stdin.isatty()
        self.prompt = "testbed> " if self._interactive else ""
        lg.handlers[0].setStream(sys.stdout)
        lg.setLogLevel("output")
        print(f"\nThe lab is still up.\n{HELP}", flush=True)
        with ExitStack() as self._logs:
            super().__init__(lab.net, stdin=sys.stdin)
        lab.check()

    def initReadline(self) -> None:
        if self._interactive:
            super().initReadline()

    def run(self) -> None:
        """Ctrl-C ends a script, though at a terminal it ends only the command."""
        super().run() if self._interactive else self.cmdloop()

    def precmd(self, line: str) -> str:
        return "" if line.lstrip().startswith("#") else line

    def onecmd(self, line: str) -> object:
        self._lab.check()
        self.mn = self.locals["net"] = self._lab.net  # it may have been built anew
        phases, ended = len(self._lab.scenario.events), None
        try:
            if event := typed_event(line):
                self._lab.apply(event, print)
            else:
                ended = super().onecmd(line)
        except (BadInput, UnfitHost, ValueError) as error:
            print(error, file=sys.stderr)
        if len(self._lab.scenario.events) > phases:
            self._changed()
        sys.stdout.flush()
        return ended

    def default(self, line: str) -> None:
        if (verb := line.split()[0]) not in self.mn:
            verbs = (*(name[3:] for name in dir(self) if name.startswith("do_")), *KINDS, *self.mn)
            hint = did_you_mean(verb, verbs) or "; try help"
            raise BadInput(f"unknown command {quoted(verb)}{hint}")
        super().default(line)

    def waitForNode(self, node: Any) -> None:
        """The lines that follow in a script are not the command's input."""
        super().waitForNode(node) if self._interactive else print(node.waitOutput(), end="")

    def _as_and_rest(self, verb: str, line: str) -> tuple[int, str]:
        if not (match := _OF_AN_AS.match(line)) or not match[1]:
            raise BadInput(f"name an AS, like: {verb} {self._lab.scenario.graph.ases[0]}")
        return parse_router(match[1]), match[2]

    def do_help(self, line: str) -> None:
        """Lists the commands, or describes one."""
        print("" if line else HELP)
        super().do_help(line)

    def do_vtysh(self, line: str) -> None:
        """The router's command line on an AS, or one command."""
        asn, rest = self._as_and_rest("vtysh", line)
        words = shlex.split(rest) if rest.startswith("-c") else ["-c", rest] * bool(rest)
        _foreground(self._lab.vtysh(asn, words), asn, self._interactive or not rest)

    def do_shell(self, line: str) -> None:
        """A shell in an AS, or one command."""
        asn, rest = self._as_and_rest("shell", line)
        command = self._lab.command(asn, ["bash", "--norc", *["-c", rest] * bool(rest)])
        _foreground(command, asn, self._interactive or not rest)

    def do_start(self, line: str) -> None:
        """Starts a program in an AS, which runs until `kill` or the lab's end."""
        asn, rest = self._as_and_rest("start", line)
        if not rest:
            raise BadInput(f"give a command, like: start {asn} python3 -m http.server 8000")
        router, number = self._lab.net.of(asn).asn, len(self._lab.programs) + 1
        write_new(log := self._lab.folder / f"programs/{number}-{host_name(router)}.log", b"")
        output = self._logs.enter_context(log.open("ab"))
        with_children = ["bash", "--norc", "-c", 'trap wait EXIT; eval "$0"', rest]
        self._lab.start(asn, with_children, stdout=output, stderr=output)
        print(f"program {number} runs in AS {asn}, and writes to {log}")

    def do_programs(self, _: str) -> None:
        """Lists the programs that `start` has started."""
        for number, each in enumerate(self._lab.programs, start=1):
            state = "runs" if each.is_running else f"ended with status {each.process.returncode}"
            print(f"{number}: in AS {each.router}, {state}: {each.command[-1]}")

    def do_kill(self, line: str) -> None:
        """Ends a program, by its number."""
        numbered = {str(number): each for number, each in enumerate(self._lab.programs, start=1)}
        if line.strip() not in numbered:
            raise BadInput("give a program's number; `programs` lists them")
        numbered[line.strip()].stop()

    def do_explain(self, line: str) -> None:
        """The routes that an AS heard, and why the best won."""
        asn, rest = self._as_and_rest("explain", line)
        explain(self._lab.folder, str(asn), re.sub(r"^--phase[= ]+", "", rest) or None)

    def do_trace(self, line: str) -> None:
        """Probes again, and shows the paths of an AS's packets."""
        (asn, rest), graph = self._as_and_rest("trace", line), self._lab.plan.scenario.router_graph
        if rest:
            raise BadInput("`trace` takes one AS")
        one_router(asn, graph.ases, "the lab, or is a route server")
        phase = self._lab.apply({"probe": {}, "name": f"trace from AS {asn}"}, print).phases[-1]
        for address, fates in phase.traffic.items():
            print(f"    From AS {asn}, traffic to {address} {way_of(fates[asn])}.")

    def do_ases(self, _: str) -> None:
        """Lists the ASes and their addresses."""
        for router in self._lab.plan.routers.values():
            print(f"AS {router.asn}:", *router.address.values(), end="; neighbours ")
            print(", ".join(f"{port.neighbour} on {port.name}" for port in router.ports.values()))

    def do_dpctl(self, _: str) -> None:
        """The lab has no OpenFlow switch."""
        raise BadInput("a switch here is an exchange; use `fail: {as: N}`, or `vtysh N`")

    do_switch = do_dpctl


def _foreground(command: list[str], asn: int, own_input: bool) -> None:
    """Ctrl-C is for the command while it runs, and the terminal is ours again afterwards."""
    handler = signal.signal(signal.SIGINT, lambda *_: None) if sys.stdin.isatty() else None
    try:
        subprocess.run(
            command,
            env=environment() | {"PS1": f"{host_name(asn)}# "},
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
