"""The things that a defence can do, one class each. Every method may be left as it is."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from inspect import isroutine
from typing import Any, ClassVar, NamedTuple

from testbed.bgp.addresses import Address, Network
from testbed.bgp.capabilities import Capabilities
from testbed.bgp.routes import Route
from testbed.bgp.vrps import Vrp
from testbed.defences.base.actions import Actions, Admit, Blackhole
from testbed.defences.base.findings import Finding
from testbed.defences.base.records import Noted
from testbed.defences.base.results import DefenceResult, GroundTruth, note_costs, tally


class ReturnedPacket(NamedTuple):
    """A packet of a train has come back."""

    neighbour: int
    train: int
    position: int
    forwarded: bool
    sent: float
    arrived: float


class SampledPacket(NamedTuple):
    """A packet has arrived on a neighbour's link."""

    neighbour: int
    to: Address
    at: float


class Sighting(NamedTuple):
    """A packet of anybody's has come from a neighbour."""

    digest: bytes
    neighbour: int
    at: float


class Traits:
    """What the lab must provide. They follow from the parts that a defence inherits."""

    posts = samples = sends_trains = relates = signs = reports_outages = False
    needs_roas = prefers = blackholes = changes_keys = witnesses = False


class JudgesRoutes:
    @property
    def skips_superseded(self) -> bool:
        """Whether it can do without a route whose successor is already waiting."""
        return False

    def seen(self, now: float, neighbour: int, route: Route) -> Actions:
        """Before any defence is asked about `importing` a route, and each time that they are."""
        return ()

    def importing(self, now: float, neighbour: int, route: Route) -> Actions:
        """A route on its way to the router. It passes unless an action says otherwise."""
        return ()

    def withdrawn(self, now: float, neighbour: int, prefix: Network) -> Actions:
        return ()

    def exporting(self, now: float, neighbour: int, route: Route) -> Actions:
        """A route on its way from the router to a neighbour."""
        return ()

    def retracted(self, now: float, neighbour: int, prefix: Network) -> Actions:
        """The router has withdrawn a route from a neighbour."""
        return ()

    def rerouted(self, now: float, prefix: Network, next_hop: int | None) -> Actions:
        """The AS's own forwarding table has changed; this comes at the next lull."""
        return ()


class Talks:
    def connected(self, now: float, neighbour: int, takes_part: bool) -> Actions:
        """TCP is up. The OPENs wait for an `Admit`, from here or from a later event."""
        return (Admit(neighbour),)

    def heard(self, now: float, neighbour: int, payload: bytes) -> Actions:
        """What this defence at the neighbour sent. It may be anything."""
        return ()


class Negotiates:
    def opening(self, now: float, neighbour: int, router: Capabilities) -> Actions:
        """The router's OPEN is on its way out. Each `Offer` is added to it."""
        return ()

    def opened(self, now: float, neighbour: int, theirs: Capabilities) -> Actions:
        return ()


class Posts(Traits):
    posts = True

    def posted(self, now: float, sender: int, payload: bytes) -> Actions:
        """What this defence at some AS posted. It may be anything."""
        return ()


class WatchesPackets(Traits):
    """It sees and emits packets, and is `rerouted` at once."""

    samples = True
    sampling = 1.0  # the share of the arriving packets that it looks at

    def sampled(self, now: float, packet: SampledPacket) -> Actions:
        """Every flow of emitted packets is seen, before any later timer; of others, a few."""
        return ()

    def overflowed(self, now: float) -> Actions:
        """Some emitted packets that arrived before now have gone unseen."""
        return ()


class SendsTrains(Traits):
    sends_trains = True

    def returned(self, now: float, packet: ReturnedPacket) -> Actions:
        return ()


class Witnesses(Traits):
    """It sends flows, and sees all passing traffic. No phase waits for what it posts."""

    witnesses = True

    def departed(self, now: float, flow: int, sent: Mapping[bytes, float]) -> Actions:
        """When each packet of a flow left, by its digest and in order."""
        return ()

    def sighted(self, now: float, packets: Sequence[Sighting], whole: bool) -> Actions:
        """What has arrived, before any later timer. Unless it is `whole`, some went unseen."""
        return ()


class Reports:
    counters: ClassVar[tuple[str, ...]] = ()  # the keys of `counts` that the result is to have
    counts: Counter[str]

    def reporting(self, now: float, phase: int) -> Actions:
        """A phase has been measured."""
        return [note_costs(phase, self.counts, self.counters)] if self.counters else []

    @classmethod
    def summarise(cls, notes: Sequence[Noted], end: float) -> dict[str, Any]:
        """The defence's part of the result, from all ASes' notes in order of time."""
        if cls.counters:
            return tally(notes, cls.counters)
        return {"notes": [note.model_dump(exclude={"type", "defence"}) for note in notes]}

    @staticmethod
    def assess(notes: Sequence[Noted], ground_truth: GroundTruth) -> dict[str, Any]:
        """More for the result, from setting the notes beside what really happened."""
        return {}

    @staticmethod
    def in_short(result: DefenceResult) -> Iterable[str]:
        """A few sentences on what it did, for the terminal and the top of the report."""
        return ()

    @staticmethod
    def illustrate(result: DefenceResult) -> Iterable[Finding]:
        """Its own tables and figures in the report."""
        return ()


class Signs(Traits):
    signs = True  # so a hijacker that runs it has evidence to tamper with


class ChangesKeys(Traits):
    changes_keys = True  # so its ASes can have `key` events


class Recovers(Traits):
    reports_outages = True  # so a failure is probed throughout, by default


class ChangesRoles(Traits):
    relates = True  # so its routers have a policy ready for every role


class UsesRoas(Traits):
    needs_roas = True  # so its routers are joined to the lab's RPKI cache


class PrefersRoutes(Traits):
    prefers = True  # so its routers have a policy ready for each rank


class Blackholes(Traits):
    """Its routers have a next hop that discards, and it is `rerouted` at once."""

    blackholes = True

    @staticmethod
    def standing_blackholes(roas: Collection[Vrp], options: Any) -> Mapping[Network, Blackhole]:
        """Those that its router originates, whatever routes it hears."""
        return {}


_WITH_PACKETS = WatchesPackets, SendsTrains, Witnesses
_WITH_METHODS = JudgesRoutes, Talks, Negotiates, Posts, *_WITH_PACKETS, Reports
PARTS = {m: part for part in _WITH_METHODS for m in vars(part) if isroutine(vars(part)[m])}


def handles(kind: type, method: str) -> bool:
    """Whether a defence has a method of its own for this event."""
    default = getattr(PARTS.get(method), method, None)
    return getattr(kind, method, default) is not default


def reports(kind: type | None) -> type[Reports]:
    return kind if kind and issubclass(kind, Reports) else Reports
