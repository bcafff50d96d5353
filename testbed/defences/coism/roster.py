"""The registry of monitors. A set of them is a number, with a bit for each."""

from collections.abc import Iterable, Iterator


class Roster:
    def __init__(self, ases: Iterable[int]) -> None:
        self.ases = tuple(sorted(ases))
        self.bit = {asn: 1 << at for at, asn in enumerate(self.ases)}
        self.everyone = (1 << len(self.ases)) - 1

    def members(self, monitors: int) -> Iterator[int]:
        monitors &= self.everyone
        while monitors:
            yield self.ases[(monitors & -monitors).bit_length() - 1]
            monitors &= monitors - 1

    def after(self, asn: int) -> Iterator[int]:
        """All the others, in an order that differs for each, so that none is always asked first."""
        at, ases = self.bit[asn].bit_length(), self.ases
        return (ases[(at + step) % len(ases)] for step in range(len(ases) - 1))
