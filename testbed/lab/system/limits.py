"""What a lab needs of each thing that can run out, and how much this machine has."""

import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from testbed.inputs.files import MIB
from testbed.lab.plan import Plan
from testbed.lab.system import libraries
from testbed.scenario.servers import Servers

KIB = 1 << 10
MOST_ROUTE_SOCKETS = 1000  # beyond this, ASes share them

# Estimates, a little above what benchmarks/memory.py measures.
BASE_BYTES = 200 * MIB
BYTES_PER_PACK = 15 * MIB
BYTES_PER_AS = 600 * KIB
BYTES_PER_GATE = 600 * KIB
BYTES_PER_CLIENT = 15 * MIB  # its resolver, and curl
BYTES_PER_LINK = 290 * KIB
MORE_PER_LINK_WITHOUT_PRELOAD = 1500 * KIB
BYTES_PER_LINK_AND_PREFIX = 5 * KIB

DESCRIPTORS_PER_PACK, THREADS_PER_PACK = 20, 10


@dataclass(frozen=True)
class Limit:
    what: str
    name: str
    needed: int
    available: int

    def __str__(self) -> str:
        return (
            f"the lab needs about {self.needed:,} {self.what}, "
            f"and {self.name} leaves {self.available:,}"
        )


def memory_needed(plan: Plan) -> int:
    prefixes = len(set(plan.scenario.prefixes()))
    per_link = BYTES_PER_LINK + prefixes * BYTES_PER_LINK_AND_PREFIX
    per_link += MORE_PER_LINK_WITHOUT_PRELOAD * (not libraries.has_cheap_sessions())
    routers = sum(BYTES_PER_AS + BYTES_PER_GATE * each.gated for each in plan.routers.values())
    routers += (
        BYTES_PER_CLIENT * len(Servers(plan.scenario).resolving) if plan.scenario.services else 0
    )
    return BASE_BYTES + len(plan.packs) * BYTES_PER_PACK + routers + len(plan.links) * per_link


def limits(plan: Plan, root: Path = Path("/")) -> Iterator[Limit]:
    ases = len(plan.routers)
    memory = memory_needed(plan) // MIB
    more_clients = sum(len(pack.rtr_clients[1:]) for pack in plan.packs)
    threads = 50 + 2 * min(ases, 128) + ases + THREADS_PER_PACK * len(plan.packs) + more_clients

    def sysctl(name: str) -> int:
        return int((root / "proc/sys" / name.replace(".", "/")).read_text())

    meminfo = (root / "proc/meminfo").read_text().split()
    free = int(meminfo[meminfo.index("MemAvailable:") + 1]) // KIB
    yield Limit("MiB of memory", "this machine's free memory", memory, free)
    for name, room in _cgroup_room(root, "memory", "memory.max", "memory.limit_in_bytes"):
        yield Limit("MiB of memory", name, memory, room // MIB)
    for name, room in _cgroup_room(root, "pids", "pids.max"):
        yield Limit("threads", name, threads, room)
    running = int((root / "proc/loadavg").read_text().split()[3].partition("/")[2])
    for name in ("kernel.threads-max", "kernel.pid_max"):
        yield Limit("threads", name, threads, sysctl(name) - running)
    shared = min(ases, MOST_ROUTE_SOCKETS)
    for kind, needed in (("net", ases + shared), ("mnt", 2 * len(plan.packs))):
        with suppress(FileNotFoundError):
            name = f"user.max_{kind}_namespaces"
            yield Limit("namespaces", name, needed + 1, sysctl(name))
    of_daemons = max(plan.descriptors(pack) for pack in plan.packs)
    own = 100 + ases + shared + DESCRIPTORS_PER_PACK * len(plan.packs) + 4 * more_clients
    files = max(own, of_daemons)
    if (most := resource.getrlimit(resource.RLIMIT_NOFILE)[1]) != resource.RLIM_INFINITY:
        yield Limit("open files", "`ulimit -Hn`", files, most)
    most = resource.getrlimit(resource.RLIMIT_NPROC)[0]
    if os.geteuid() and most != resource.RLIM_INFINITY:
        yield Limit("threads", "`ulimit -u`", threads, most)


def _cgroup_room(root: Path, controller: str, *files: str) -> Iterator[tuple[str, int]]:
    """The limits of this process's control group and those above it, in version 1 or 2."""
    for line in (root / "proc/self/cgroup").read_text().splitlines():
        _, controllers, name = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        group = Path(name.lstrip("/"))
        for folder in (group, *group.parents):
            for file in files:
                with suppress(OSError, ValueError):  # absent, or "max"
                    value = (root / "sys/fs/cgroup" / controllers / folder / file).read_text()
                    yield f"the control group's {file}", int(value)
