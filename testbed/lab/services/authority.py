"""The CA: Pebble, with lego as its client.

Pebble validates from one place, and reads no CAA record. So it fetches its challenges from a
front on its own loopback, which does both from every perspective. If those have a quorum, the front
gives Pebble what they were sent, and Pebble checks that against the account's key.
"""

import asyncio
import json
import re
import socket
from collections.abc import Mapping
from contextlib import closing, suppress

from testbed.bgp.sites import host_name
from testbed.inputs.errors import LabBroke
from testbed.lab.network.hosts import Host
from testbed.lab.services import pki
from testbed.lab.services.names import caa_records
from testbed.lab.services.processes import LONGEST_S, Processes
from testbed.lab.services.web import curl, http_check, web_root
from testbed.lab.system.paths import SERVICES
from testbed.lab.system.processes import Supervise
from testbed.results.result import Certificate
from testbed.scenario.events import Certify
from testbed.scenario.servers import Servers
from testbed.scenario.services import CA_NAME

ACME_PORT, _MANAGEMENT_PORT, _FRONT_PORT = 14000, 15000, 5002
DIRECTORY = f"https://{CA_NAME}:{ACME_PORT}/dir"

_FOLDER = SERVICES / "ca"
_EMAIL = "admin@lab.example"
_CHALLENGE = re.compile(
    rb"GET (/\.well-known/acme-challenge/[\w-]+) .*\nHost: ([\w.-]+)", re.DOTALL
)
# By default it stalls and fails at random, to try its clients.
_PLAIN = {"PEBBLE_VA_NOSLEEP": "1", "PEBBLE_WFE_NONCEREJECT": "0", "PEBBLE_AUTHZREUSE": "0"}


def caa_value(thumbprint: str) -> str:
    """For one account alone (RFC 8657), which is named by its key (RFC 9278)."""
    return f"{CA_NAME}; accounturi=urn:ietf:params:oauth:jwk-thumbprint:sha-256:{thumbprint}"


class CertificateAuthority:
    def __init__(self, servers: Servers, processes: Processes, hosts: Mapping[int, Host]) -> None:
        assert servers.ca
        self.servers, self._ca, self._processes, self._hosts = servers, servers.ca, processes, hosts
        self._validations: dict[bytes, asyncio.Task[str]] = {}  # Pebble asks three times for each
        self._passed: dict[int, bool] = {}  # in the last validation
        self._requests = 0

    async def start(self, root: pki.Root, supervise: Supervise) -> str:
        """Gives its own root certificate. `root` vouches for its TLS, and is trusted already."""
        _FOLDER.mkdir()
        root.issue(CA_NAME).write(keys := _FOLDER / "tls.pem")
        settings = {
            "listenAddress": f"0.0.0.0:{ACME_PORT}",
            "managementListenAddress": f"127.0.0.1:{_MANAGEMENT_PORT}",
            "certificate": str(keys),
            "privateKey": str(keys),
            "httpPort": _FRONT_PORT,
            "tlsPort": _FRONT_PORT + 1,
        }
        (config := _FOLDER / "pebble.json").write_text(json.dumps({"pebble": settings}))
        (hosts := _FOLDER / "hosts").write_text(
            f"127.0.0.1 {' '.join(self.servers.services.web)}\n"
        )
        script = f"mount --bind {hosts} /etc/hosts && exec pebble -config {config}"
        host, command = self._hosts[self._ca.asn], ["unshare", "--mount", "sh", "-c", script]
        pebble = self._processes.start(
            "the CA (pebble)", host, command, _FOLDER / "log", http_check(ACME_PORT), _PLAIN
        )
        await self._processes.check([pebble])
        with host.network():
            front = socket.create_server(("127.0.0.1", _FRONT_PORT))

        def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            supervise(self._answer(reader, writer))

        await asyncio.start_server(accept, sock=front)
        at = f"{CA_NAME}:{_MANAGEMENT_PORT}"
        fetch = ["curl", "-qsSf", "--resolve", f"{at}:127.0.0.1", f"https://{at}/roots/0"]
        status, printed = await self._processes.run(
            host, [*fetch, "--retry", "9", "--retry-connrefused"], LONGEST_S
        )
        if status:
            raise LabBroke(f"{pebble.name} does not give its root certificate: {printed}")
        return f"{printed}\n"

    async def _answer(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with (
            closing(writer),
            suppress(asyncio.IncompleteReadError, asyncio.LimitOverrunError, ConnectionError),
        ):
            asked = _CHALLENGE.match(await reader.readuntil(b"\r\n\r\n"))
            if not (asked and (name := asked[2].decode()) in self.servers.services.web):
                return
            if asked[1] not in self._validations:
                self._validations[asked[1]] = asyncio.create_task(
                    self._validate(name, asked[1].decode())
                )
            sent = await self._validations[asked[1]]
            writer.write(f"HTTP/1.0 {'200 OK' if sent else '403 No quorum'}\r\n\r\n{sent}".encode())

    async def _seen_from(self, router: int, name: str, path: str) -> str:
        """The key authorisation that the name's server sends there, if CAA allows its account."""
        host, source = self._hosts[router], self.servers.sources[router]
        if (records := await caa_records(host, name)) is None:
            return ""
        status, sent = await self._processes.run(host, curl(source, f"http://{name}{path}"))
        allowed = not records or caa_value(sent.rpartition(".")[2]) in records
        return sent if allowed and not status else ""

    async def _validate(self, name: str, path: str) -> str:
        routers = self._ca.all_perspectives
        async with self._processes.in_no_time():
            seen = await self._processes.finish(self._seen_from(r, name, path) for r in routers)
        own = seen[0] or next(filter(None, seen), None)
        self._passed = {r: bool(own) and each == own for r, each in zip(routers, seen, strict=True)}
        return (own or "") if self._ca.has_quorum([r for r in routers if self._passed[r]]) else ""

    async def certify(
        self, how: Certify, account: pki.Key
    ) -> tuple[Certificate, pki.Credential | None]:
        router = self.servers.router_of(how.by)
        host, reach = self._hosts[router], curl(self.servers.sources[router], DIRECTORY)
        (reached,) = await self._processes.finish([self._processes.run(host, reach)])
        if not reached or reached[0]:
            return Certificate.unreached(how.by, how.name), None
        self._requests, self._passed = self._requests + 1, {}
        folder = _FOLDER / f"{host_name(router)}-{self._requests}"
        (keys := folder / f"accounts/{CA_NAME}_{ACME_PORT}/{_EMAIL}/keys").mkdir(parents=True)
        (keys / f"{_EMAIL}.key").write_text(pki.key_pem(account))
        command = ["lego", f"--server={DIRECTORY}", f"--path={folder}", f"--email={_EMAIL}"]
        command += ["--accept-tos", f"--domains={how.name}", "--http"]
        command += [f"--http.webroot={web_root(how.by)}", "run"]
        status, printed = await self._processes.run(host, command, LONGEST_S)
        request = Certificate.judged(how.by, how.name, self._ca, self._passed)
        if not self._passed or request.issued == bool(status):
            await self._processes.check()
            raise LabBroke(f"the ACME client (lego) of AS {how.by} has failed: {printed[-2000:]}")
        files = (folder / f"certificates/{how.name}.{kind}" for kind in ("crt", "key"))
        return request, None if status else pki.Credential(*(file.read_text() for file in files))
