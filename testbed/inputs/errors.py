"""The ways a command fails, each with its exit status."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

# Control characters, line separators, what turns the direction of text, and what is no character.
_OBEYED = re.compile(
    r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufeff\ufffe\uffff]"
)


class Failure(Exception):
    """Something the user should read, as opposed to a bug."""

    exit_status = 1

    @property
    def for_command_line(self) -> str:
        return str(self)


class LabBroke(Failure):
    """The lab could not be built, or broke while it ran."""


class BadInput(Failure):
    """A file or an argument is wrong. Nothing was built."""

    exit_status = 2


class FolderInUse(BadInput):
    def __str__(self) -> str:
        return f"{self.args[0]}; choose another folder, or pass force=True"

    @property
    def for_command_line(self) -> str:
        return f"{self.args[0]}; choose another folder, or add --force"


class UnfitHost(Failure):
    """This machine lacks something that the lab needs."""

    exit_status = 3


class InputWarning(UserWarning):
    """Something in a user's file is passed over, or something of the user's is moved."""


def printable(text: str) -> str:
    """With each character that a terminal or a parser would obey written out, like \\x1b."""
    return _OBEYED.sub(lambda found: ascii(found[0])[1:-1], text)


def did_you_mean(wrong: object, known: Iterable[object]) -> str:
    """A hint to append to a message, or nothing if no known word is close."""
    close = get_close_matches(str(wrong)[:80], [str(word) for word in known], n=1)
    return f" (did you mean {close[0]}?)" if close else ""


def quoted(value: object) -> str:
    """A user's value, made short and safe to print."""
    if isinstance(value, dict | list | tuple):
        return "a mapping" if isinstance(value, dict) else "a list"
    if value is None:
        return "an empty value"
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")
