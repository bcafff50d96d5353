"""Section 3.4: quotes, payoffs and the dicker judgment."""

from dataclasses import dataclass
from typing import NamedTuple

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


class Judgment(NamedTuple):
    payoff: float
    objection: str | None


@dataclass(frozen=True)
class Side:
    """An AS as the requester, or as the provider, of one deal."""

    options: BnteOptions
    requesting: bool

    @property
    def _ends(self) -> tuple[Terms, Terms]:
        """Its best terms and its worst."""
        if self.requesting:
            return self.options.accept.richest(), self.options.accept.poorest()
        return self.options.provide.poorest(), self.options.provide.richest()

    def quote(self, t: int) -> Terms:
        share = concession(self.options.k, self.options.delta, t, self.options.rounds)
        return Terms(
            *(conceded(best, worst, share) for best, worst in zip(*self._ends, strict=True))
        )

    def beyond_limits(self, offer: Terms) -> list[str]:
        return [
            name
            for name, value, limit in zip(Terms._fields, offer, self._ends[1], strict=True)
            if (value < limit if (name == "bandwidth") == self.requesting else value > limit)
        ]

    def judge(self, offer: Terms) -> Judgment:
        """Formulas (7) and (10), then Dick(U, u)."""
        sound = self.options.payoffs == "sound"
        gains = map(gain if sound else printed_gain, offer, *self._ends)
        payoff = sum(w * g for w, g in zip(self.options.weights.shares(), gains, strict=True))
        wanted = self.options.expected_payoff
        expected = wanted.requesting if self.requesting else wanted.providing
        if sound and (beyond := self.beyond_limits(offer)):
            return Judgment(payoff, f"{' and '.join(beyond)} beyond its limit")
        if payoff < expected:
            return Judgment(payoff, f"a payoff of {payoff:.2f}, below its {expected:g}")
        return Judgment(payoff, None)
