"""An AS's own record of its neighbours' routes (section 2.2), and what it tells others of it."""

from itertools import islice

from testbed.defences.airs.context import Context
from testbed.defences.airs.formulas import adoptability, direct_evaluation
from testbed.defences.airs.messages import Message, Verb
from testbed.defences.airs.screening import MOST_EVIDENCE
from testbed.defences.monitor.claims import Claim, Verdict

GRACE = 4  # in units of patience: evidence is asked for later than the evaluation was given


class Experience:
    def __init__(self, context: Context) -> None:
        self._context, self._options = context, context.options
        self._events: dict[int, dict[Claim, tuple[float, Verdict]]] = {}

    @property
    def adoptability(self) -> float:
        options = self._options
        accuracy = options.registry.accuracy if options.accuracy is None else options.accuracy
        return adoptability(100 * accuracy, 100 * options.adoption.mu, options.adoption.alpha)

    def merit(self, route: Claim) -> Verdict:
        """What a route says of the AS that sent it."""
        monitor, (prefix, path) = self._context.monitor, route
        if self._options.blame == "forger":
            verdict = monitor.weigh(route).verdict
            # Blame is only for its own claim, so credit is only for its own prefixes.
            return verdict if route.is_origin or verdict is Verdict.BOGUS else Verdict.UNKNOWN
        if monitor.judge(prefix, path)[1].verdict is Verdict.BOGUS:
            return Verdict.BOGUS
        return monitor.weigh(Claim(prefix, path[-1:])).verdict

    def record(self, neighbour: int, route: Claim, arriving: bool) -> bool:
        """Whether it is a new bogus route. One that comes again counts once, from its last time."""
        merit, events = self.merit(route), self._events.setdefault(neighbour, {})
        _, before = events.get(route, (0.0, Verdict.UNKNOWN))
        if merit and (arriving or merit is not before):
            events[route] = self._context.outbox.now, merit
        elif not merit:
            events.pop(route, None)
        return merit is Verdict.BOGUS and before is not Verdict.BOGUS

    def _recent(self, neighbour: int, merit: Verdict, grace_s: float = 0.0) -> list[Claim]:
        since = self._context.outbox.now - self._options.window - grace_s
        events = self._events.get(neighbour, {}).items()
        return [route for route, (at, its) in events if its is merit and at > since]

    def has_complaint(self, neighbour: int) -> bool:
        return bool(self._recent(neighbour, Verdict.BOGUS))

    def evaluation(self, neighbour: int) -> float:
        r, s = (len(self._recent(neighbour, merit)) for merit in (Verdict.TRUE, Verdict.BOGUS))
        return direct_evaluation(self._options.prior + r, s)

    def recommend(self, asker: int, about: int) -> None:
        value = self._options.reported(about, self.evaluation(about))
        self._context.send(asker, Message(Verb.EVALUATION, about, (value, self.adoptability)))

    def prove(self, asker: int, about: int) -> None:
        routes = self._recent(about, Verdict.BOGUS, GRACE * self._context.outbox.patience_s)
        if about in self._options.slander and self._options.invent_evidence:
            listed = self._context.config.knowledge.registry.listed
            others = (prefix for prefix, holders in listed.items() if about not in holders)
            longer = (
                p
                for prefix in others
                for p in prefix.subnets(min(8, prefix.max_prefixlen - prefix.prefixlen))
            )
            routes = [Claim(prefix, (about,)) for prefix in islice(longer, MOST_EVIDENCE)]
        self._context.send(asker, Message(Verb.EVIDENCE, about, (), tuple(routes[:MOST_EVIDENCE])))
