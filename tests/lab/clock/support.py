import subprocess
import sys
import textwrap

from testbed.lab.system.seal import environment, python_path, sealed

PROGRAM = """
import asyncio, os, subprocess, sys, time
from testbed.lab.clock import lab_time
from testbed.lab.clock.driver import driver
from testbed.lab.main import run_in_seal
from testbed.lab.system import libraries, supervision
from testbed.lab.system.paths import RUN
from testbed.lab.system.processes import in_parallel
from testbed.lab.system.supervision import run

async def main():
    def daemon(name, code, **options):
        "Python with the library preloaded. Its `libc` has the functions that a daemon would call."
        head = "import ctypes, os, select, struct, sys, time; libc = ctypes.CDLL(None)\\n"
        command, env = [sys.executable, "-uc", head + code], libraries.environment(name)
        process = subprocess.Popen(command, env=env, **options)
        (RUN / "log").touch()
        tasks.create_task(supervision.watch(name, process, RUN / "log"))

    try:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(supervision.watch_for_hangs({patience_s}))
{body}
            sys.stdout.flush()
            os._exit(0)
    except ExceptionGroup as errors:
        print(errors.exceptions[0])

run_in_seal(main())
"""


def in_seal(body, patience_s=100):
    """What some lines print, or raise, in the first process of an empty lab."""
    lines = textwrap.indent(textwrap.dedent(body), " " * 12)
    command = [sys.executable, "-c", PROGRAM.format(body=lines, patience_s=patience_s)]
    env = environment() | {"PYTHONPATH": python_path()}
    done = subprocess.run(sealed(command), env=env, capture_output=True, text=True, timeout=120)
    assert not done.stderr
    return done.stdout
