"""The things that can happen in a scenario."""

from typing import Any, Self

from pydantic import Field, model_validator

from testbed.addresses import Network
from testbed.defences.interface import Tampering
from testbed.mistakes import Mistake
from testbed.values import Asn, AsPath, Duration, Ends, Impairment, OneOrMore, Prefix, Section, Text


class Announce(Section):
    """An AS originates prefixes that are rightfully its own."""

    by: Asn
    prefix: OneOrMore[Prefix]
    path: AsPath | None = None
    to: OneOrMore[Asn] | None = None

    @model_validator(mode="after")
    def _path_starts_here(self) -> Self:
        if self.path and self.path[0] != self.by:
            raise Mistake(
                f"a path starts with the AS that holds it (did you mean {[self.by, *self.path]}?)",
                "path",
            )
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


class Degrade(Impairment):
    """An AS impairs the packets that it forwards."""

    by: Asn


class Stop(Section):
    """An AS ends its hijacks, leaks and degrading."""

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


Action = Announce | Hijack | Withdraw | Leak | Degrade | Stop | Fail | Restore

_KINDS = ("hijack", "leak", "announce", "withdraw", "degrade", "stop", "fail", "restore")


class Event(Section):
    """One action and its timing. Each event is one measured phase."""

    hijack: Hijack | None = None
    leak: Leak | None = None
    announce: Announce | None = None
    withdraw: Withdraw | None = None
    degrade: Degrade | None = None
    stop: Stop | None = None
    fail: Fail | None = None
    restore: Restore | None = None
    name: Text | None = None
    at: Duration | None = None
    hold: Duration = 0.0
    probe_every: Duration | None = None  # 0 for never

    @model_validator(mode="before")
    @classmethod
    def _no_lie(cls, data: Any) -> Any:
        if isinstance(data, dict) and "lie" in data:
            raise Mistake("this version cannot replay a lie; a hijack can forge a path", "lie")
        return data

    @model_validator(mode="after")
    def _one_action(self) -> Self:
        given = [kind for kind in _KINDS if getattr(self, kind)]
        if not given:
            raise ValueError(f"an event needs one of {', '.join(_KINDS)}, with its details")
        if len(given) > 1:
            raise Mistake(f"{given[0]} and {given[1]} share an event; begin each with -", given[1])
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
        if isinstance(action, Restore):
            if action.link:
                return f"{self.kind} link {action.link[0]}-{action.link[1]}"
            return f"{self.kind} AS {action.asn}"
        what = [f"{len(self.prefixes)} prefixes"] if len(self.prefixes) > 2 else self.prefixes
        return " ".join([self.kind, *map(str, what), f"by AS {action.by}"])
