"""The web: an nginx in each AS that serves a name or asks for a certificate, and curl."""

import socket
from collections.abc import Mapping
from pathlib import Path

from testbed.bgp.addresses import Address
from testbed.bgp.sites import host_name
from testbed.lab.network.hosts import Host
from testbed.lab.services.pki import Credential, Root
from testbed.lab.services.processes import Processes, Request, Service
from testbed.lab.system.paths import SERVICES
from testbed.scenario.servers import Servers
from testbed.scenario.services import Visit
from testbed.scenario.situation import Situation

_UNTRUSTED = 60  # curl's status
_GENUINE = "This is the genuine {name}"
_PAGES = {
    True: _GENUINE + ", served by AS {asn}.\n",
    False: "This is an impostor of {name}, served by AS {asn}.\n",
}

# It reads a certificate at each handshake, so that its files can change while it runs.
_NGINX = """daemon off;
master_process off;
user root root;
pid nginx.pid;
events {{}}
http {{
  access_log off;
  default_type text/plain;
  server_names_hash_bucket_size 128;
  client_body_temp_path temporary;
  fastcgi_temp_path temporary;
  proxy_temp_path temporary;
  scgi_temp_path temporary;
  uwsgi_temp_path temporary;
  server {{ listen 443 ssl default_server; ssl_reject_handshake on; }}
{servers}}}
"""
_SERVER = """  server {{
    listen 80;
    listen 443 ssl;
    server_name {name};
    root {root};
    index {name}.txt;
    ssl_certificate {keys}/$server_name.pem;
    ssl_certificate_key {keys}/$server_name.pem;
  }}
"""


def web_root(asn: int) -> Path:
    return SERVICES / host_name(asn) / "www"


def http_check(port: int) -> Request:
    return Request(socket.SOCK_STREAM, ("127.0.0.1", port), b"GET / HTTP/1.0\r\n\r\n")


def curl(source: Address, url: str) -> list[str]:
    return [
        "curl",
        "-q",
        "--silent",
        "--show-error",
        "--fail",
        "-4",
        "--interface",
        str(source),
        url,
    ]


def visit_of(name: str, fetched: tuple[int, str] | None) -> tuple[Visit, str]:
    """From curl's status and output. With the error, if there is one."""
    status, printed = fetched or (1, "no answer came")
    if status:
        return Visit.REFUSED if status == _UNTRUSTED else Visit.FAILED, printed.partition("\n")[0]
    return Visit.GENUINE if printed.startswith(_GENUINE.format(name=name)) else Visit.IMPOSTOR, ""


class WebServers:
    def __init__(self, processes: Processes, hosts: Mapping[int, Host], root: Root) -> None:
        """The holders have their certificates from that root."""
        self.trusted: dict[tuple[int, str], Credential] = {}  # by AS and name
        self._processes, self._hosts, self._root = processes, hosts, root
        self._untrusted, self._serving = Root("An impostor's own CA"), set[int]()

    def follow(self, servers: Servers, now: Situation, applicants: list[int]) -> list[Service]:
        """Gives those that it has started."""
        pages, started = servers.pages(now), list[Service]()
        for asn in sorted({*pages, *applicants} - self._serving):
            web_root(asn).mkdir(parents=True)
            started += (self._start(servers, asn, each) for each in servers.scenario.sites.of(asn))
            self._serving.add(asn)
        for asn in self._serving:
            for name in servers.services.web:
                self._publish(asn, name, pages.get(asn, {}).get(name))
        return started

    def _publish(self, asn: int, name: str, genuine: bool | None) -> None:
        page, keys = web_root(asn) / f"{name}.txt", web_root(asn).parent / f"{name}.pem"
        if genuine is None:
            page.unlink(missing_ok=True)
            keys.unlink(missing_ok=True)
            return
        if genuine and (asn, name) not in self.trusted:
            self.trusted[asn, name] = self._root.issue(name)
        page.write_text(_PAGES[genuine].format(name=name, asn=asn))
        (self.trusted.get((asn, name)) or self._untrusted.issue(name)).write(keys)

    def _start(self, servers: Servers, asn: int, router: int) -> Service:
        (folder := SERVICES / f"web-{host_name(router)}").mkdir()
        places = {"root": web_root(asn), "keys": web_root(asn).parent}
        blocks = "".join(_SERVER.format(name=name, **places) for name in servers.services.web)
        (folder / "nginx.conf").write_text(_NGINX.format(servers=blocks))
        command = ["nginx", "-p", str(folder), "-c", "nginx.conf", "-e", "stderr"]
        what, host = "the web server (nginx)", self._hosts[router]
        return self._processes.start(what, host, command, folder / "log", http_check(80))
