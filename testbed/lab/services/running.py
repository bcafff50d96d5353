"""A lab's services through its phases."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from testbed.lab.clock.driver import driver
from testbed.lab.network.hosts import Host
from testbed.lab.network.shaping import Shaper
from testbed.lab.plan import Plan
from testbed.lab.services import pki
from testbed.lab.services.authority import CertificateAuthority, caa_value
from testbed.lab.services.names import RESOLVER, Names
from testbed.lab.services.processes import Processes
from testbed.lab.services.web import WebServers, curl, visit_of
from testbed.lab.system import syscalls
from testbed.lab.system.journal import Journal
from testbed.lab.system.paths import SERVICES, TRUSTED
from testbed.lab.system.processes import Supervise
from testbed.results.records import Certified, Visited
from testbed.scenario.events import Certify
from testbed.scenario.servers import Servers
from testbed.scenario.services import CA_NAME, Visit
from testbed.scenario.situation import Situation

USUAL_HOPS = 10


def _replace(path: Path, text: str) -> Path:
    """One of the machine's files, in the seal's mounts alone. Gives the file that stands for it."""
    (own := SERVICES / path.name).write_text(text)
    if (target := Path(os.path.realpath(path))).is_relative_to("/run"):  # which the seal has hidden
        target.parent.mkdir(parents=True, exist_ok=True)
        target.touch()
    if target.exists():
        syscalls.mount(str(own), str(target), flags=syscalls.MS_BIND)
    return own


class RunningServices:
    def __init__(
        self,
        plan: Plan,
        hosts: Mapping[int, Host],
        shaper: Shaper,
        journal: Journal,
        supervise: Supervise,
    ) -> None:
        self._hosts, self._journal, self._supervise = hosts, journal, supervise
        self._servers = servers = Servers(plan.scenario)
        round_trip_s = 2 * USUAL_HOPS * max(wire.impairment.slowest_s for wire in plan.wires)
        self._processes = processes = Processes(shaper, supervise, round_trip_s)
        self._root, self._holders_account = pki.Root("The lab's root"), pki.new_key()
        caa = caa_value(pki.thumbprint(self._holders_account)) if servers.services.caa else None
        self._names, self._web = (
            Names(processes, hosts, caa),
            WebServers(processes, hosts, self._root),
        )
        self._ca = CertificateAuthority(servers, processes, hosts) if servers.ca else None
        self.roots = self._root.pem

    async def start(self) -> None:
        SERVICES.mkdir()
        servers = self._servers
        ca = f"{servers.sources[servers.ca.asn]} {CA_NAME}\n" if servers.ca else ""
        _replace(Path("/etc/hosts"), f"127.0.0.1 localhost\n{ca}")
        _replace(
            Path("/etc/resolv.conf"), f"nameserver {RESOLVER}\noptions timeout:30 attempts:5\n"
        )
        _replace(Path("/etc/nsswitch.conf"), "hosts: files dns\n")
        trusted = _replace(TRUSTED, self.roots)
        async with self._processes.in_no_time():
            self._names.start_resolvers(servers)
            if self._ca:
                self.roots += await self._ca.start(self._root, self._supervise)
                trusted.write_text(self.roots)
            await self._processes.check()
        await self.follow(servers.scenario.situations[0])

    def take(self, plan: Plan) -> None:
        """Go on with a longer scenario."""
        self._servers = Servers(plan.scenario)
        if self._ca:
            self._ca.servers = self._servers

    async def follow(self, now: Situation, applicants: Iterable[int] = ()) -> None:
        """Have each AS serve what it is to. Its kernel decides whether packets reach that."""
        async with self._processes.in_no_time():
            started = self._web.follow(self._servers, now, [*applicants])
            await self._processes.check(started + await self._names.follow(self._servers, now))

    async def certify(self, phase: int, how: Certify, now: Situation) -> None:
        assert self._ca
        await driver().idle()
        await self.follow(now, [how.by])
        is_holder = self._servers.pages(now).get(how.by, {}).get(how.name)
        async with self._processes.in_no_time():
            await self._names.forget()
            request, credential = await self._ca.certify(
                how, self._holders_account if is_holder else pki.new_key()
            )
            if credential:
                self._web.trusted[how.by, how.name] = credential
            await self._processes.check()
        await self.follow(now)
        chain = credential.chain if credential else None
        self._journal.write(
            Certified(t=self._journal.now(), phase=phase, request=request, chain=chain)
        )

    async def visit(self, phase: int) -> None:
        """Every client resolves every name, and fetches its page."""
        servers, processes = self._servers, self._processes
        await driver().idle()
        async with processes.in_no_time():
            await self._names.forget()
            for name in servers.services.web if servers.clients else ():
                fetched = await processes.finish(
                    processes.run(
                        self._hosts[client], curl(servers.sources[client], f"https://{name}/")
                    )
                    for client in servers.clients
                )
                found = {
                    c: visit_of(name, its) for c, its in zip(servers.clients, fetched, strict=True)
                }
                visits = {client: visit for client, (visit, _) in found.items()}
                errors = {client: error for client, (_, error) in found.items() if error}
                if Visit.FAILED in visits.values():
                    await processes.check()  # it must be the network's doing
                self._journal.write(
                    Visited(
                        t=self._journal.now(), phase=phase, name=name, visits=visits, errors=errors
                    )
                )
            await processes.rest()
