"""Standard output and error that cannot end the work, and that show text as text."""

import io
import sys
from typing import Any

from testbed.inputs.errors import printable


class _Sink(io.FileIO):
    """Once it has failed, as when its reader has gone, it takes all and writes nothing."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        try:
            return len(data) if self.error else super().write(data)
        except OSError as error:
            self.error = error
            return len(data)


class Stream(io.TextIOWrapper):
    def __init__(self, descriptor: int, encoding: str) -> None:
        self.sink = _Sink(descriptor, "w", closefd=False)
        buffer = io.BufferedWriter(self.sink)
        super().__init__(buffer, encoding, "replace", line_buffering=True)
        self.unfiltered = io.TextIOWrapper(buffer, encoding, "replace", line_buffering=True)

    def write(self, text: str) -> int:
        super().write(printable(text))
        return len(text)


def install() -> None:
    """A stream that is closed, or is no file, stays as it is."""
    for name, descriptor in (("stdout", 1), ("stderr", 2)):
        if (stream := getattr(sys, name)) and stream is getattr(sys, f"__{name}__"):
            setattr(sys, name, Stream(descriptor, stream.encoding))


def lost_output() -> str | None:
    """Why standard output was not written, unless that was the wish of its reader."""
    if not isinstance(sys.stdout, Stream):
        return None
    sys.stdout.flush()
    error = sys.stdout.sink.error
    return error.strerror if error and not isinstance(error, BrokenPipeError) else None
