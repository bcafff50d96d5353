"""What the ASes that run a defence settle among themselves before any route is sent."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from testbed.addresses import Network, in_order
from testbed.topology.graph import AsGraph, Pair

Holdings = Mapping[int, tuple[Network, ...]]
"""What each AS may rightfully announce."""


def by_holder(holdings: Iterable[tuple[int, Network]]) -> Holdings:
    found: dict[int, list[Network]] = {}
    for asn, prefix in holdings:
        found.setdefault(asn, []).append(prefix)
    return {asn: tuple(in_order(set(found[asn]))) for asn in sorted(found)}


def mrai_hold_s(mrai_s: float) -> float:
    """The longest that one router holds an UPDATE back. FRR counts MRAI in whole seconds."""
    return mrai_s + 1 if mrai_s else 0.0


@dataclass(frozen=True)
class Founders:
    """The public facts from which a charter is drawn up. No event is among them."""

    graph: AsGraph
    ases: tuple[int, ...]
    holdings: Holdings  # at the start; see `Charter.amend`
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

    def amend(self, holdings: Holdings) -> Mapping[int, object]:
        """An event changes who holds what. Gives what each AS is handed then, for `amended`."""
        return {}

    def trusted(self) -> Mapping[int, str]:
        """The ASes whose word the others take unchecked, each with its part, like "hub"."""
        return {}
