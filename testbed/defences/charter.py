"""What the ASes that run a defence settle among themselves before any route is sent."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from testbed.addresses import Network
from testbed.topology.graph import AsGraph, Pair


@dataclass(frozen=True)
class Founders:
    """The public facts from which a charter is drawn up. No attack or failure is among them."""

    graph: AsGraph
    ases: tuple[int, ...]
    holdings: Mapping[int, tuple[Network, ...]]  # all that each AS may rightfully announce
    slowest_link_s: float = 0.0
    seed: str = ""
    mrai_s: float = 0.0
    worst_loss: float = 0.0
    added_links: frozenset[Pair] = frozenset()  # those of the defences that `relate`


class AddedLink(NamedTuple):
    """A link that the topology lacks. It carries no routes until a defence `Relate`s over it."""

    between: Pair
    purpose: str
    # A spare has no session until it is dialled, and is laid only if this link will ever fail.
    spare_for: Pair | None = None


class Charter:
    """It must come out the same each time that it is drawn up; only the kits may differ."""

    links: tuple[AddedLink, ...] = ()

    def facts(self) -> dict[str, Any]:
        """For the result."""
        return {}

    def kits(self) -> Mapping[int, object]:
        """What each AS is handed, such as keys. A kit goes to that AS's gate and nowhere else."""
        return {}
