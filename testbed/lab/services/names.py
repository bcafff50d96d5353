"""The DNS: NSD at the name server's address, and an Unbound in each AS that asks.

There is no root. Each name is a zone, and the resolvers are told its server and its key.
"""

import signal
import socket
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

import dns.dnssec
import dns.message
import dns.rcode
import dns.zone

from testbed.bgp.ports import DNS_PORT
from testbed.bgp.sites import host_name
from testbed.lab.network.hosts import Host
from testbed.lab.services import pki
from testbed.lab.services.processes import Processes, Request, Service, ask
from testbed.lab.system import syscalls
from testbed.lab.system.paths import SERVICES
from testbed.scenario.servers import Servers, Zone
from testbed.scenario.situation import Situation

TTL_S = 1
RESOLVER, _NAME_SERVER_AT_HOME = "127.0.0.1", "127.0.0.53"
_RESOLVERS = Path("/var/lib/unbound")  # where Debian's AppArmor profile lets it have its files

_UNBOUND = """server:
  interface: {resolver}
  outgoing-interface: {source}
  do-ip6: no
  username: ""
  chroot: ""
  pidfile: ""
  directory: "{folder}"
  use-syslog: no
  module-config: "validator iterator"
  trust-anchor-signaling: no
  qname-minimisation: no
  outgoing-range: 64
  num-queries-per-thread: 32
  local-zone: "." refuse
"""
_NSD = """server:
  ip-address: {address}
  ip-address: {at_home}
  ip-freebind: yes
  username: ""
  pidfile: ""
  database: ""
  zonesdir: "{folder}"
  zonelistfile: "{folder}/zones"
  xfrdfile: ""
  xfrdir: "{folder}"
  rrl-ratelimit: 0
  rrl-size: 1024
remote-control:
  control-enable: no
"""


def _query(name: str, kind: str, server: str = RESOLVER) -> Request:
    wire = dns.message.make_query(name, kind).to_wire()
    return Request(socket.SOCK_DGRAM, (server, DNS_PORT), wire)


async def caa_records(host: Host, name: str) -> list[str] | None:
    """Their values, from the AS's resolver; None if that has failed."""
    if not (wire := await ask(host, _query(name, "CAA"))):
        return None
    answer = dns.message.from_wire(wire)
    values = [record.value.decode() for records in answer.answer for record in records]
    return values if answer.rcode() == dns.rcode.NOERROR else None


class Names:
    def __init__(self, processes: Processes, hosts: Mapping[int, Host], caa: str | None) -> None:
        """`caa`: the value of the holder's CAA record."""
        self._processes, self._hosts, self._caa = processes, hosts, caa
        self._key = pki.new_key()
        self._dnskey = dns.dnssec.make_dnskey(self._key.public_key(), "ECDSAP256SHA256", 257)
        self._resolvers: list[Service] = []
        self._serving: dict[int, tuple[Mapping[str, Zone], Service]] = {}

    def _records(self, name: str, zone: Zone) -> Iterator[str]:
        yield f"{name}. {TTL_S} A {zone.address}"
        if self._caa and zone.is_genuine:
            yield f'{name}. {TTL_S} CAA 0 issue "{self._caa}"'

    def _zone_file(self, servers: Servers, name: str, zone: Zone) -> str:
        head = f"@ {TTL_S} SOA ns admin 1 3600 600 86400 {TTL_S}", f"@ {TTL_S} NS ns"
        lines = *head, f"ns {TTL_S} A {servers.services.dns}", *self._records(name, zone)
        parsed = dns.zone.from_text("\n".join(lines), f"{name}.", relativize=False)
        if servers.services.dnssec and zone.is_genuine:
            since = time.time() - 3600
            until = since + pki.LIFETIME.total_seconds()
            keys = [(self._key, self._dnskey)]
            dns.dnssec.sign_zone(parsed, keys=keys, inception=since, expiration=until)  # type: ignore[arg-type]
        return parsed.to_text(relativize=False)

    def _resolver_lines(self, servers: Servers) -> Iterator[str]:
        services = servers.services
        for name, address in services.web.items():
            yield f'server:\n  local-zone: "{name}." {"transparent" if services.dns else "static"}'
            for record in () if services.dns else self._records(name, Zone(address, True)):
                yield f"  local-data: '{record}'"
            if services.dnssec:
                yield f'  trust-anchor: "{name}. DNSKEY {self._dnskey}"'
            if services.dns:
                yield f'stub-zone:\n  name: "{name}."\n  stub-addr: {services.dns}'

    def start_resolvers(self, servers: Servers) -> None:
        syscalls.mount("tmpfs", str(_RESOLVERS), "tmpfs")
        zones = "\n".join(self._resolver_lines(servers))
        for router in servers.resolving:
            file = _RESOLVERS / f"{host_name(router)}.conf"
            own = _UNBOUND.format(
                resolver=RESOLVER, source=servers.sources[router], folder=_RESOLVERS
            )
            file.write_text(f"{own}{zones}\n")
            command, log = ["unbound", "-d", "-c", str(file)], file.with_suffix(".log")
            check = _query("localhost", "A")
            self._resolvers.append(
                self._processes.start(
                    "the resolver (unbound)", self._hosts[router], command, log, check
                )
            )

    async def forget(self) -> None:
        """The resolvers lose their caches, and what they know of servers that were down."""
        for each in self._resolvers:
            each.process.send_signal(signal.SIGHUP)
        await self._processes.rest()

    async def follow(self, servers: Servers, now: Situation) -> list[Service]:
        """Gives those that it has started."""
        sites, started = servers.scenario.sites, []
        wanted = {r: zones for asn, zones in servers.zones(now).items() for r in sites.of(asn)}
        for router in [r for r, (zones, _) in self._serving.items() if wanted.get(r) != zones]:
            await self._processes.stop(self._serving.pop(router)[1])
        for router in wanted.keys() - self._serving.keys():
            started.append(self._start_server(servers, router, wanted[router]))
            self._serving[router] = wanted[router], started[-1]
        return started

    def _start_server(self, servers: Servers, router: int, zones: Mapping[str, Zone]) -> Service:
        (folder := SERVICES / f"dns-{host_name(router)}").mkdir(exist_ok=True)
        text = _NSD.format(
            address=servers.services.dns, at_home=_NAME_SERVER_AT_HOME, folder=folder
        )
        for name, zone in zones.items():
            (folder / f"{name}.zone").write_text(self._zone_file(servers, name, zone))
            text += f'zone:\n  name: "{name}"\n  zonefile: "{name}.zone"\n'
        (folder / "nsd.conf").write_text(text)
        command = ["nsd", "-d", "-c", str(folder / "nsd.conf")]
        check = _query(next(iter(zones)), "SOA", _NAME_SERVER_AT_HOME)
        what = "the name server (nsd)"
        return self._processes.start(what, self._hosts[router], command, folder / "log", check)
