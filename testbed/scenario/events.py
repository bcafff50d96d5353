"""The things that can happen in a scenario."""

from typing import Self

from pydantic import Field, model_validator

from testbed.bgp.addresses import Network
from testbed.bgp.values import Asn, AsPath, Ends, Prefix
from testbed.defences.base.defence import Tampering
from testbed.inputs.invalid import Invalid
from testbed.inputs.values import Duration, Impairment, OneOrMore, Section, Share, Text
from testbed.scenario.roas import Roas

MOST_COVER = 0.5


def _check_start(by: int, path: tuple[int, ...] | None) -> None:
    if path and path[0] != by:
        raise Invalid(
            f"a path starts with the AS that holds it (did you mean {[by, *path]}?)", "path"
        )


class Announce(Section):
    """An AS originates prefixes that are rightfully its own."""

    by: Asn
    prefix: OneOrMore[Prefix]
    path: AsPath | None = None
    to: OneOrMore[Asn] | None = None

    @model_validator(mode="after")
    def _path_starts_here(self) -> Self:
        _check_start(self.by, self.path)
        return self


class Hijack(Announce):
    """An AS originates prefixes that are not its own."""

    intercept: bool = False
    evidence: Tampering | None = None


class Withdraw(Section):
    by: Asn
    prefix: OneOrMore[Prefix]


class Leak(Section):
    """An AS passes routes from its peers and providers to its other peers and providers."""

    by: Asn
    prefix: OneOrMore[Prefix] | None = None
    to: OneOrMore[Asn] | None = None


class Lie(Section):
    """An AS announces a path of its choice, and goes on using its best one."""

    by: Asn
    prefix: OneOrMore[Prefix]
    path: AsPath
    to: OneOrMore[Asn] | None = None
    cover: Share = 0.0

    @model_validator(mode="after")
    def _can_be_told(self) -> Self:
        _check_start(self.by, self.path)
        if self.cover > MOST_COVER:
            raise Invalid("cover is the lesser part of the traffic; use at most 50%", "cover")
        if 0 < self.cover < 1e-6:
            raise Invalid("that is next to no packet; use 0%, or at least 0.0001%", "cover")
        if self.cover and not self.announced_hop:
            raise Invalid("this path has no next hop to send cover traffic to", "cover")
        return self

    @property
    def announced_hop(self) -> int | None:
        return next((asn for asn in self.path if asn != self.by), None)


class Degrade(Impairment):
    """An AS impairs the packets that it forwards."""

    by: Asn


class Stop(Section):
    """An AS ends its hijacks, leaks, lies and degrading."""

    by: Asn


class Restore(Section):
    link: Ends | None = None
    asn: Asn | None = Field(None, alias="as")

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        if (self.link is None) == (self.asn is None):
            raise ValueError("name either a link or an AS, like {link: [1, 2]} or {as: 2}")
        return self


class Fail(Restore):
    silent: bool = False


class ChangeRoas(Section):
    add: Roas = ()
    remove: Roas = ()

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not (self.add or self.remove):
            raise ValueError("give ROAs to add or to remove")
        return self


Action = Announce | Hijack | Withdraw | Leak | Lie | Degrade | Stop | Fail | Restore | ChangeRoas

_KINDS = (
    *("hijack", "leak", "lie", "announce", "withdraw", "degrade", "stop", "fail", "restore"),
    "roas",
)


class Event(Section):
    """One action and its timing. Each event is one measured phase."""

    hijack: Hijack | None = None
    leak: Leak | None = None
    lie: Lie | None = None
    announce: Announce | None = None
    withdraw: Withdraw | None = None
    degrade: Degrade | None = None
    stop: Stop | None = None
    fail: Fail | None = None
    restore: Restore | None = None
    roas: ChangeRoas | None = None
    name: Text | None = None
    at: Duration | None = None
    hold: Duration = 0.0
    probe_every: Duration | None = None  # 0 for never

    @model_validator(mode="after")
    def _one_action(self) -> Self:
        given = [kind for kind in _KINDS if getattr(self, kind)]
        if not given:
            raise ValueError(f"an event needs one of {', '.join(_KINDS)}, with its details")
        if len(given) > 1:
            raise Invalid(f"{given[0]} and {given[1]} share an event; begin each with -", given[1])
        return self

    @property
    def kind(self) -> str:
        return next(kind for kind in _KINDS if getattr(self, kind))

    @property
    def action(self) -> Action:
        action: Action = getattr(self, self.kind)
        return action

    @property
    def prefixes(self) -> tuple[Network, ...]:
        return getattr(self.action, "prefix", None) or ()

    @property
    def title(self) -> str:
        """The name of the event's phase."""
        action = self.action
        if self.name:
            return self.name
        if isinstance(action, ChangeRoas):
            return " and ".join(key for key, roas in action if roas) + " ROAs"
        if isinstance(action, Restore):
            if action.link:
                return f"{self.kind} link {action.link[0]}-{action.link[1]}"
            return f"{self.kind} AS {action.asn}"
        what = [f"{len(self.prefixes)} prefixes"] if len(self.prefixes) > 2 else self.prefixes
        return " ".join([self.kind, *map(str, what), f"by AS {action.by}"])
