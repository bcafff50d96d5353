"""What a defence can ask its gate to do."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from testbed.bgp.addresses import Address, Network
from testbed.bgp.relationships import Role
from testbed.bgp.routes import Route


@dataclass(frozen=True)
class Send:
    """A message to the same defence at a neighbour that runs it, on their BGP connection."""

    neighbour: int
    payload: bytes


@dataclass(frozen=True)
class Post:
    """A message to the same defence at any AS, over TCP across the network. It may be lost."""

    to: int
    payload: bytes


@dataclass(frozen=True)
class Dial:
    """Keep up a session on a spare link of the `Setup`, or stop doing so."""

    neighbour: int
    wanted: bool = True


@dataclass(frozen=True)
class Relate:
    """Have the router treat a neighbour in this role; with none, as the topology has it."""

    neighbour: int
    role: Role | None


@dataclass(frozen=True)
class Admit:
    """Let the routers' OPENs meet, once the AS's other defences agree."""

    neighbour: int


@dataclass(frozen=True)
class Refuse:
    """End the connection."""

    neighbour: int
    reason: str


@dataclass(frozen=True)
class Reject:
    """Of the route in hand: do not pass it on, and withdraw any earlier one."""

    reason: str


@dataclass(frozen=True)
class Demote:
    """Of the route being imported: have the router use it only if it has no other."""

    reason: str


Rank = Literal["first", "second", "third"]
"""A place in route selection: before the relationship, after it, or after the path's length."""


@dataclass(frozen=True)
class Prefer:
    """Of the route being imported: have the router choose it over those that are not preferred."""

    rank: Rank


@dataclass(frozen=True)
class Blackhole:
    """Of the route being imported: if there is no other, have the router discard its traffic."""

    reason: str
    announced: bool = False  # to customers; otherwise to nobody


@dataclass(frozen=True)
class Offer:
    """Of the router's OPEN: add this capability."""

    code: int
    value: bytes


@dataclass(frozen=True)
class Defer:
    """Of the route or retraction in hand: leave things as they were until it is reconsidered."""


@dataclass(frozen=True)
class Rewrite:
    """Of the route in hand: pass on this one for the same prefix instead."""

    route: Route


@dataclass(frozen=True)
class Reconsider:
    """Judge stored routes again, and tell the router, or the neighbour, of what has changed."""

    neighbour: int | None = None  # None: all
    prefix: Network | None = None  # None: all
    exports: bool = False


@dataclass(frozen=True)
class Share:
    """Tell the AS's other defences of something."""

    fact: object


@dataclass(frozen=True)
class Wake:
    """Call `woken` at this time, which is on the clock of `now`, and not before it."""

    at: float
    token: object = None


class TrainPacket(NamedTuple):
    forwarded: bool  # the neighbour is to forward it back; otherwise to answer it, as a ping
    size: int


@dataclass(frozen=True)
class SendTrain:
    """Test packets, back to back, to a neighbour. Those that come back go to `returned`."""

    neighbour: int
    number: int
    packets: tuple[TrainPacket, ...]


@dataclass(frozen=True)
class SendFlow:
    """UDP packets with random ports and contents, by the AS's own routes, as a user's would go."""

    number: int
    to: Address
    sizes: tuple[int, ...]  # of the frames; 80 at least


@dataclass(frozen=True)
class Emit:
    """Test packets to an address, by the AS's own routes. Nothing answers them."""

    to: Address
    count: int


@dataclass(frozen=True)
class Accuse:
    """Raise an alarm."""

    about: int
    reason: str
    evidence: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Note:
    """Something for the record, as JSON data. No defence ever reads it."""

    subject: str
    facts: Mapping[str, Any]


@dataclass(frozen=True)
class Increment:
    """Add one to this key of the defence's `counts`."""

    key: str


Verdict = Reject | Demote | Prefer | Blackhole | Defer | Rewrite
_ToOtherAses = Send | Post | Dial | Relate | Admit | Refuse | SendTrain | SendFlow | Emit
Action = Verdict | Offer | _ToOtherAses | Reconsider | Share | Wake | Accuse | Note | Increment
Actions = Iterable[Action]
