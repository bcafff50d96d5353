"""What Mininet's Node.cmd lacks: a status, a time limit, long lines, and use in parallel."""

import asyncio

import pytest

from testbed.inputs.errors import LabBroke
from testbed.lab.system.processes import in_parallel, run


def test_a_failure_is_raised_with_its_output():
    with pytest.raises(LabBroke, match="failed in AS 2: no such link"):
        asyncio.run(run(["sh", "-c", "echo no such link >&2; exit 1"], where="AS 2"))


def test_a_command_that_hangs_is_ended():
    with pytest.raises(LabBroke, match="sleep did not finish"):
        asyncio.run(run(["sleep", "60"], timeout=0.05))


def test_long_lines_in_parallel():
    lines = [letter * 100_000 for letter in "abcdefghijkl"]
    printed = asyncio.run(in_parallel(lambda line: run(["cat"], [line]), lines))
    assert printed == [f"{line}\n" for line in lines]
