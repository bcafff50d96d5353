"""Commands with a status and a time limit, and processes that must not die, freeze or hang."""

import asyncio
import math
import os
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from testbed.inputs.errors import LabBroke
from testbed.lab.clock.driver import driver, sleep_on_host
from testbed.lab.system.processes import STOPPED_S

COMMAND_TIMEOUT_S = 300
Popen = Callable[..., "subprocess.Popen[Any]"]

_retired: "dict[subprocess.Popen[Any], asyncio.Event]" = {}
_deadlines: dict[asyncio.Event, float] = {}
_needed: dict[int, str] = {}  # by PID: the names of those without whose work the lab is wrong


async def ended(process: "subprocess.Popen[Any]", timeout: float | None = None) -> int:
    """The exit status, once there is one. The timeout is on the host's clock."""
    loop = asyncio.get_running_loop()
    gone = asyncio.Event()
    handle = os.pidfd_open(process.pid)
    loop.add_reader(handle, gone.set)
    _deadlines[gone] = time.monotonic() + (timeout or math.inf)
    try:
        await gone.wait()
    finally:
        del _deadlines[gone]
        loop.remove_reader(handle)
        os.close(handle)
    return process.wait(0)


async def retire(process: "subprocess.Popen[Any]") -> None:
    """End a process that is being watched."""
    _retired[process] = gone = asyncio.Event()
    os.kill(process.pid, signal.SIGKILL)
    await gone.wait()


def check_running() -> None:
    """Raises if a signal has stopped a process that the lab needs."""
    with suppress(ChildProcessError):
        while stopped := os.waitid(os.P_ALL, 0, os.WSTOPPED | os.WNOHANG):
            if name := _needed.get(stopped.si_pid):
                raise LabBroke(f"{name} is frozen: {signal.strsignal(stopped.si_status)}")


async def watch_for_hangs(patience_s: float) -> None:
    """The patience is for work during which the lab's clock cannot move."""
    while True:
        await sleep_on_host(STOPPED_S)
        check_running()
        for gone, deadline in _deadlines.items():
            if time.monotonic() > deadline:
                gone.set()
        if (since := driver().waiting_since) and time.monotonic() - since > patience_s:
            name = _needed.get(driver().threads.working or 0, "the lab")
            raise LabBroke(
                f"{name} has not rested for {patience_s:.0f} s, so the clock cannot move"
            )


async def watch(name: str, process: "subprocess.Popen[Any]", log: Path) -> None:
    """For a process that is meant to outlast the run: raises when it ends."""
    _needed[process.pid] = name
    driver().threads.add(process.pid)
    status = await ended(process)
    driver().threads.remove(process.pid)
    del _needed[process.pid]
    if process in _retired:
        _retired.pop(process).set()
        return
    lines = log.read_text(errors="replace").splitlines()[-30:] or ["(empty)"]
    raise LabBroke("\n  ".join([f"{_death(name, status)}. The end of its log:", *lines]))


async def watch_group(names: Mapping[int, str]) -> None:
    """Likewise for the processes of one group, by PID, with no descriptor for each."""
    loop, dead = asyncio.get_running_loop(), asyncio.Queue[Any]()
    _needed.update(names)

    def wait() -> None:
        with suppress(ChildProcessError, RuntimeError):  # the lab is over
            found = os.waitid(os.P_PGID, next(iter(names)), os.WEXITED | os.WNOWAIT)
            loop.call_soon_threadsafe(dead.put_nowait, found)

    threading.Thread(target=wait, daemon=True).start()
    first = await dead.get()
    status = first.si_status if first.si_code == os.CLD_EXITED else -first.si_status
    raise LabBroke(_death(names[first.si_pid], status))


def _death(name: str, status: int) -> str:
    how = f"signal {-status} ({signal.strsignal(-status)})" if status < 0 else f"status {status}"
    return f"{name} died with {how}"


async def run(
    command: Sequence[str],
    lines: Iterable[str] = (),
    *,
    popen: Popen = subprocess.Popen,
    where: str = "the lab",
    timeout: float = COMMAND_TIMEOUT_S,
) -> str:
    """Feed `lines` to a command and return what it printed."""
    with (
        os.fdopen(os.memfd_create("input"), "w+") as given,
        os.fdopen(os.memfd_create("output"), "w+", errors="replace") as printed,
    ):
        given.writelines(f"{line}\n" for line in lines)
        given.seek(0)
        process = popen(list(command), stdin=given, stdout=printed, stderr=printed)
        try:
            with driver().held():
                status = await ended(process, timeout)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
            raise LabBroke(f"{command[0]} did not finish within {timeout:g} s in {where}") from None
        printed.seek(0)
        output = printed.read()
    if status:
        raise LabBroke(f"{' '.join(command)} failed in {where}: {output.strip()[-2000:]}")
    return output
