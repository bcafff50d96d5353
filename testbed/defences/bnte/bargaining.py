"""Section 3.4: quotes, payoffs, the dicker judgment, and Algorithm 1 as one side sees it."""

from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR
from functools import cached_property
from typing import NamedTuple

from testbed.defences import Actions, Note, Send
from testbed.defences.bnte.messages import Message, Verb, rounded
from testbed.defences.bnte.options import BnteOptions
from testbed.defences.bnte.terms import Terms


def concession(k: float, delta: float, t: int, rounds: int) -> float:
    """How far from its best towards its worst a side has moved in its quote number `t`."""
    return k + (1 - k) * float((t / rounds) ** delta)


def conceded(best: float, worst: float, share: float) -> float:
    """Formulas (1) to (4), which differ only in which end of the range is the side's best."""
    return min(max(best + share * (worst - best), min(best, worst)), max(best, worst))


def gain(value: float, best: float, worst: float) -> float:
    """1 at the side's own best end of the range or beyond, and 0 at its worst."""
    return min(1.0, (value - worst) / (best - worst)) if best != worst else 1.0


def printed_gain(value: float, best: float, worst: float) -> float:
    """Formulas (5), (6), (8) and (9), standardised. They grow as the offer gets worse."""
    return (value - best) / (worst - best) if best != worst else 1.0


def _within(one: float, other: float) -> tuple[float, float]:
    """The ends of a range in three digits, so that a rounded quote stays inside it."""
    low, high = rounded(min(one, other), ROUND_CEILING), rounded(max(one, other), ROUND_FLOOR)
    if low > high:  # no such value is in the range
        low = high = rounded((one + other) / 2)
    return (low, high) if one <= other else (high, low)


class Judgment(NamedTuple):
    payoff: float
    objection: str | None


@dataclass(frozen=True)
class Side:
    """An AS as the requester, or as the provider, of one deal."""

    options: BnteOptions
    requesting: bool

    @cached_property
    def ends(self) -> tuple[Terms, Terms]:
        """Its best terms and its worst."""
        own = self.options.accept if self.requesting else self.options.provide
        richest, poorest = zip(*map(_within, own.richest(), own.poorest()), strict=True)
        best, worst = (richest, poorest) if self.requesting else (poorest, richest)
        return Terms(*best), Terms(*worst)

    def quote(self, t: int) -> Terms:
        share = concession(self.options.k, self.options.delta, t, self.options.rounds)
        return Terms(
            *(rounded(conceded(best, worst, share)) for best, worst in zip(*self.ends, strict=True))
        )

    def beyond_limits(self, offer: Terms) -> list[str]:
        return [
            name
            for name, value, limit in zip(Terms._fields, offer, self.ends[1], strict=True)
            if (value < limit if (name == "bandwidth") == self.requesting else value > limit)
        ]

    def judge(self, offer: Terms) -> Judgment:
        """Formulas (7) and (10), then Dick(U, u)."""
        sound = self.options.payoffs == "sound"
        gains = map(gain if sound else printed_gain, offer, *self.ends)
        payoff = sum(w * g for w, g in zip(self.options.weights.shares(), gains, strict=True))
        wanted = self.options.expected_payoff
        expected = wanted.requesting if self.requesting else wanted.providing
        if sound and (beyond := self.beyond_limits(offer)):
            return Judgment(payoff, f"{' and '.join(beyond)} beyond its limit")
        if payoff < expected:
            return Judgment(payoff, f"a payoff of {payoff:.2f}, below its {expected:g}")
        return Judgment(payoff, None)


class Negotiation:
    def __init__(self, own: int, neighbour: int, side: Side) -> None:
        self.agreement: Terms | None = None
        self.failure: str | None = None
        self._own, self._neighbour, self._side = own, neighbour, side
        self._quotes = 0
        self._offered: Terms | None = None

    def open(self) -> Actions:
        if self._side.requesting:
            yield from self._quote()

    def hear(self, message: Message) -> Actions:
        """Raises ValueError for a message that has no place here."""
        if self.agreement or self.failure:
            raise ValueError(f"a {message.verb.name} after the bargaining had ended")
        if message.terms:
            yield from self._judge(message.terms)
        elif message.verb is Verb.ACCEPT and self._offered:
            self.agreement = self._offered
        elif message.verb is Verb.GIVE_UP:
            self.failure = f"no deal: AS {self._neighbour} gave up"
        else:
            raise ValueError(f"a {message.verb.name} during the bargaining")

    def _judge(self, offer: Terms) -> Actions:
        payoff, objection = self._side.judge(offer)
        yield self._note(
            "judged", by=self._neighbour, terms=offer._asdict(), payoff=payoff, objection=objection
        )
        if not objection:
            self.agreement = offer
            yield self._note("agreed", terms=offer._asdict())
            yield self._say(Verb.ACCEPT)
        elif self._quotes < self._side.options.rounds:
            yield from self._quote()
        else:
            self.failure = (
                f"no deal: AS {self._own} has made all its {self._quotes} quotes, "
                f"and AS {self._neighbour}'s last has {objection}"
            )
            yield self._note("failed", reason=self.failure)
            yield self._say(Verb.GIVE_UP)

    def _quote(self) -> Actions:
        self._quotes += 1
        self._offered = self._side.quote(self._quotes)
        if self._side.requesting and self._quotes == 1:
            yield self._note("requested")
        yield self._say(Verb.QUOTE, self._offered)

    def _say(self, verb: Verb, terms: Terms | None = None) -> Send:
        return Send(self._neighbour, Message(verb, self._side.requesting, terms).encode())

    def _note(self, subject: str, **facts: object) -> Note:
        ends = (self._own, self._neighbour)
        requester, provider = ends if self._side.requesting else ends[::-1]
        return Note(subject, {"requester": requester, "provider": provider, **facts})
