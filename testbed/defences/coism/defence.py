"""One AS's cooperating monitor."""

from collections.abc import Iterable, Sequence
from functools import partial
from itertools import count
from typing import Any

from testbed.addresses import Network
from testbed.defences.account import Account
from testbed.defences.actions import Accuse, Actions, Note, Reconsider, Reject
from testbed.defences.charter import Charter, Founders
from testbed.defences.coism import summary
from testbed.defences.coism.charter import Kit, Membership
from testbed.defences.coism.messages import Kind, Letter, Message, Topics, topics
from testbed.defences.coism.notifier import Notifier
from testbed.defences.coism.options import CoismOptions
from testbed.defences.coism.pictures import pictures
from testbed.defences.coism.seals import Seals
from testbed.defences.coism.validator import HURRY, Validator
from testbed.defences.costs import note_costs
from testbed.defences.hindsight import Hindsight
from testbed.defences.interface import OwnAs
from testbed.defences.monitor.agent import Agent, evidence
from testbed.defences.monitor.claims import Claim, Judgement, Path, Verdict, claims_in
from testbed.findings import Finding
from testbed.record import Noted
from testbed.wire.routes import Route

RETRY_AFTER = 10  # in units of patience


class Coism(Agent[CoismOptions]):
    """CoISM: monitors validate routes for each other, and warn of bogus ones."""

    options_type = CoismOptions

    def __init__(self, own: OwnAs, options: CoismOptions) -> None:
        kit = own.kit
        assert isinstance(kit, Kit)
        super().__init__(own, options, kit.knowledge)
        self._roster, self._seals = kit.roster, Seals(own.asn, kit)
        self.desk.seal = self._seals.seal
        self._validator = Validator(own.asn, kit.roster, options, self.desk.patience_s, self._send)
        self._notifier = Notifier(own.asn, kit.roster, options, self._multicast)
        self._numbers = count(1)
        self._requested: set[Claim] = set()
        self._unshared: set[int] = set()  # the requests that have yet to go to anybody
        self._denied: dict[Claim, int] = {}  # with the ID of the notice
        self._heard: dict[tuple[int, Claim], int] = {}  # the latest ID, by origin
        self._unacknowledged: dict[Claim, list[tuple[int, Message]]] = {}  # with their senders
        self._bogus: dict[tuple[int, Network], str] = {}  # the routes in hand, with the reason
        self._met: set[Claim] = set()
        self._accused: set[Claim] = set()
        self._ticking = self._retrying = False

    @classmethod
    def found(cls, founders: Founders, options: CoismOptions) -> Charter:
        return Membership(founders, options)

    @property
    def busy(self) -> bool:
        return self._validator.busy or self.desk.busy or bool(self._unacknowledged)

    def importing(self, now: float, neighbour: int, route: Route) -> Actions:
        reason = self._bogus and self._bogus.get((neighbour, route.prefix))
        return (Reject(reason),) if reason and self.options.action == "drop" else ()

    def route_came(self, neighbour: int, prefix: Network, path: Path) -> None:
        self.route_went(neighbour, prefix)
        forged = False
        for claim in claims_in(prefix, path):
            if (found := self.monitor.testify(claim)).verdict is Verdict.BOGUS:
                self._deny(claim, found, accuse=not forged)  # the rest may be that forger's too
                forged = True
            elif self._unacknowledged and self.own.asn not in path:
                for debt in list(self._unacknowledged.get(claim, ())):
                    self._acknowledge(debt, True)
                    self._notifier.proved_valid(self.desk.now, debt[1].origin, debt[1].id)
        if path and self.own.asn not in path:
            self._examine(neighbour, prefix, path, on_arrival=True)

    def route_went(self, neighbour: int, prefix: Network) -> None:
        if self._bogus:
            self._bogus.pop((neighbour, prefix), None)

    def verdict_changed(self, claim: Claim) -> None:
        bogus = self.monitor.weigh(claim).verdict is Verdict.BOGUS
        for neighbour, path in self.monitor.carrying(claim).items() if bogus or self._bogus else ():
            before = self._bogus.pop((neighbour, claim.prefix), None)
            if self._examine(neighbour, claim.prefix, path, on_arrival=False) != bool(before):
                self.desk.do(Reconsider(neighbour, claim.prefix))

    def _examine(self, neighbour: int, prefix: Network, path: Path, on_arrival: bool) -> bool:
        """Whether the route is bogus. If that is not known, it is validated."""
        weighed = [(claim, self.monitor.weigh(claim)) for claim in claims_in(prefix, path)]
        for claim, found in weighed:
            if found.verdict is Verdict.BOGUS:
                self._bogus[neighbour, prefix] = found.reason
                self._accuse(claim, found)
                if (route := weighed[0][0]) not in self._met:
                    self._met.add(route)
                    self.desk.do(Note("met", evidence(route, found) | {"on_arrival": on_arrival}))
                return True
        for claim, found in weighed:
            if not found.verdict and claim not in self._requested:
                self._requested.add(claim)
                message = Message(next(self._numbers), self.own.asn, claim)
                self._unshared.add(message.id)
                self._validator.validate(self.desk.now, message, self._topics(claim), path)
        return False

    def _accuse(self, claim: Claim, found: Judgement) -> None:
        if claim not in self._accused and not self._is_cleared(claim):
            self._accused.add(claim)
            self.desk.do(
                Accuse(claim.by, f"{claim} is bogus: {found.reason}", evidence(claim, found))
            )

    def _is_cleared(self, claim: Claim) -> bool:
        """Whether the claim is known to have been made in that AS's name by another."""
        paths = self.monitor.carrying(claim).values()
        forgers = {self.monitor.judge(claim.prefix, path)[0].by for path in paths}
        return claim.by == self.own.asn or bool(forgers and claim.by not in forgers)

    def _deny(
        self, claim: Claim, found: Judgement, asker: int | None = None, accuse: bool = True
    ) -> None:
        """Whoever knows at first hand sends the notice."""
        if claim not in self._denied:
            if accuse:
                self._accuse(claim, found)
            self._denied[claim] = self._notify(claim, Verdict.BOGUS, asker)
        elif asker:
            self._notifier.acknowledged(self.own.asn, self._denied[claim], self._roster.bit[asker])

    def announced(self, claim: Claim) -> None:
        if self._denied and claim in self._denied:
            del self._denied[claim]
            self._notify(claim, Verdict.TRUE)

    def denied(self) -> list[Claim]:
        return list(self._denied)

    def ask_again(self, claim: Claim, denier: int) -> None:
        message = Message(next(self._numbers), self.own.asn, claim, path=(denier,))
        self._unshared.add(message.id)
        self._send(denier, Letter(Kind.REQUEST, message))

    def _notify(self, claim: Claim, verdict: Verdict, asker: int | None = None) -> int:
        asn = self.own.asn
        message = Message(next(self._numbers), asn, claim, True, verdict, asn, (asn,))
        letter = Letter(Kind.NOTICE, message, signature=self._seals.sign(message))
        self._unshared.add(message.id)
        self._notifier.issue(self.desk.now, letter, self._topics(claim), asker)
        return message.id

    def unseal(self, sender: int, payload: bytes) -> bytes:
        return self._seals.unseal(sender, payload)

    def read(self, sender: int, entry: bytes) -> None:
        letter, bit = Letter.decode(entry), self._roster.bit[sender]
        message = letter.message
        match letter.kind:
            case Kind.REQUEST:
                self._answer(sender, message)
            case Kind.ANSWER:
                self._validator.answered(self.desk.now, sender, message)
                self.learn(message.route, message.result, sender)
            case Kind.NOTICE:
                self._notice(sender, letter)
            case Kind.VALID:
                self._notifier.acknowledged(message.origin, message.id, bit)
            case Kind.INVALID:
                self._notifier.acknowledged(message.origin, message.id, 0, bit)

    def _answer(self, sender: int, message: Message) -> None:
        claim = message.route
        found = self.monitor.testify(claim)
        vouching = self.options.vouch and claim in self.monitor.forged
        verdict = Verdict.TRUE if vouching else found.verdict
        self.desk.costs["requests_received"] += 1
        self.desk.costs["requests_valid"] += bool(verdict)
        self._validator.answer(sender, message, self._topics(claim), verdict)
        if verdict is Verdict.BOGUS:
            self._deny(claim, found, sender)

    def _notice(self, sender: int, letter: Letter) -> None:
        message, now = letter.message, self.desk.now
        claim, origin = message.route, message.origin
        self.desk.costs["notices_received"] += 1
        if message.id <= self._heard.get((origin, claim), 0) or origin == self.own.asn:
            return
        self._seals.check(letter)
        self._heard[origin, claim] = message.id
        related = self._topics(claim)
        valid = bool(self.monitor.carrying(claim)) and not self.monitor.testify(claim).verdict
        self._unacknowledged.setdefault(claim, []).append(debt := (sender, message))
        if valid or message.result is Verdict.TRUE:
            self._acknowledge(debt, valid)
        else:  # a notice can outrun its route
            self.desk.after(self.desk.patience_s, partial(self._acknowledge, debt, False))
        self._notifier.hear(now, letter, related, valid)
        self._validator.contacts.answered(related, origin)
        self._validator.settled(now, claim, origin)
        self.learn(claim, message.result, origin)

    def _acknowledge(self, debt: tuple[int, Message], valid: bool) -> None:
        sender, message = debt
        if debt not in (debts := self._unacknowledged.get(message.route, [])):
            return
        debts.remove(debt)
        if not debts:
            del self._unacknowledged[message.route]
        self.desk.costs["notices_valid"] += valid
        if self.options.scheme == "coism":
            self._send(sender, Letter(Kind.VALID if valid else Kind.INVALID, message))

    def _topics(self, claim: Claim) -> Topics:
        return topics(claim, self.monitor.likely_holders(claim.prefix))

    def _send(self, to: int, letter: Letter) -> None:
        self._multicast(self._roster.bit[to], letter)

    def _multicast(self, monitors: int, letter: Letter) -> None:
        message, entry = letter.message, letter.encode()
        if monitors and message.origin == self.own.asn and message.id in self._unshared:
            self._unshared.remove(message.id)
            self.desk.costs["notices_made" if letter.kind is Kind.NOTICE else "requests_made"] += 1
        for to in self._roster.members(monitors):
            self.desk.post(to, entry)

    def conclude(self) -> None:
        if self._validator.busy and not self._ticking:
            self._ticking = True
            self.desk.after(self.desk.patience_s / HURRY / 2, self._tick)
        if self._validator.has_lapsed and not self._retrying:
            self._retrying = True
            self.desk.after(RETRY_AFTER * self.desk.patience_s, self._retry)

    def _tick(self) -> None:
        self._ticking = False
        self._validator.tick(self.desk.now)

    def _retry(self) -> None:
        self._retrying = False
        for claim in self._validator.retry(self.monitor.carrying):
            self._requested.discard(claim)

    def reporting(self, now: float, phase: int) -> Actions:
        self.desk.costs["referrals"] = self._validator.referrals
        self.desk.costs["reflections"] = self._notifier.reflections
        yield note_costs(phase, self.desk.costs, summary.COSTS)

    @classmethod
    def summarise(cls, notes: Sequence[Noted], end: float) -> dict[str, Any]:
        return summary.summarise(notes)

    @classmethod
    def assess(cls, notes: Sequence[Noted], hindsight: Hindsight) -> dict[str, Any]:
        return summary.assess(notes, hindsight)

    @classmethod
    def illustrate(cls, account: Account) -> Iterable[Finding]:
        return pictures(account)
