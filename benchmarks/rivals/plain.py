"""A hijack as one would script it: stock Mininet or munet calls, one step after another.

It does what a result needs, and no more: it waits for the kernels' routes to stand still, reads
each router's table, and sends a packet from each AS. It neither times UPDATEs nor traces paths.
"""

import json
import shlex
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from inside import leave, take_job

Job = dict[str, Any]
Shells = dict[str, Callable[[str], str]]

STILL_S, TIMEOUT_S, PORT = 0.25, 600, 40179

LISTENER = f"""
import socket
sock = socket.socket(type=socket.SOCK_DGRAM)
sock.bind(("", {PORT}))
print(flush=True)
while True:
    print(sock.recv(99).decode().strip(), flush=True)
"""


def with_mininet(job: Job) -> Shells:
    from mininet.net import Mininet

    Mininet.inited = True  # or it would raise the machine's limits for good
    network = Mininet(controller=None)
    hosts = {asn: network.addHost(f"r{n}", ip=None) for n, asn in enumerate(job["routers"])}
    for a, b, name_a, name_b in job["links"]:
        network.addLink(hosts[a], hosts[b], intfName1=name_a, intfName2=name_b)
    return {asn: host.cmd for asn, host in hosts.items()}


def with_munet(job: Job) -> Shells:
    from munet.base import BaseMunet

    Path("/run/munet").mkdir()
    network = BaseMunet(rundir="/run/munet", pid=False)
    hosts = {asn: network.add_host(f"r{n}", pid=False) for n, asn in enumerate(job["routers"])}
    for a, b, name_a, name_b in job["links"]:
        network.add_link(hosts[a], hosts[b], name_a, name_b)
    return {asn: host.cmd_raises for asn, host in hosts.items()}


def vtysh(job: Job, shells: Shells, asn: str, *commands: str) -> str:
    folder = job["routers"][asn]["folder"]
    options = " ".join(f"-c {shlex.quote(command)}" for command in commands)
    return shells[asn](
        f"VTYSH_PAGER=cat vtysh --config_dir /run --vty_socket {folder} -d bgpd {options}"
    )


def build(job: Job, shells: Shells) -> None:
    for asn, router in job["routers"].items():
        lines = [
            "sysctl -qw net.ipv4.ip_forward=1 net.ipv4.conf.all.rp_filter=0",
            "ip link set lo up",
        ]
        addresses = {"lo": router["address"], **router["interfaces"]}
        lines += [f"ip address add {address} dev {name}" for name, address in addresses.items()]
        shells[asn]("; ".join(lines))
        daemons = (f"{shlex.join(each)} -d >/dev/null 2>&1" for each in router["commands"].values())
        shells[asn]("; ".join(daemons))
    for asn, router in job["routers"].items():
        sessions = "ss -Htn state established '( sport = :179 or dport = :179 )' | wc -l"
        deadline = time.monotonic() + TIMEOUT_S
        while int(shells[asn](sessions)) < len(router["interfaces"]):
            assert time.monotonic() < deadline, f"AS {asn} lacks a session"
            time.sleep(0.05)


def announce(job: Job, shells: Shells, asn: str) -> set[str]:
    """Gives the ASes whose packets then arrive at this one."""
    heard = Path(f"/run/heard-{asn}")
    shells[asn](f"ip address add {job['watch']} dev lo")
    Path("/run/listener.py").write_text(LISTENER)
    shells[asn](f"setsid -f {sys.executable} -S /run/listener.py >{heard} 2>&1")
    network = ("address-family ipv4 unicast", f"network {job['prefix']}")
    vtysh(job, shells, asn, "configure terminal", f"router bgp {asn}", *network)
    before, deadline = None, time.monotonic() + TIMEOUT_S
    while (now := [shell("ip route show proto bgp") for shell in shells.values()]) != before:
        assert time.monotonic() < deadline, "no convergence"
        before = now
        time.sleep(STILL_S)
    for each, shell in shells.items():
        json.loads(vtysh(job, shells, each, "show bgp ipv4 unicast json"))
        shell(f"echo {each} >/dev/udp/{job['watch']}/{PORT} || true")
    return set(heard.read_text().split()) - {asn}


if __name__ == "__main__":
    job = take_job()
    began = time.monotonic()
    shells = {"mininet": with_mininet, "munet": with_munet}[sys.argv[2]](job)
    build(job, shells)
    build_s = time.monotonic() - began
    announce(job, shells, job["victim"])
    leave(build_s=build_s, fooled=sorted(map(int, announce(job, shells, job["attacker"]))))
