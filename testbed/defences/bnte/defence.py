"""One AS's BNTE-BG agent."""

import math
import random
from collections import Counter
from dataclasses import dataclass
from itertools import count

from testbed.bgp.addresses import Network
from testbed.bgp.relationships import Role
from testbed.bgp.routes import Route
from testbed.defences import Actions, Admit, Defence, Note, OwnAs, Refuse, Reject, Wake
from testbed.defences.base.parts import JudgesRoutes, Reports, ReturnedPacket, SendsTrains, Talks
from testbed.defences.bnte import results
from testbed.defences.bnte.bargaining import Side
from testbed.defences.bnte.contract import Contract, Standing
from testbed.defences.bnte.messages import Message, Verb
from testbed.defences.bnte.meter import Meter
from testbed.defences.bnte.negotiation import Negotiation
from testbed.defences.bnte.options import BnteOptions

# Each peer that is in use is measured once in this many intervals.
TURNS = 3


@dataclass
class _Supplier:
    """A neighbour that has agreed to serve this AS."""

    contract: Contract
    meter: Meter
    train: int | None = None  # the one under way
    last_train: float = 0.0
    rested: float = 0.0


class Bnte(JudgesRoutes, Talks, SendsTrains, Reports, Defence[BnteOptions]):
    """BNTE-BG: bargains at session set-up, then holds the neighbour to the deal."""

    options_type = BnteOptions
    summarise = staticmethod(results.summarise)
    illustrate = staticmethod(results.illustrate)

    def __init__(self, own: OwnAs, options: BnteOptions) -> None:
        super().__init__(own, options)
        # By neighbour, and by whether this AS is the requester.
        self._deals: dict[int, dict[bool, Negotiation]] = {}
        self._suppliers: dict[int, _Supplier] = {}
        self._dismissed: set[int] = set()
        self._next_hops: dict[Network, int] = {}
        self._in_use: Counter[int] = Counter()
        self._trains = count()

    def started(self, now: float) -> Actions:
        # ASes that all measured at the same instant would measure each other's load.
        yield Wake(now + random.Random(self.own.seed).uniform(0, self.options.interval))

    def connected(self, now: float, neighbour: int, takes_part: bool) -> Actions:
        if not takes_part:
            if self.options.outsiders == "accept":
                yield Admit(neighbour)
            else:
                yield Refuse(neighbour, f"AS {neighbour} does not bargain")
            return
        role = self.own.neighbours[neighbour]
        sides = {Role.PROVIDER: [True], Role.CUSTOMER: [False]}.get(role, [True, False])
        self._deals[neighbour] = {
            side: Negotiation(self.own.asn, neighbour, Side(self.options, side)) for side in sides
        }
        for deal in self._deals[neighbour].values():
            yield from deal.open()

    def heard(self, now: float, neighbour: int, payload: bytes) -> Actions:
        deals = self._deals[neighbour]
        try:
            message = Message.decode(payload)
            if not (deal := deals.get(not message.from_requester)):
                raise ValueError("a message about a deal that the relationship does not have")
            if deal.agreement and message.verb >= Verb.WARN and message.from_requester:
                yield Note("told", {"requester": neighbour, "verb": message.verb.name.lower()})
                return
            yield from deal.hear(message)
        except ValueError as error:
            yield Refuse(neighbour, f"AS {neighbour} broke the protocol: {error}")
            return
        if deal.failure:
            yield Refuse(neighbour, deal.failure)
        elif all(each.agreement for each in deals.values()):
            yield Admit(neighbour)
            terms = deals[True].agreement if True in deals else None
            if terms and neighbour not in self._dismissed:
                contract = Contract(neighbour, terms, self.options)
                self._suppliers[neighbour] = _Supplier(contract, Meter(neighbour))
                yield Note("paying", {"provider": neighbour, "price": terms.price})

    def disconnected(self, now: float, neighbour: int) -> Actions:
        self._deals.pop(neighbour, None)
        if self._suppliers.pop(neighbour, None):
            yield Note("disconnected", {"provider": neighbour})

    def importing(self, now: float, neighbour: int, route: Route) -> Actions:
        if neighbour in self._dismissed:
            yield Reject(f"AS {neighbour} broke its agreement")

    def rerouted(self, now: float, prefix: Network, next_hop: int | None) -> Actions:
        if prefix in self._next_hops:
            self._in_use[self._next_hops.pop(prefix)] -= 1
        if next_hop:
            self._next_hops[prefix] = next_hop
            self._in_use[next_hop] += 1
        return ()

    def woken(self, now: float, token: object) -> Actions:
        if isinstance(token, tuple):
            yield from self._read(now, *token)
            return
        yield Wake(now + self.options.interval)
        for neighbour in self._due(now):
            yield from self._measure(now, neighbour)

    def _measure(self, now: float, neighbour: int) -> Actions:
        supplier = self._suppliers[neighbour]
        supplier.train, supplier.last_train = next(self._trains), now
        yield supplier.meter.train(supplier.train)
        yield Wake(now + supplier.meter.patience_s, (neighbour, supplier.train))

    def _due(self, now: float) -> list[int]:
        """Of those that carry this AS's traffic: the providers, the suspects, and some others."""
        always, in_turn = [], []
        for neighbour, supplier in self._suppliers.items():
            if supplier.train is not None or now < supplier.rested:
                continue
            used, provider = (
                self._in_use[neighbour],
                self.own.neighbours[neighbour] is Role.PROVIDER,
            )
            if supplier.contract.suspect or (used and provider):
                always.append(neighbour)
            elif used:
                in_turn.append(neighbour)
        in_turn.sort(key=lambda neighbour: self._suppliers[neighbour].last_train)
        return always + in_turn[: math.ceil(len(in_turn) / TURNS)]

    def returned(self, now: float, packet: ReturnedPacket) -> Actions:
        if supplier := self._suppliers.get(packet.neighbour):
            supplier.meter.take(packet)
            if supplier.meter.complete:
                yield from self._read(now, packet.neighbour, packet.train)

    def _read(self, now: float, neighbour: int, train: int) -> Actions:
        supplier = self._suppliers.get(neighbour)
        if not supplier or supplier.train != train:
            return
        sample = supplier.meter.read(supplier.contract.agreed)
        supplier.train, supplier.rested = None, supplier.last_train + supplier.meter.rest_s
        actions = list(supplier.contract.observe(now, sample)) if sample else []
        if supplier.contract.standing is Standing.DISMISSED:
            self._dismissed.add(neighbour)
            del self._suppliers[neighbour]
        elif supplier.contract.suspect and now >= max(
            supplier.rested, supplier.last_train + self.options.interval
        ):
            actions += self._measure(now, neighbour)  # it has missed its turn, waiting for this one
        yield from actions
