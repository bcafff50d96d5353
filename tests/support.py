import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PLUGINS = {"meddler", "gated_rov", "gated_max_length"}  # in tests/plugin
ENGINES = ["model", pytest.param("lab", marks=pytest.mark.lab)]
TESTBED = [sys.executable, "-m", "testbed"]

SMALL = """\
topology:
  provider_customer: [[1, 666], [1, 2], [2, 777]]
  peers: [[2, 3]]
origins: {777: [198.18.0.0/16]}
"""
HIJACK = SMALL + "events:\n  - hijack: {by: 666, prefix: 198.18.3.0/24}\n"
WALLET = """\
topology:
  provider_customer: [[1, 3], [2, 4], [3, 666], [3, 10], [4, 777], [4, 20], [4, 21], [2, 22]]
  peers: [[1, 2]]
origins: {777: 198.18.2.0/23, 22: 198.19.0.0/23}
services:
  web: {wallet.example: 198.18.3.1}
  dns: 198.19.0.53
  ca: {in: 10, perspectives: [20, 21, 22]}
"""


def give_up(reason):
    """For what this machine lacks, which in CI is a failure."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def command(*arguments, env=None, timeout=300, **options):
    """Runs `testbed` as a user would."""
    return subprocess.run(
        [*TESTBED, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=timeout,
        env=os.environ | (env or {}),
        **options,
    )


def inside(run, asn, *words):
    """What a command prints in an AS of a running lab."""
    line = run.command(asn, [str(word) for word in words])
    path = os.environ["PATH"] + ":/usr/sbin:/sbin"
    done = subprocess.run(
        line, capture_output=True, text=True, timeout=120, env=os.environ | {"PATH": path}
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def eventually(condition, timeout=60):
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still not true after {timeout} s"
        time.sleep(0.01)
    return value


def outcomes(phase, address=None):
    fates = phase.traffic[address or next(iter(phase.traffic))]
    return {asn: str(fate.outcome) for asn, fate in fates.items()}


def paths(phase, address=None):
    fates = phase.traffic[address or next(iter(phase.traffic))]
    return {asn: list(fate.path) for asn, fate in fates.items()}


@contextmanager
def as_ordinary_user():
    """A folder and a command for `nobody`, who may not be able to reach the checkout by name."""
    folder = Path(tempfile.mkdtemp(dir="/tmp"))
    try:
        folder.chmod(0o777)
        script = f"""
            mkdir source python && mount --bind "$1" source && mount --bind "$2" python && shift 2
            exec setpriv --reuid=65534 --regid=65534 --clear-groups \\
                env -i PATH=/usr/bin:/bin HOME={folder} PYTHONPATH={folder}/source \\
                python/bin/python -m testbed "$@"
        """
        drop = ["unshare", "--mount", "sh", "-ec", script, "sh", ROOT, sys.prefix]
        yield folder, TESTBED if os.geteuid() else drop
    finally:
        shutil.rmtree(folder)
