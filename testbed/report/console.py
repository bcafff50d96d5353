"""Styled output that takes no markup and no control character from the text that it shows."""

import sys
from collections.abc import Iterable

from rich.console import Console, ConsoleOptions, RenderableType
from rich.segment import Segment

from testbed.inputs.errors import printable


class SafeConsole(Console):
    def __init__(self, stderr: bool = False) -> None:
        # The command's own streams let no escape code through, and styles are made of those.
        file = getattr(sys.stderr if stderr else sys.stdout, "unfiltered", None)
        super().__init__(file=file, stderr=stderr, highlight=False, markup=False, emoji=False)

    def render(
        self, renderable: RenderableType, options: ConsoleOptions | None = None
    ) -> Iterable[Segment]:
        for text, style, control in super().render(renderable, options):
            yield Segment(text if control else printable(text), style, control)
