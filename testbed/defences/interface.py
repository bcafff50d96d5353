"""What a defence is: events and the time in, actions out."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Literal, NamedTuple, TypeVar

from testbed.addresses import Address, Network
from testbed.defences.account import Account
from testbed.defences.actions import Actions, Admit
from testbed.defences.charter import Charter, Founders
from testbed.defences.hindsight import Hindsight
from testbed.findings import Finding
from testbed.mistakes import Place
from testbed.record import Noted
from testbed.topology.graph import Role
from testbed.values import Section
from testbed.wire.routes import Route


class Options(Section):
    """One AS's settings for a defence. Every field needs a default."""

    common: ClassVar[tuple[str, ...]] = ()  # the fields that no AS can set for itself

    def mentions(self) -> Iterable[tuple[int, Place]]:
        """The ASes named here, which must be in the topology."""
        return ()


OptionsT = TypeVar("OptionsT", bound=Options)


Tampering = Literal["sign", "strip", "replay", "splice"]


class Forgery(NamedTuple):
    evidence: Tampering
    path: tuple[int, ...] | None


@dataclass(frozen=True)
class Conduct:
    """What an AS itself is up to. An honest one's is always empty."""

    hijacks: Mapping[Network, Forgery] = field(default_factory=dict)
    planned: frozenset[Tampering] = frozenset()  # at any time of the run
    lying_about: frozenset[Network] = frozenset()
    lies: frozenset[tuple[Network, tuple[int, ...]]] = frozenset()  # the paths that it has claimed


@dataclass(frozen=True)
class OwnAs:
    """All that a defence is told of the scenario."""

    asn: int
    neighbours: Mapping[int, Role]
    prefixes: tuple[Network, ...] = ()
    seed: str = ""  # for its random choices
    kit: object = field(default=None, repr=False)  # from the defence's charter
    # What the AS's defences have in common, by its class.
    shared: dict[type, Any] = field(default_factory=dict, repr=False, compare=False)


class Returned(NamedTuple):
    """A packet of a train has come back."""

    neighbour: int
    train: int
    position: int
    forwarded: bool
    sent: float
    arrived: float


class Sighting(NamedTuple):
    """A packet has arrived on a neighbour's link."""

    neighbour: int
    to: Address
    at: float


class Defence(Generic[OptionsT]):
    """One AS's instance of a defence. Override what it needs; `now` is the run's clock.

    An exception costs what was being handled, a route or a session, and fails the run at its end.
    """

    options_type: ClassVar[type[Options]] = Options
    sends_trains: ClassVar[bool] = False
    samples: ClassVar[bool] = False  # it sees and emits packets, and is `rerouted` at once
    posts: ClassVar[bool] = False
    relates: ClassVar[bool] = False
    signs: ClassVar[bool] = False  # so that a hijacker that runs it has evidence to tamper with
    reports_outages: ClassVar[bool] = False  # a failure is then probed throughout, by default
    # FRR does it by itself, as the macros of this template in frr-templates tell it to. No gate
    # is needed, and no instance is made.
    template: ClassVar[str | None] = None
    # That template would keep a lie from leaving the router, so a liar runs the class in its gate.
    filters_exports: ClassVar[bool] = False
    needs_roas: ClassVar[bool] = False  # its routers are joined to the lab's RPKI cache

    def __init__(self, own: OwnAs, options: OptionsT) -> None:
        self.own = own
        self.options = options

    @classmethod
    def found(cls, founders: Founders, options: OptionsT) -> Charter:
        """Raises Mistake if the options do not fit these ASes."""
        return Charter()

    @classmethod
    def longest_wait_s(cls, slowest_link_s: float, mrai_s: float, loss: float) -> float:
        """How long it can stay busy, if that is long. The default timeout grows by it."""
        return 0.0

    @property
    def busy(self) -> bool:
        """Whether it awaits something that will come in a bounded time. A phase waits for it."""
        return False

    def ordered(self, now: float, conduct: Conduct) -> Actions:
        """The AS's own operator has turned to an attack, or from one."""
        return ()

    def amended(self, now: float, amendment: Any) -> Actions:
        """Who holds what has changed, and the charter has handed the AS this."""
        return ()

    def started(self, now: float) -> Actions:
        return ()

    def connected(self, now: float, neighbour: int, takes_part: bool) -> Actions:
        """TCP is up. The OPENs wait for an `Admit`, from here or from a later event."""
        return (Admit(neighbour),)

    def heard(self, now: float, neighbour: int, payload: bytes) -> Actions:
        """What this defence at the neighbour sent. It may be anything."""
        return ()

    def posted(self, now: float, sender: int, payload: bytes) -> Actions:
        """What this defence at some AS posted. It may be anything."""
        return ()

    def disconnected(self, now: float, neighbour: int) -> Actions:
        """The session is over, and its routes are gone with it."""
        return ()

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

    def returned(self, now: float, packet: Returned) -> Actions:
        return ()

    def sampled(self, now: float, packet: Sighting) -> Actions:
        """Every flow of emitted packets is seen, before any later timer; of others, a few."""
        return ()

    def overflowed(self, now: float) -> Actions:
        """Some emitted packets that arrived before now have gone unseen."""
        return ()

    def told(self, now: float, fact: object) -> Actions:
        """What another defence of this AS has shared."""
        return ()

    def woken(self, now: float, token: object) -> Actions:
        return ()

    def reporting(self, now: float, phase: int) -> Actions:
        """A phase has been measured: the time to `Note` counters."""
        return ()

    @classmethod
    def summarise(cls, notes: Sequence[Noted], end: float) -> dict[str, Any]:
        """The defence's part of the result, from all ASes' notes in order of time."""
        return {"notes": [note.model_dump(exclude={"type", "defence"}) for note in notes]}

    @classmethod
    def assess(cls, notes: Sequence[Noted], hindsight: Hindsight) -> dict[str, Any]:
        """More for the result, from setting the notes beside what really happened."""
        return {}

    @classmethod
    def illustrate(cls, account: Account) -> Iterable[Finding]:
        """Its own tables and figures in the report."""
        return ()
