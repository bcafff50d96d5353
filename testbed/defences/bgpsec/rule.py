"""BGPsec's options, and BGPsec for the model: a signature verifies if its AS has made it."""

from collections.abc import Mapping
from itertools import dropwhile
from typing import ClassVar, Literal

from testbed.defences import (
    Actions,
    Labels,
    Options,
    Prefer,
    PublicFacts,
    Rank,
    Reject,
    Role,
    Rule,
    SettledRoute,
    Source,
)
from testbed.defences.base.delays import FREE, Delays, SigningDelays
from testbed.defences.base.rule import unmarked_receiver
from testbed.topology.selection import as_set


class BgpsecOptions(Options):
    added: ClassVar[Mapping[str, object]] = {"delays": FREE}

    delays: SigningDelays = Delays()
    """The time that a signature and a verification cost. The default is P-256's, and `paper` is
    DSA's."""
    rank: Rank = "first"
    """A valid route beats an unsigned one `first` of all, `second` to the relationship, or `third`,
    after the path's length."""
    unsigned: Literal["accept", "refuse"] = "accept"
    """`accept` or `refuse`."""


def on_unsigned(options: BgpsecOptions) -> Actions:
    return (Reject("it is unsigned"),) if options.unsigned == "refuse" else ()


class SecurePaths(Rule):
    def __init__(self, public: PublicFacts) -> None:
        self._speakers = as_set(public.ases)
        self._known: dict[int, tuple[Source, bool | None]] = {}

    def labels(self, options: BgpsecOptions) -> Labels:
        return Labels(self._speakers, unmarked_receiver)

    def _is_valid(self, route: SettledRoute) -> bool | None:
        """None if it comes unsigned."""
        if not all(map(self._speakers.__contains__, route.crossed)) or route.has_lost("signatures"):
            return None
        if id(source := route.source) not in self._known:
            self._known[id(source)] = source, self._as_sent(source)
        return self._known[id(source)][1]

    def _as_sent(self, source: Source) -> bool | None:
        if source.is_unsigned:
            return None
        claimed = tuple(dropwhile(source.by.__eq__, source.path))
        if not claimed or any(r.path == claimed and self._is_valid(r) for r in source.held):
            return True
        return False if source.evidence else None

    def judge(self, route: SettledRoute, sender: Role, options: BgpsecOptions) -> Actions:
        if (valid := self._is_valid(route)) is None:
            return on_unsigned(options)
        return (Prefer(options.rank) if valid else Reject("its signatures are forged"),)


class Outranked(SecurePaths):
    """Where all prefer signed routes first, an unsigned rival is as good as refused."""

    def judge(self, route: SettledRoute, sender: Role, options: BgpsecOptions) -> Actions:
        if options.rank == "first" and route.source.held and self._is_valid(route) is None:
            return (Reject("a signed route outranks it"),)
        return super().judge(route, sender, options)
