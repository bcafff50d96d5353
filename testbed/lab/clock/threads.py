"""Telling from outside whether the lab's processes, and the kernel, have any work left."""

import os
import re
from contextlib import suppress
from pathlib import Path

from testbed.lab.clock import lab_time
from testbed.lab.system.syscalls import cpu_seconds

_BACKLOG_COLUMN = 11
# From Linux 6.12 on, a thread stays queued for a moment after it has begun to wait, and shows 0.
_STAYS_QUEUED = [*map(int, re.findall(r"\d+", os.uname().release)[:2])] >= [6, 12]
_FUSE_WAIT = re.compile(b"request_wait_answer|fuse" + b"|^0$" * _STAYS_QUEUED)


def _is_on_fuse(file: Path) -> bool:
    device = f"{os.major(number := file.stat().st_dev)}:{os.minor(number)}"
    mounts = Path("/proc/self/mountinfo").read_bytes()
    return bool(re.search(rf"(?m)^\d+ \d+ {device} .* - fuse".encode(), mounts))


def _sleeps(stat: int) -> bool:
    return os.pread(stat, 64, 0).rpartition(b") ")[2][:1] == b"S"


class _Process:
    def __init__(self, pid: int) -> None:
        self._folder = os.open(f"/proc/{pid}/task", os.O_RDONLY)
        self._stats: list[int] = []
        self._waits_in = Path(f"/proc/{pid}/wchan")

    def sleeps(self) -> bool:
        """One that has died does not, until its watcher has dealt with it."""
        with suppress(OSError):
            if os.fstat(self._folder).st_nlink - 2 == len(self._stats):
                return all(map(_sleeps, self._stats))
        self._close_stats()
        with suppress(OSError):
            for thread in os.listdir(self._folder):  # noqa: PTH208
                self._stats.append(os.open(f"{thread}/stat", os.O_RDONLY, dir_fd=self._folder))
        return False

    def awaits_a_file(self) -> bool:
        """On FUSE, such as the VM's shared folder, one that imports a module seems to sleep."""
        with suppress(OSError):
            return bool(_FUSE_WAIT.search(self._waits_in.read_bytes()))
        return False

    def _close_stats(self) -> None:
        while self._stats:
            os.close(self._stats.pop())

    def close(self) -> None:
        self._close_stats()
        os.close(self._folder)


class Threads:
    def __init__(self) -> None:
        self.working: int | None = None  # the process that was last found awake
        self._processes: dict[int, _Process] = {}
        self._softnet = os.open("/proc/net/softnet_stat", os.O_RDONLY)
        self.is_on_fuse = _is_on_fuse(Path(__file__))

    def add(self, pid: int) -> None:
        self._processes[pid] = _Process(pid)

    def remove(self, pid: int) -> None:
        self._processes.pop(pid).close()
        lab_time.library().lab_forget(pid)

    def all_sleep(self) -> bool:
        """A thread may wake one that has been looked at, so none may have run during the look."""
        if (last := self._processes.get(self.working or 0)) and not last.sleeps():
            return False
        before = self._work_done()
        if self._has_frames_queued():
            return False
        self.working = next((p for p, its in self._processes.items() if self._works(its)), None)
        return not self.working and self._work_done() == before

    def _works(self, process: _Process) -> bool:
        """In this order, since one whose file has just come waits nowhere, and has yet to run."""
        return (self.is_on_fuse and process.awaits_a_file()) or not process.sleeps()

    def _work_done(self) -> list[float]:
        return [*map(cpu_seconds, self._processes), lab_time.library().lab_wakings()]

    def _has_frames_queued(self) -> bool:
        rows = (row.split() for row in os.pread(self._softnet, 1 << 16, 0).splitlines())
        return any(int(row[_BACKLOG_COLUMN], 16) for row in rows)
