"""A lab in namespaces of its own, seen from outside."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from testbed.lab.system.paths import SEARCH_PATH, TRUSTED, USERS
from testbed.lab.system.processes import is_stopped
from testbed.scenario.load import restored
from testbed.scenario.model import Scenario
from testbed.scenario.part import Part


@dataclass(frozen=True)
class Job:
    """What the outside asks of a sealed lab."""

    scenario: dict[str, Any]
    started_unix: float
    records_fd: int
    out_fd: int  # the output folder, which the seal's mounts might hide by name
    pcap: bool
    logs: bool
    grace_s: float  # for removing the lab in good order
    warm: bool = False  # more jobs may follow
    keep_start: bool = False
    whole: dict[str, Any] | None = None  # the scenario of which this one is a part
    hold: bool = False  # someone will look into the routers
    pauses: bool = False  # between phases

    def load(self) -> Scenario:
        scenario = Scenario.model_validate(self.scenario)
        return Part.of(restored(self.whole), scenario) if self.whole else scenario


PLAY, KEEP_PACE = b"play\n", b"keep pace\n"


STOP_TIMEOUT_S = 3

# A user's programs can reach no proxy from the lab, and are to trust its CA.
_PROXIES = [case(f"{kind}_proxy") for kind in ("http", "https", "all") for case in (str, str.upper)]
_ROOTS = "SSL_CERT_FILE", "CURL_CA_BUNDLE", "REQUESTS_CA_BUNDLE", "NODE_EXTRA_CA_CERTS"
_FINISHED = b'"type":"finished"}\n'


def environment() -> dict[str, str]:
    path = os.pathsep.join(filter(None, [os.environ.get("PATH"), SEARCH_PATH]))
    return os.environ | {"PATH": path}


def python_path() -> str:
    """The package may be importable only through this process's own sys.path."""
    return os.pathsep.join(map(os.path.abspath, sys.path))


def sealed(command: Sequence[str]) -> list[str]:
    """The command as the first process of new network, mount and PID namespaces."""
    as_root = [] if os.geteuid() == 0 else ["--user", "--map-root-user"]
    spaces = ["--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
    return ["unshare", *as_root, *spaces, *command]


class Seal:
    def __init__(
        self,
        scenario: Scenario,
        out: Path,
        started_unix: float,
        pcap: bool,
        logs: bool,
        warm: bool = False,
        hold: bool = False,
        pauses: bool = False,
    ) -> None:
        reading, writing = os.pipe()
        folder = os.open(out, os.O_RDONLY | os.O_DIRECTORY)
        self._records = os.fdopen(reading, "rb")
        self._reading = threading.Lock()
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        search = {"PYTHONPATH": python_path()}
        if sys.version_info < (3, 12):  # Mininet imports distutils, and setuptools' copy is slow
            search["SETUPTOOLS_USE_DISTUTILS"] = "stdlib"
        try:
            self._process = subprocess.Popen(
                sealed([sys.executable, "-P", "-m", "testbed.lab.main"]),
                stdin=subprocess.PIPE,
                stdout=self._errors,
                stderr=self._errors,
                pass_fds=(writing, folder),
                env=environment() | search,
                start_new_session=True,  # Ctrl-C is for the process outside to handle
            )
        finally:
            os.close(writing)
            os.close(folder)
        grace_s = 2 + len(scenario.router_graph) / 500
        self._job = Job(
            {}, started_unix, writing, folder, pcap, logs, grace_s, warm, hold=hold, pauses=pauses
        )
        self.submit(scenario, started_unix)

    def submit(self, scenario: Scenario, started_unix: float, keep_start: bool = False) -> None:
        """Having finished one scenario, a warm lab takes another; any other lab, a longer one."""
        job = vars(self._job) | {
            "scenario": scenario.as_data(),
            "whole": scenario.whole.as_data() if isinstance(scenario, Part) else None,
            "started_unix": started_unix,
            "keep_start": keep_start,
        }
        self._send(json.dumps(job).encode() + b"\n")

    def _send(self, line: bytes) -> None:
        assert self._process.stdin
        with suppress(BrokenPipeError, ValueError):  # `lines` ends, and `last_words` tells why
            self._process.stdin.write(line)
            self._process.stdin.flush()

    def play(self) -> None:
        self._send(PLAY)

    def lines(self) -> Iterator[bytes]:
        """The lab's records, until it ends, or is warm and has finished its scenario."""
        with self._reading:
            for line in () if self._records.closed else self._records:
                if line.endswith(b"\n"):
                    yield line
                if self._job.warm and line.endswith(_FINISHED):
                    return
            self._records.close()

    def last_words(self) -> str:
        self._errors.seek(0)
        return self._errors.read()[-4000:].decode(errors="replace").strip()

    def _first_process(self) -> int | None:
        pid = self._process.pid
        with suppress(OSError, IndexError):
            return int(Path(f"/proc/{pid}/task/{pid}/children").read_text().split()[0])
        return None

    def is_stopped(self) -> bool:
        return bool((pid := self._first_process()) and is_stopped(pid))

    def entering(self, host_pid: int, command: Sequence[str], name: str = "lab") -> list[str]:
        """The command line that runs `command` on a host of the lab, and ends with the lab.

        From now on the lab's clock runs between plays. In a play it keeps pace with the command.
        """
        self._send(KEEP_PACE)
        as_root = [] if os.geteuid() == 0 else ["--user", "--preserve-credentials"]
        seal = ["nsenter", f"--target={self._first_process()}", *as_root, "--mount", "--pid"]
        script = 'mount -t sysfs sysfs /sys; hostname "$0"; '  # vtysh's prompt shows it
        script += (
            f"unset {' '.join(_PROXIES)}; export {' '.join(f'{n}={TRUSTED}' for n in _ROOTS)}; "
        )
        script += f'exec 9>{USERS}; flock --shared 9; exec "$@"'
        own = ["unshare", "--mount", "--uts", "sh", "-c", script, name.replace("_", "-")]
        return [*seal, "--wd", "mnexec", "-a", str(host_pid), *own, *command]

    def stop(self) -> None:
        """Returns once nothing of the lab is left."""
        assert self._process.stdin
        with suppress(BrokenPipeError):
            self._process.stdin.close()
        try:
            self._process.wait(self._job.grace_s + STOP_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            with suppress(ProcessLookupError):
                os.kill(self._first_process() or self._process.pid, signal.SIGKILL)
            self._process.wait()

    def close(self) -> None:
        self.stop()
        self._errors.close()
        if self._job.warm:
            with self._reading:
                self._records.close()
