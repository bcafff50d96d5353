"""The first process inside the seal. When it ends, the kernel ends everything else there.

Standard input brings a job, then the word to play it, and may do so again and again. Its end is
the order to stop, and comes by itself if the process outside dies.
"""

import asyncio
import errno
import fcntl
import gc
import json
import os
import resource
import sys
import threading
import time
import traceback
from collections.abc import Callable, Coroutine
from contextlib import suppress
from pathlib import Path

from testbed.inputs.errors import Failure
from testbed.lab.build import build
from testbed.lab.clock import lab_time
from testbed.lab.clock.driver import driver
from testbed.lab.plan import Plan, make_plan
from testbed.lab.replay import Replay
from testbed.lab.system import syscalls
from testbed.lab.system.journal import Journal
from testbed.lab.system.paths import NETNS, RUN, USERS
from testbed.lab.system.processes import NICENESS
from testbed.lab.system.seal import KEEP_PACE, PLAY, Job
from testbed.lab.traffic.captures import Pcaps
from testbed.lab.traffic.observer import Observer
from testbed.lab.warm import extend, reuse
from testbed.results.records import Broke, Paused


def _set_up_namespace() -> None:
    """Give FRR private places for its files, and let root be FRR's user."""
    syscalls.mount("tmpfs", "/run", "tmpfs")
    RUN.mkdir()
    NETNS.mkdir()
    (RUN / "vtysh.conf").touch()
    (RUN / "group").write_text("root:x:0:\nfrrvty:x:0:root\n")
    syscalls.mount(str(RUN / "group"), "/etc/group", flags=syscalls.MS_BIND)
    # FRR insists on /var/tmp/frr. The rest stays in view, since Python itself may be there.
    hidden = Path(f"/proc/self/fd/{os.open('/var/tmp', os.O_RDONLY)}")
    syscalls.mount("tmpfs", "/var/tmp", "tmpfs")
    for entry in hidden.iterdir():
        if entry.name != "frr":
            with suppress(OSError):
                if entry.is_dir():
                    Path("/var/tmp", entry.name).mkdir()
                    syscalls.mount(str(entry), f"/var/tmp/{entry.name}", flags=syscalls.MS_BIND)
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    with suppress(PermissionError):
        os.nice(-NICENESS)


def _listen(hear: Callable[[bytes], object], stop: Callable[[], object], grace_s: float) -> None:
    for line in sys.stdin.buffer:
        hear(line)
    stop()
    time.sleep(grace_s)
    os._exit(1)


def _has_user_program() -> bool:
    with USERS.open("w") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


class _Orders:
    """What the outside says. While the lab waits for that, its clock runs only for a user."""

    def __init__(self, lines: asyncio.Queue[bytes], has_user: bool, on_wall_clock: bool) -> None:
        self._lines, self._has_user, self._on_wall_clock = lines, has_user, on_wall_clock

    async def next(self) -> bytes:
        with driver().held():
            while True:
                if self._has_user:
                    driver().run()
                if (line := await self._lines.get()) != KEEP_PACE:
                    break
                self._has_user, driver().keeps_pace = True, _has_user_program
        if not self._on_wall_clock:
            driver().stop()
        return line


def _epoch(job: Job, plan: Plan) -> float:
    """The lab's time at the start of a run."""
    if plan.scenario.settings.clock == "lab":
        return lab_time.now()
    driver().run()
    return lab_time.now() - (time.time() - job.started_unix)


async def _work(
    job: Job, journal: Journal, lines: asyncio.Queue[bytes], stop: asyncio.Event
) -> None:
    plan = make_plan(job.load(), job.hold)
    journal.epoch, orders = _epoch(job, plan), _Orders(lines, job.hold, lab_time.is_running())
    out = Path(f"/proc/self/fd/{job.out_fd}")
    to_unix = job.started_unix - journal.epoch
    pcaps = Pcaps(out / "pcap", list(plan.links), to_unix) if job.pcap else None
    observer, kept = Observer(journal, pcaps), out / "routers" if job.logs else None

    async def run(tasks: asyncio.TaskGroup) -> None:
        tasks.create_task(journal.keep_flushing())
        lab = await build(plan, journal, observer, tasks.create_task, kept)
        # A full collection would stall the stamping of route changes for tens of milliseconds.
        gc.collect()
        gc.freeze()
        gc.set_threshold(700, 10, 1_000_000)

        async def pause() -> None:
            journal.write(Paused(t=journal.now()))
            journal.flush()
            while await orders.next() != PLAY:
                pass

        start, extended = None, False
        while True:
            journal.flush()
            while await orders.next() != PLAY:
                pass
            await (replay := Replay(lab, start, last=not job.warm)).play(
                extended, pause if job.pauses else None
            )
            journal.flush()
            following = Job(**json.loads(await orders.next()))
            next_plan = make_plan(following.load(), job.hold)
            if extended := not job.warm:
                lab = await extend(lab, next_plan)
                continue
            journal.epoch = _epoch(following, next_plan)
            start = replay.start if following.keep_start else None
            lab, start = await reuse(lab, start, next_plan)

    try:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(run(tasks))
            await stop.wait()
            observer.read_all()
            await observer.decode()
            raise _Stopped
    finally:
        observer.close()


class _Stopped(Exception):
    """Ends the task group, whose watchers never finish by themselves."""


async def _main(job: Job) -> None:
    journal = Journal(os.fdopen(job.records_fd, "wb", buffering=1 << 20))
    orders, stop = asyncio.Queue[bytes](), asyncio.Event()
    soon = asyncio.get_running_loop().call_soon_threadsafe
    hearers = (lambda line: soon(orders.put_nowait, line), lambda: soon(stop.set))
    threading.Thread(target=_listen, args=(*hearers, job.grace_s), daemon=True).start()
    try:
        await _work(job, journal, orders, stop)
    except Exception as error:
        cause: BaseException = error
        while isinstance(cause, BaseExceptionGroup):
            cause = cause.exceptions[0]
        if not isinstance(cause, _Stopped):
            full = isinstance(cause, OSError) and cause.errno in (errno.ENOSPC, errno.EDQUOT)
            plain = full or isinstance(cause, Failure)
            message = str(cause) if plain else "".join(traceback.format_exception(cause))
            journal.muted = False
            journal.write(Broke(t=journal.now(), message=message))
    finally:
        with suppress(OSError):
            journal.flush()
        os._exit(0)


def run_in_seal(work: Coroutine[None, None, None]) -> None:
    """As the seal's first process, which drives the clock."""
    _set_up_namespace()
    with asyncio.Runner(loop_factory=lambda: lab_time.EventLoop(driver())) as runner:
        runner.run(work)


if __name__ == "__main__":
    if os.getpid() != 1:
        sys.exit("this module runs only inside a seal; use `testbed run`")
    if order := sys.stdin.buffer.readline():
        job = Job(**json.loads(order))
        for descriptor in (job.records_fd, job.out_fd):
            os.set_inheritable(descriptor, False)
        run_in_seal(_main(job))
