"""Running the services and their clients.

They keep the host's time, since Go's programs cannot be given another. So that they cost the lab
no time, they work while its clock stands, and the links then pass their frames on at once. A client
has failed when all of them have slept for a while, which a busy host does not bring about.
"""

import asyncio
import os
import signal
import socket
import subprocess
import time
from collections.abc import AsyncIterator, Coroutine, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from testbed.inputs.errors import LabBroke
from testbed.lab.clock import lab_time
from testbed.lab.clock.driver import driver, sleep_on_host
from testbed.lab.clock.threads import Threads
from testbed.lab.network.hosts import Host
from testbed.lab.network.shaping import Shaper
from testbed.lab.system import processes, supervision
from testbed.lab.system.paths import SEARCH_PATH

LOOK_S = 0.01
QUIET_S = 1.0  # longer than any delayed acknowledgement
SERVICE_QUIET_S = 5.0
LONGEST_S = 300

T = TypeVar("T")


class Request(NamedTuple):
    """One to which a service gives some answer, in its own host."""

    kind: socket.SocketKind
    to: tuple[str, int]
    payload: bytes


async def ask(host: Host, request: Request) -> bytes:
    """The first bytes of the answer, or none if nothing listens."""
    loop = asyncio.get_running_loop()
    with host.network():
        sock = socket.socket(socket.AF_INET, request.kind)
    with sock, suppress(ConnectionError):
        sock.setblocking(False)
        await loop.sock_connect(sock, request.to)
        await loop.sock_sendall(sock, request.payload)
        return await loop.sock_recv(sock, 1 << 16)
    return b""


def _family(pid: int) -> list[int]:
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return [pid, *(each for child in children for each in _family(int(child)))]


@dataclass(eq=False)
class Service:
    name: str
    host: Host
    process: "subprocess.Popen[bytes]"
    check: Request
    pids: list[int] = field(default_factory=list)  # with those that it has forked

    async def answers(self) -> bool:
        while not await ask(self.host, self.check):
            await sleep_on_host(LOOK_S)
        return True


class Processes:
    def __init__(self, shaper: Shaper, supervise: processes.Supervise, round_trip_s: float) -> None:
        self._shaper, self._supervise, self._round_trip_s = shaper, supervise, round_trip_s
        self._threads, self._services, self._working = Threads(), list[Service](), 0
        if shaper.relay_pid:
            self._threads.add(shaper.relay_pid)

    @asynccontextmanager
    async def in_no_time(self) -> AsyncIterator[None]:
        """Around all the other calls. A clock that runs goes on, and the links keep their delay."""
        with driver().held():
            self._working += 1
            await self._shaper.pass_at_once(not lab_time.is_running())
            yield
            self._working -= 1
            await self._shaper.pass_at_once(bool(self._working) and not lab_time.is_running())

    def start(
        self,
        what: str,
        host: Host,
        command: Sequence[str],
        log: Path,
        check: Request,
        environment: Mapping[str, str] = {},
    ) -> Service:
        """`check` tells when it is ready."""
        with log.open("w") as output:
            process = self._popen(host, command, output, environment)
        service = Service(f"{what} of AS {host.plan.asn}", host, process, check, [process.pid])
        self._supervise(supervision.watch(service.name, process, log))
        self._services.append(service)
        self._threads.add(process.pid)
        return service

    async def stop(self, service: Service) -> None:
        self._services.remove(service)
        for pid in service.pids:
            self._threads.remove(pid)
        os.killpg(service.process.pid, signal.SIGKILL)
        await supervision.retire(service.process)
        for pid in service.pids[1:]:  # they have become this process's own
            with suppress(ChildProcessError):
                os.waitpid(pid, 0)

    async def check(self, services: Iterable[Service] | None = None) -> None:
        """Raises LabBroke unless these answer, by default all."""
        asked = list(self._services if services is None else services)
        answers = await self.finish([each.answers() for each in asked], SERVICE_QUIET_S)
        for service, answered in zip(asked, answers, strict=True):
            if not answered:
                raise LabBroke(f"{service.name} does not answer")
            for pid in {*_family(service.process.pid)}.difference(service.pids):
                service.pids.append(pid)
                self._threads.add(pid)

    def _popen(
        self, host: Host, command: Sequence[str], output: Any, environment: Mapping[str, str]
    ) -> "subprocess.Popen[bytes]":
        return host.popen(
            list(command),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env={"PATH": SEARCH_PATH, **environment},
            cwd="/",
            process_group=0,
        )

    async def run(
        self, host: Host, command: Sequence[str], timeout: float | None = None
    ) -> tuple[int, str]:
        """A client's status, and what it printed."""
        with os.fdopen(os.memfd_create("output"), "w+", errors="replace") as printed:
            process = self._popen(host, command, printed, {})
            self._threads.add(process.pid)
            try:
                status = await supervision.ended(process, timeout)
            except subprocess.TimeoutExpired:
                raise LabBroke(f"{command[0]} in AS {host.plan.asn} did not finish") from None
            finally:
                process.kill()
                process.wait()
                self._threads.remove(process.pid)
            printed.seek(0)
            return status, printed.read().strip()

    async def finish(
        self, works: Iterable[Coroutine[Any, Any, T]], quiet_s: float = QUIET_S
    ) -> list[T | None]:
        """Each one's result, or None for those that wait for what will not come."""
        tasks, deadline = list(map(asyncio.create_task, works)), time.monotonic() + LONGEST_S
        quiet_s += 10 * self._round_trip_s * lab_time.is_running()
        while quiet_s > 0 and not all(task.done() for task in tasks):
            await sleep_on_host(LOOK_S)
            quiet_s -= LOOK_S * self._all_sleep(deadline)
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        return [None if task.cancelled() else task.result() for task in tasks]

    async def rest(self) -> None:
        """Until the services have done what they were given, such as a signal."""
        deadline = time.monotonic() + LONGEST_S
        while not self._all_sleep(deadline):
            await sleep_on_host(LOOK_S)

    def _all_sleep(self, deadline: float) -> bool:
        if self._threads.all_sleep():
            return True
        pid = self._threads.working or 0
        service = next((each for each in self._services if pid in each.pids), None)
        if service and pid != service.process.pid:  # that one has a watcher
            if (state := processes.state_of(pid)) in "Tt":
                raise LabBroke(f"{service.name} is frozen")
            if state in "ZX":
                raise LabBroke(f"a process of {service.name} has died")
        if time.monotonic() > deadline:
            raise LabBroke(
                f"{service.name if service else 'a client'} has not rested for {LONGEST_S} s"
            )
        return False
