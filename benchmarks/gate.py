"""What a gate costs: time at each hop, UPDATEs a second, and memory.

python benchmarks/gate.py [hop] [throughput] [memory]
"""

import multiprocessing
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from ipaddress import IPv4Network, ip_address
from pathlib import Path
from statistics import median, quantiles

from memory import used
from quick import sized

from testbed.bgp.messages import Kind, frame
from testbed.bgp.ports import ROUTER_PORT
from testbed.bgp.relationships import Role
from testbed.bgp.routes import TRANSITIVE, Attribute, Route
from testbed.bgp.update import announcements
from testbed.defences import Options, OwnAs
from testbed.experiments.run import Run
from testbed.inputs.files import MIB
from testbed.lab.clock.driver import driver
from testbed.lab.gates.protocol import Attachment, GateSpec
from testbed.lab.gates.running import RunningGate
from testbed.lab.main import run_in_seal
from testbed.lab.network.requests import LOOPBACK
from testbed.lab.system.seal import environment, sealed
from testbed.results.records import Update, parse_record
from testbed.scenario.load import loads

HERE, THERE = "100.64.0.0", "100.64.0.1"
UPDATES, REPEATS, ASES = sized((300_000, 3, 200), (1000, 1, 4))


def defences(name: str | None) -> str:
    return f"defences: {{{name}: {{ases: all}}}}" if name else ""


def hop_times(defence: str | None) -> list[float]:
    """From an UPDATE's arrival at an AS to its arrival at the next, along a chain."""
    events = ", ".join(f"announce: {{by: 1, prefix: 198.18.{n}.0/24}}" for n in range(sized(10, 1)))
    chain = [[n + 1, n] for n in range(1, 11)]
    scenario = loads(
        f"topology: {{provider_customer: {chain}}}\norigins: {{}}\nwatch: []\n"
        f"events: [{events}]\nsettings: {{clock: wall}}\n{defences(defence)}"
    )
    with tempfile.TemporaryDirectory() as out:
        with Run(scenario, Path(out)) as run:
            run.play()
        records = map(parse_record, Path(out, "events.jsonl").read_text().splitlines())
    arrivals = defaultdict(dict)
    for record in records:
        if isinstance(record, Update) and record.receiver > record.sender:
            arrivals[record.announced][record.receiver] = record.t
    return [times[asn + 1] - times[asn] for times in arrivals.values() for asn in range(2, 11)]


def hop() -> None:
    times = {None: [], "idle": []}
    for _ in range(REPEATS):
        for defence, found in times.items():
            found += hop_times(defence)
    for defence, found in times.items():
        slow = quantiles(found, n=10)[-1]
        print(f"a hop, {defence or 'no gate'}: {median(found) * 1e3:.2f} ms (p90 {slow * 1e3:.2f})")
    print(f"the gate adds {(median(times['idle']) - median(times[None])) * 1e3:.2f} ms")


def serve_gate() -> None:
    ends = ip_address(HERE), ip_address(THERE)
    where = Attachment("lo", "", "", *ends, dials=False, retry_s=1, index=LOOPBACK)
    order = GateSpec(OwnAs(1, {2: Role.PEER}), {"idle": Options()}, {2: where}, os.getpid())

    async def on_the_wall_clock() -> None:
        driver().run()
        await RunningGate(order, 0, print, {}).serve()

    run_in_seal(on_the_wall_clock())


def serve_bytes() -> None:
    """The least that a relay in Python can do."""
    with socket.create_server(("", 179)) as server:
        wire, router = server.accept()[0], socket.create_connection((HERE, ROUTER_PORT))
        wire.sendall(router.recv(4096))
        while data := wire.recv(1 << 18):
            router.sendall(data)


def relay_seconds(serve: object, stream: bytes) -> tuple[float, float]:
    """The relay's wall and CPU time for the stream, on one core."""
    hello = frame(Kind.OPEN, bytes.fromhex("04 5ba0 00b4 64400001 08 0206 4104 00010000"))
    with socket.create_server(("", ROUTER_PORT)) as bgpd:
        relay = multiprocessing.get_context("fork").Process(target=serve)
        relay.start()
        bgpd.settimeout(60)  # or a relay that has died would be awaited for ever
        os.sched_setaffinity(relay.pid, {min(os.sched_getaffinity(0))})
        for _ in range(500):
            try:
                wire = socket.create_connection((HERE, 179), source_address=(THERE, 0))
                break
            except ConnectionRefusedError:
                time.sleep(0.01)
        router = bgpd.accept()[0]

    def cpu() -> float:
        return int(Path(f"/proc/{relay.pid}/schedstat").read_text().split()[0]) / 1e9

    with wire, router:
        router.sendall(hello)
        wire.recv(4096)
        start, cpu_before = time.perf_counter(), cpu()
        threading.Thread(target=wire.sendall, args=(hello + stream,)).start()
        relayed = router.makefile("rb").read(len(hello + stream))
        spent = time.perf_counter() - start, cpu() - cpu_before
        relay.kill()
    relay.join()
    assert relayed == hello + stream
    return spent


def sealed_throughput() -> None:
    setup = f"link set lo up\naddress add {HERE} dev lo\naddress add {THERE} dev lo\n"
    subprocess.run(["ip", "-batch", "-"], input=setup, text=True, check=True)
    known = ((1, b"\0"), (3, bytes([100, 64, 0, 1])))
    attributes = tuple(Attribute(TRANSITIVE, code, value) for code, value in known)
    routes = (
        Route(IPv4Network((0x64500000 + n, 32)), attributes)
        .with_path((2, 3356, 65536 + n, 777))
        .with_community(2, 100)
        for n in range(UPDATES)
    )
    stream = b"".join(announcements(routes, 4096))
    pairs = [[relay_seconds(s, stream) for s in (serve_gate, serve_bytes)] for _ in range(REPEATS)]
    for name, runs in zip(("idle gate", "bytes only"), zip(*pairs, strict=True), strict=True):
        wall, cpu = (UPDATES / median(column) for column in zip(*runs, strict=True))
        print(f"{name}: {wall:,.0f} UPDATEs a second, {cpu:,.0f} for each second of CPU")


def throughput() -> None:
    command = sealed([sys.executable, __file__, "sealed_throughput"])
    subprocess.run(command, env=environment(), check=True)


def workers_mib(run: Run) -> float:
    """The proportional set size of the run's gate workers, which only its own /proc shows."""
    script = (
        "for p in /proc/[0-9]*; do "
        "grep -qs 'gates[.]worker' $p/cmdline && grep '^Pss:' $p/smaps_rollup; done; true"
    )
    printed = subprocess.check_output(run.command(1, ["sh", "-c", script]), env=environment())
    return sum(int(line.split()[1]) for line in printed.splitlines()) / 1024


def memory() -> None:
    workers = defaultdict(list)
    costs = defaultdict(list)
    for _ in range(REPEATS):
        for defence in (None, "idle", "bnte"):
            scenario = loads(
                f"topology: {{generator: barabasi-albert, size: {ASES}}}\n"
                "settings: {ases_per_process: 1}\n"
                f"origins: {{1: 198.18.0.0/16}}\n{defences(defence)}"
            )
            with tempfile.TemporaryDirectory() as out, Run(scenario, Path(out)) as run:
                assert run.play().phases[0].converged
                costs[defence].append(used() / MIB)
                workers[defence].append(workers_mib(run) / ASES)
    for defence in ("idle", "bnte"):
        added = [
            (gated - plain) / ASES for gated, plain in zip(costs[defence], costs[None], strict=True)
        ]
        print(
            f"{defence} adds {median(added):.2f} MiB an AS ({min(added):.2f} to {max(added):.2f})"
        )
        print(f"  of which its workers hold {median(workers[defence]):.2f}")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["hop", "throughput", "memory"]:
        globals()[part]()
