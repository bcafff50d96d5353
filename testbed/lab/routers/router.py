"""The zebra and bgpd of one AS."""

import asyncio
import re
import subprocess
import time
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from testbed.bgp.relationships import Role
from testbed.bgp.vrps import Vrp
from testbed.inputs.errors import LabBroke
from testbed.lab.gates.protocol import ROUTER_PORT
from testbed.lab.network.hosts import Host
from testbed.lab.plan import Plan, RouterPlan
from testbed.lab.routers import config_diff, frr
from testbed.lab.routers.vty import ANSWER_TIMEOUT_S, Refused, Vty
from testbed.lab.system import processes
from testbed.lab.system.paths import FRR_DAEMONS, router_folder
from testbed.lab.system.processes import Supervise

REIMPORT_S = 0.05

_SHOW_CONFIGURATION = "do show running-config"

# FRR logs a line that it cannot parse and carries on without it.
_REJECTED = re.compile(
    r"^.*(?:on config line|Error processing|processing failure).*$", re.MULTILINE
)


def daemon_command(daemon: str, router: RouterPlan) -> list[str]:
    folder = router_folder(router.asn)
    settings = {
        "--config_file": folder / f"{daemon}.conf",
        "--pid_file": folder / f"{daemon}.pid",
        "--socket": folder / "zserv.api",
        "--vty_socket": folder,
        "--vty_port": 0,
        "--user": "root",
        "--group": "root",
        "--log": "stdout",
        "--log-level": "informational",
        # FRR allocates for every descriptor that it may have.
        "--limit-fds": 128 + 4 * len(router.ports),
    }
    command = [str(FRR_DAEMONS / daemon), *(f"{k}={v}" for k, v in settings.items())]
    if daemon == "zebra":
        return [*command, "--v6-rr-semantics"]
    command += [f"--bgp_port={ROUTER_PORT}"] if router.gated else []
    return [*command, "-M", "rpki"] if router.needs_roas else command


class Router:
    def __init__(self, plan: Plan, host: Host, kept: Path | None) -> None:
        self.host = host
        self.asn = host.plan.asn
        self.reimported = 0.0  # when it was last told to apply its import policy anew
        self._plan = plan
        self._folder = router_folder(self.asn)
        self._files = kept / f"as{self.asn}" if kept else self._folder
        self._daemons: dict[str, subprocess.Popen[Any]] = {}
        self._bgpd: Vty
        self._zebra: Vty
        self._relating = asyncio.Lock()
        self._relations = 0  # under way
        self._written = ""  # bgpd's configuration
        self._untouched: str | None = None  # as bgpd showed it, before an event changed it

    @property
    def running(self) -> bool:
        return "bgpd" in self._daemons

    async def start(self, supervise: Supervise) -> None:
        for folder in (self._folder, self._files):
            folder.mkdir(parents=True, exist_ok=True)
        # A bgpd that finds no zebra waits a second before it looks again.
        if "zebra" not in self._daemons:
            self._zebra = await self._launch("zebra", supervise)
        self._bgpd = await self._launch("bgpd", supervise)

    async def remember(self) -> None:
        """To be called before the configuration is changed, so that `tidy` can restore it."""
        self._untouched = self._untouched or await self._bgpd.ask(_SHOW_CONFIGURATION)

    async def tidy(self) -> bool:
        """Remove the policy that undone events have left. False if more than that remains."""
        if self._untouched is None:
            return True
        if lines := config_diff.changes(await self._bgpd.ask(_SHOW_CONFIGURATION), self._untouched):
            await self._configure(lines)
        if config_diff.changes(await self._bgpd.ask(_SHOW_CONFIGURATION), self._untouched) != []:
            return False
        self._untouched = None
        return True

    async def change_plan(self, plan: Plan) -> None:
        """Take another plan while there are no routes. bgpd is stopped if it must start anew."""
        old, new = self.host.plan, plan.routers[self.asn]
        self._plan, self.host.plan = plan, new
        wanted = frr.configuration("bgpd", plan, new)
        lines = config_diff.changes(self._written, wanted) if old.gated == new.gated else None
        if lines is None or not await self.tidy():
            self._bgpd.close()
            await processes.retire(self._daemons.pop("bgpd"))
            self._untouched = None
        elif lines:
            self._written = wanted
            await self._configure(lines)

    async def _launch(self, daemon: str, supervise: Supervise) -> Vty:
        name, log = f"{daemon} of AS {self.asn}", self._files / f"{daemon}.log"
        self._written = text = frr.configuration(daemon, self._plan, self.host.plan)
        for folder in {self._folder, self._files}:
            (folder / f"{daemon}.conf").write_text(text)
        command = daemon_command(daemon, self.host.plan)
        with log.open("w") as output:
            process = self.host.popen(
                command, stdin=subprocess.DEVNULL, stdout=output, stderr=output
            )
        processes.yield_to_lab(process)
        self._daemons[daemon] = process
        supervise(processes.watch(name, process, log))
        vty = await Vty.connect(name, self._folder / f"{daemon}.vty")
        if rejected := _REJECTED.findall(log.read_text(errors="replace")):
            raise LabBroke("\n".join([f"{name} rejected its configuration:", *rejected[:10]]))
        return vty

    async def command(self, lines: Sequence[str]) -> None:
        await self._bgpd.ask(*lines)

    async def relate(self, neighbour: int, role: Role | None) -> None:
        """On a connection of its own, since an event may be half prepared on the other."""
        port, stand_ins = self.host.plan.ports[neighbour], self.host.plan.stand_ins
        audience = stand_ins[role] if role else port.audience
        values = {"port": port, "role": role or port.role, "audience": audience}
        lines = frr.render("relate", versions=self._plan.versions, **values).splitlines()
        await self._reimport(lines)

    async def take_roas(self, roas: Collection[Vrp]) -> None:
        """Having been sent them is not enough: bgpd may take 3 s more to begin filtering."""
        try:
            async with asyncio.timeout(ANSWER_TIMEOUT_S):
                while await self._roas() != {*roas}:
                    await asyncio.sleep(0.01)
        except TimeoutError:
            raise LabBroke(f"bgpd of AS {self.asn} did not take over its ROAs") from None

    async def _roas(self) -> set[Vrp]:
        try:
            return frr.read_roas(await self._bgpd.ask("show rpki prefix-table"))
        except Refused:
            return set()

    async def revalidate(self, roas: Collection[Vrp]) -> None:
        """By itself, FRR looks again only at prefixes to which it has accepted some route."""
        await self.take_roas(roas)
        await self._reimport(
            [f"do clear bgp ipv{v} unicast * soft in" for v in self._plan.versions]
        )

    async def _reimport(self, lines: Sequence[str]) -> None:
        self._relations += 1
        self.reimported = time.monotonic()
        async with self._relating:
            await self.remember()
            await self._configure(lines)
        # While bgpd applies a new import policy it fails to choose anew among routes that
        # change for another reason. Repeating this setting has it choose among all of them.
        await asyncio.sleep(REIMPORT_S)
        await self._configure([f"router bgp {self.asn}", "bgp bestpath compare-routerid"])
        self._relations -= 1

    async def _configure(self, lines: Sequence[str]) -> None:
        vty = await Vty.connect(f"bgpd of AS {self.asn}", self._folder / "bgpd.vty")
        self.note(lines := ["configure terminal", *lines, "end"])
        await vty.ask(*lines)
        vty.close()

    def note(self, lines: Sequence[str]) -> None:
        """Keep commands beside the configuration that they changed."""
        with (self._files / "commands.conf").open("a") as file:
            file.writelines(f"{line}\n" for line in lines)

    async def version(self) -> str:
        return (await self._bgpd.ask("show version")).split()[1]

    async def routes(self) -> list[frr.Route]:
        tables = [
            await self._bgpd.ask(f"show bgp ipv{v} unicast json") for v in self._plan.versions
        ]
        return [route for table in tables for route in frr.read_routes(self.asn, table)]

    async def check_zebra(self) -> None:
        """One that hangs looks idle, and leaves the kernel with routes that bgpd has given up."""
        await self._zebra.ask("enable")

    async def sessions(self) -> dict[int, frr.Session]:
        return frr.read_sessions(await self._bgpd.ask("show bgp ipv4 unicast summary json"))

    def is_working(self) -> bool:
        """Whether any thread of the daemons has a CPU, wants one, or is held up."""
        daemons = self._daemons.values()
        return bool(self._relations) or not all(map(processes.is_asleep, daemons))
