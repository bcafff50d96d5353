"""The time, as every Python process of a lab reads it and waits for it. It is in seconds."""

import asyncio
import ctypes
import math
import os
import selectors
from collections.abc import Callable
from contextvars import Context
from functools import cache
from typing import Any

from testbed.lab.system import libraries
from testbed.lab.system.paths import CLOCK

NS = 10**9
NEVER = 2**63 - 1
TICKS_PER_S = 10_000  # timers are rounded up to these, since every jump of the clock costs time
Ready = list[tuple[selectors.SelectorKey, int]]


@cache
def library() -> ctypes.CDLL:
    """The first call must come before the process has threads."""
    loaded, time = ctypes.CDLL(str(libraries.clock())), ctypes.c_int64
    for name in ("now", "time_of", "wakings", "next_due"):
        getattr(loaded, f"lab_{name}").restype = time
    loaded.lab_time_of.argtypes = loaded.lab_jump.argtypes = (time,)
    loaded.lab_wait.argtypes = ctypes.c_int, time
    if errno := loaded.lab_attach(bytes(CLOCK)):
        raise OSError(errno, f"the lab's clock: {os.strerror(errno)}")
    return loaded


def now() -> float:
    return int(library().lab_now()) / NS


def is_running() -> bool:
    """At the host's pace."""
    return bool(library().lab_is_running())


def of_stamp(unix_ns: int) -> float:
    """When the kernel stamped a packet."""
    return int(library().lab_time_of(unix_ns)) / NS


def on_tick(when: float) -> float:
    return math.ceil(when * TICKS_PER_S - 1e-4) / TICKS_PER_S


def due_in(timeout: float | None) -> int:
    return NEVER if timeout is None else int(library().lab_now()) + round(timeout * NS)


async def sleep_until(when: float) -> None:
    await asyncio.sleep(max(0.0, when - now()))


class Selector(selectors.EpollSelector):
    """For a process that follows the clock. After a jump its timers run before it reads."""

    def select(self, timeout: float | None = None) -> Ready:
        clock = library()
        if clock.lab_timers_first():
            if timeout == 0:
                return []
            clock.lab_await_timers()
        if (ready := super().select(0)) or timeout == 0:
            return ready
        clock.lab_wait(self.fileno(), due_in(timeout))
        return [] if clock.lab_timers_first() else super().select(0)


class EventLoop(asyncio.SelectorEventLoop):
    def time(self) -> float:
        return now()

    def call_at(  # type: ignore[override]
        self,
        when: float,
        callback: Callable[..., object],
        *args: Any,
        context: Context | None = None,
    ) -> asyncio.TimerHandle:
        return super().call_at(on_tick(when), callback, *args, context=context)
