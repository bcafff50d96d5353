"""A defence that keeps the AS's monitor fed, and talks to its like across the network."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from testbed.bgp.addresses import Network
from testbed.bgp.routes import Route
from testbed.defences import (
    Defence,
    JudgesRoutes,
    OwnAs,
    OwnAttacks,
    Posts,
    PublicFacts,
    Reports,
    Rule,
)
from testbed.defences.base.actions import Accuse, Actions, Share
from testbed.defences.base.fields import split_fields
from testbed.defences.monitor.claims import Claim, Judgement, Path, Verdict, claims_in
from testbed.defences.monitor.foreseen import KnownToMonitors
from testbed.defences.monitor.knowledge import Knowledge
from testbed.defences.monitor.monitor import Monitor
from testbed.defences.monitor.options import MonitorOptions, patience_s
from testbed.defences.monitor.outbox import SLOW_BY, Outbox
from testbed.topology.graph import without_poison

STALE_AFTER, RECHECK_EVERY = 8, 60  # in units of patience

OptionsT = TypeVar("OptionsT", bound=MonitorOptions)


def evidence(claim: Claim, found: Judgement) -> dict[str, Any]:
    return {"prefix": str(claim.prefix), "path": claim.path, "source": found.source}


class Agent(JudgesRoutes, Posts, Reports, Defence[OptionsT]):
    def __init__(self, own: OwnAs, options: OptionsT, knowledge: Knowledge) -> None:
        super().__init__(own, options)
        self.monitor = Monitor.of(own, knowledge, self)
        wait_s = options.patience or knowledge.patience_s
        self.outbox = Outbox(options.agent, wait_s, knowledge.transit_s, own.seed)
        self._paths: dict[int, dict[Network, Path]] = {}
        self._garbled: set[int] = set()
        self._attacked: set[Network] = set()  # by this AS, at present
        self._denials: dict[Claim, tuple[int, float]] = {}  # by whom, and when last asked about
        self._rechecking = False

    @classmethod
    def foreseen(cls, public: PublicFacts, options: OptionsT) -> Rule:
        return KnownToMonitors(public)

    @classmethod
    def longest_wait_s(cls, slowest_link_s: float, mrai_s: float, loss: float) -> float:
        return 4 * SLOW_BY * patience_s(slowest_link_s, loss)

    def route_came(self, neighbour: int, prefix: Network, path: Path) -> None:
        """One that differs from the neighbour's last. Its path may have this AS in it."""

    def route_went(self, neighbour: int, prefix: Network) -> None: ...

    def announced(self, claim: Claim) -> None:
        """The AS has made this claim true, or knows that it has become so."""

    def denied(self) -> list[Claim]:
        """The claims that it has told others are bogus."""
        return []

    def verdict_changed(self, claim: Claim) -> None: ...

    def ask_again(self, claim: Claim, denier: int) -> None:
        """In case that the denial was taken back, and the message lost."""

    def check_mac(self, sender: int, payload: bytes) -> bytes:
        """Raises ValueError."""
        return payload

    def read(self, sender: int, entry: bytes) -> None:
        """Raises ValueError."""

    def conclude(self) -> None:
        """After each event."""

    def learn(self, claim: Claim, verdict: Verdict, source: int) -> None:
        if self.monitor.learn(claim, verdict, source):
            self._denials.pop(claim, None)
            if verdict is Verdict.BOGUS:
                self._denials[claim] = source, self.outbox.now
                self._recheck([claim])
            self.verdict_changed(claim)
            self.outbox.do(Share(claim))

    def _recheck(self, claims: Iterable[Claim]) -> None:
        """An old denial is asked about when its route comes, and now and then while that stays."""
        now, patience = self.outbox.now, self.outbox.patience_s
        for claim in [each for each in claims if each in self._denials]:
            if not self.monitor.carrying(claim):
                continue
            denier, asked = self._denials[claim]
            if now - asked >= STALE_AFTER * patience:
                self._denials[claim] = denier, now
                self.ask_again(claim, denier)
            if not self._rechecking:
                self._rechecking = True
                self.outbox.after(RECHECK_EVERY * patience, self._recheck_all)

    def _recheck_all(self) -> None:
        self._rechecking = False
        self._recheck(self._denials)

    def handle(self, now: float, step: Callable[..., None], *arguments: object) -> Actions:
        self.outbox.now = now
        step(*arguments)
        self.conclude()
        return self.outbox.clear()

    def attacking(self, now: float, attacks: OwnAttacks) -> Actions:
        self._attacked = {*attacks.hijacks, *attacks.lying_about}
        return ()

    def reconfigured(self, now: float, change: Knowledge) -> Actions:
        return self.handle(now, self._know, change)

    def _know(self, knowledge: Knowledge) -> None:
        changed = self.monitor.know(knowledge, self)
        for claim in self.denied():
            if self.monitor.testify(claim).verdict is Verdict.TRUE:
                self.announced(claim)
        for claim in changed:
            self.verdict_changed(claim)
            self.outbox.do(Share(claim))

    def seen(self, now: float, neighbour: int, route: Route) -> Actions:
        paths = self._paths.setdefault(neighbour, {})
        path = without_poison(route.path_from(neighbour))
        if self.own.asn in route.path and self.own.asn not in path:
            return self.withdrawn(now, neighbour, route.prefix)  # it is poisoned against this AS
        if paths.get(route.prefix) == path:
            return ()
        paths[route.prefix] = path
        self.monitor.received(neighbour, route.prefix, path)
        if self._denials:
            self.outbox.now = now
            self._recheck(claims_in(route.prefix, path))
        return self.handle(now, self.route_came, neighbour, route.prefix, path)

    def withdrawn(self, now: float, neighbour: int, prefix: Network) -> Actions:
        self._paths.get(neighbour, {}).pop(prefix, None)
        self.monitor.withdrawn(neighbour, prefix)
        return self.handle(now, self.route_went, neighbour, prefix)

    def disconnected(self, now: float, neighbour: int) -> Actions:
        for prefix in list(self._paths.get(neighbour, ())):
            yield from self.withdrawn(now, neighbour, prefix)

    def exporting(self, now: float, neighbour: int, route: Route) -> Actions:
        claim = Claim(route.prefix, (neighbour, *without_poison(route.path)))
        self.monitor.exported(claim)
        if self._attacked and route.prefix in self._attacked:
            self.monitor.forged.update(claims_in(route.prefix, claim.path[1:]))
        return self.handle(now, self.announced, claim)

    def told(self, now: float, fact: object) -> Actions:
        return self.handle(now, self.verdict_changed, fact) if isinstance(fact, Claim) else ()

    def woken(self, now: float, token: Any) -> Actions:
        return self.handle(now, token)

    def posted(self, now: float, sender: int, payload: bytes) -> Actions:
        return self.handle(now, self._open, sender, payload)

    def _open(self, sender: int, payload: bytes) -> None:
        try:
            for entry in split_fields(self.check_mac(sender, payload)):
                self.read(sender, entry)
        except ValueError as error:
            if sender not in self._garbled:
                self._garbled.add(sender)
                self.outbox.do(Accuse(sender, f"it broke the protocol: {error}"))
