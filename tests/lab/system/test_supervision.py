"""What Mininet's Node.cmd lacks: a status, a time limit, long lines, and use in parallel."""

import pytest

from tests.lab.clock.support import in_seal

pytestmark = pytest.mark.lab


def test_a_failure_is_raised_with_its_output():
    said = in_seal("""await run(["sh", "-c", "echo no such link >&2; exit 1"], where="AS 2")""")
    assert "failed in AS 2: no such link" in said


def test_a_command_that_hangs_is_ended():
    assert "sleep did not finish" in in_seal("""await run(["sleep", "60"], timeout=0.05)""")


def test_long_lines_in_parallel():
    said = in_seal("""
        lines = [letter * 100_000 for letter in "abcdefghijkl"]
        print(*await in_parallel(lambda line: run(["cat"], [line]), lines), sep="", end="")
    """)
    assert said.splitlines() == [letter * 100_000 for letter in "abcdefghijkl"]


def test_a_process_that_never_rests_is_named():
    said = in_seal(
        """
        daemon("the spinner", "while True: pass")
        await asyncio.sleep(1)
        """,
        patience_s=1,
    )
    assert said == "the spinner has not rested for 1 s, so the clock cannot move\n"
