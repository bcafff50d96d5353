"""The floor: only start the same daemons, in parallel, each pair in a namespace with no links."""

import ctypes
import os
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from inside import leave, take_job

CLONE_NEWNET = 0x40000000

running = []


def start(router: dict[str, Any]) -> None:
    if ctypes.CDLL(None).unshare(CLONE_NEWNET):
        raise OSError("no namespace")
    for daemon, command in router["commands"].items():
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        running.append(process)
        while not Path(router["folder"], f"{daemon}.vty").exists():
            if process.poll() is not None:
                raise OSError(f"{daemon} died")
            time.sleep(0.01)


if __name__ == "__main__":
    job = take_job()
    began = time.monotonic()
    with ThreadPoolExecutor(4 * len(os.sched_getaffinity(0))) as pool:
        list(pool.map(start, job["routers"].values()))
    leave(build_s=time.monotonic() - began)
