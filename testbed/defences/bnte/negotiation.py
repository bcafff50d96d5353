"""Algorithm 1, as one side of one deal sees it."""

from testbed.defences import Actions, Note, Send
from testbed.defences.bnte.bargaining import Side
from testbed.defences.bnte.messages import Message, Verb
from testbed.defences.bnte.terms import Terms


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
