"""Confirming a claim of an AS in ill repute with the AS that is said to have sent it the route."""

from collections.abc import Callable
from functools import partial

from testbed.defences.airs.messages import Message, Verb
from testbed.defences.airs.office import Office
from testbed.defences.monitor.claims import Claim, Verdict
from testbed.topology.graph import Role

_VERBS = {Verdict.TRUE: Verb.CONFIRMED, Verdict.BOGUS: Verb.DENIED, Verdict.UNKNOWN: Verb.UNSURE}
VERDICTS = {verb: verdict for verdict, verb in _VERBS.items()}


class Confirmations:
    def __init__(self, office: Office, learn: Callable[[Claim, Verdict, int], None]) -> None:
        self.news: set[Claim] = set()  # no longer awaited
        self._office, self._learn = office, learn
        self._asked: set[Claim] = set()
        self._awaited: dict[Claim, set[int]] = {}
        self._unheard: dict[Claim, set[int]] = {}
        self._denied: dict[Claim, set[int]] = {}  # and to whom

    @property
    def busy(self) -> bool:
        return bool(self._awaited)

    def seek(self, claim: Claim) -> bool:
        """Whether an answer is awaited."""
        if claim not in self._asked:
            self._asked.add(claim)
            self._unheard[claim] = self._witnesses(claim)
            self._ask(claim)
            if awaited := set(filter(self._office.answers, self._unheard.get(claim, ()))):
                self._awaited[claim] = awaited
                self._office.desk.after(self._office.desk.patience_s, partial(self._end, claim))
        return claim in self._awaited

    def _witnesses(self, claim: Claim) -> set[int]:
        """Never the AS that makes the claim. One without an agent may have delegated."""
        kit, witness = self._office.kit, claim.witness
        if claim.is_origin or witness not in kit.graph:
            return set()
        able = [witness] if witness in kit.agents else kit.graph.having_role(witness, Role.PROVIDER)
        return {*able} & kit.agents - {claim.by, self._office.asn}

    def _ask(self, claim: Claim) -> None:
        office = self._office
        if not self._unheard.get(claim):
            self._unheard.pop(claim, None)
        elif not office.monitor.carrying(claim):
            del self._unheard[claim]
            self._asked.remove(claim)
        else:
            for witness in sorted(self._unheard[claim]):
                office.send(witness, Message(Verb.CONFIRM, routes=(claim,)))
            office.desk.costs["confirmations"] += 1
            again_s = office.options.cache + office.desk.patience_s
            office.desk.after(again_s, partial(self._ask, claim))

    def _end(self, claim: Claim) -> None:
        if (silent := self._awaited.pop(claim, None)) is not None:
            self._office.gave_up_on(silent)
            self.news.add(claim)

    def hear(self, sender: int, claim: Claim, verdict: Verdict) -> None:
        if claim not in self._asked or sender not in self._witnesses(claim):
            return
        self._unheard.get(claim, set()).discard(sender)
        (awaited := self._awaited.get(claim, set())).discard(sender)
        if verdict:
            awaited.clear()
        if not awaited:
            self._end(claim)
        self._learn(claim, verdict, sender)

    def answer(self, asker: int, claim: Claim) -> None:
        office = self._office
        colluding = claim.by in office.options.collude
        verdict = Verdict.TRUE if colluding else office.monitor.testify(claim).verdict
        if verdict is Verdict.BOGUS:
            self._denied.setdefault(claim, set()).add(asker)
        office.send(asker, Message(_VERBS[verdict], routes=(claim,)))

    def denied(self) -> list[Claim]:
        return list(self._denied)

    def announced(self, claim: Claim) -> None:
        """What has become true must not stay denied."""
        for asker in sorted(self._denied.pop(claim, ())) if self._denied else ():
            self.answer(asker, claim)
