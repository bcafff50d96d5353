"""Sharing the CPUs among the lab's processes."""

import asyncio
import os
import subprocess
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

STOPPED_S = 1.0  # how often to look for a process that a signal has stopped

# Routers yield to the lab's own process, which must stamp route changes as they happen.
NICENESS = 10

T = TypeVar("T")
R = TypeVar("R")

Supervise = Callable[[Coroutine[Any, Any, None]], object]


def cpu_count() -> int:
    """Those that this process may use, where the system tells."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def yield_to_lab(process: "subprocess.Popen[Any]") -> None:
    os.setpriority(os.PRIO_PROCESS, process.pid, os.nice(0) + NICENESS)


def set_batch(pid: int, batch: bool) -> None:
    """A batch thread does not take the CPU each time that it is woken, so its work gathers."""
    policy = os.SCHED_BATCH if batch else os.SCHED_OTHER
    with suppress(OSError):  # one that has died is its watcher's business
        for thread in os.listdir(f"/proc/{pid}/task"):  # noqa: PTH208
            os.sched_setscheduler(int(thread), policy, os.sched_param(0))


def state_of(pid: int) -> str:
    """Its letter in /proc, which is X for one that has gone."""
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0]
    return "X"


def is_stopped(pid: int) -> bool:
    return state_of(pid) in "Tt"


async def in_parallel(work: Callable[[T], Awaitable[R]], items: Iterable[T]) -> list[R]:
    """Do the work on all items: enough at once to fill the CPUs, too few to swamp them."""
    slots = asyncio.Semaphore(4 * cpu_count())

    async def one(item: T) -> R:
        async with slots:
            return await work(item)

    return await asyncio.gather(*map(one, items))
