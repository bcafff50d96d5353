"""The ring of hubs (section 4.2), and the neighbour rings with their backup tables (5.1)."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import count
from typing import NamedTuple

from testbed.bgp.relationships import OPPOSITE, Role
from testbed.defences import AddedLink
from testbed.defences.dttm.hubs.alliances import Alliance
from testbed.topology.graph import AsGraph, Edge, Pair, pair


class Entry(NamedTuple):
    """A row of a backup table."""

    id: str
    asn: int
    role: Role | None  # what that AS becomes to the table's holder; none if their link will do


def hub_ring(alliance: Alliance) -> set[Pair]:
    """The leader in the middle, and the other hubs in a circle round it."""
    leader, *others = alliance.groups
    circle = zip(others, [*others[1:], *others[:1]], strict=True)
    return {pair(leader, hub) for hub in others} | {pair(a, b) for a, b in circle if a != b}


def stand_in_role(hub_was: Role | None, backup_is: Role | None) -> Role | None:
    """The role in which a backup serves one of a hub's neighbours, if it needs a new one."""
    will_do = {
        Role.PROVIDER: (Role.PROVIDER, Role.PLAIN),
        Role.CUSTOMER: (Role.CUSTOMER, Role.PROVIDER, Role.PLAIN),
        Role.PEER: tuple(Role),
        Role.PLAIN: (Role.PLAIN,),
    }
    return None if hub_was is None or backup_is in will_do[hub_was] else hub_was


class Rings:
    def __init__(self, graph: AsGraph, alliances: Sequence[Alliance]) -> None:
        self._graph, self._alliances = graph, alliances
        self.hub_links = sorted(link for each in alliances for link in hub_ring(each))
        self.adjacent: dict[int, list[int]] = {h: [] for each in alliances for h in each.groups}
        for a, b in self.hub_links:
            self.adjacent[a].append(b)
            self.adjacent[b].append(a)
        members = {asn for each in alliances for asn in each.members}
        self.neighbours = {
            hub: sorted({*hubs, *(graph.neighbours(hub).keys() & members)})
            for hub, hubs in self.adjacent.items()
        }

    @cached_property
    def ids(self) -> dict[int, str]:
        """An AS that is on several rings is numbered on that of its own hub, or else the first."""
        ids: dict[int, str] = {}
        places = {hub: count(1) for hub in self.adjacent}

        def number(centre: int, asn: int) -> None:
            if asn not in ids:
                ids[asn] = f"{ids[centre]}.{next(places[centre])}"

        for ordinal, alliance in enumerate(self._alliances, start=1):
            ids[alliance.leader] = str(ordinal)
            for hub in alliance.groups:
                number(alliance.leader, hub)
        for alliance in self._alliances:
            for hub, group in alliance.groups.items():
                for asn in sorted({*group} & {*self.neighbours[hub]}):
                    number(hub, asn)
        for hub, ring in self.neighbours.items():
            for asn in ring:
                number(hub, asn)
        return ids

    def backups(self, hub: int) -> list[int]:
        """Best first: the fewer links a hub has, the more it can take on."""
        return sorted(self.adjacent[hub], key=lambda asn: (len(self._graph.neighbours(asn)), asn))

    def _role(self, hub: int, asn: int, backup: int) -> Role | None:
        roles = self._graph.neighbours(asn)
        return None if asn == backup else stand_in_role(roles.get(hub), roles.get(backup))

    def higher_table(self, hub: int, asn: int) -> tuple[Entry, ...]:
        """The NLL-BNT that a neighbour keeps against this hub's failure."""
        return tuple(Entry(self.ids[b], b, self._role(hub, asn, b)) for b in self.backups(hub))

    def lower_table(self, hub: int, backup: int) -> tuple[Entry, ...]:
        """The LL-BNT: those whom a backup would serve in this hub's place."""
        return tuple(
            Entry(self.ids[asn], asn, (role := self._role(hub, asn, backup)) and OPPOSITE[role])
            for asn in self.served(hub)
            if asn != backup
        )

    def stand_ins(self, hub: int) -> Iterator[Edge]:
        """Each neighbour, with a backup and the new role in which that would serve it."""
        for asn in self.served(hub):
            yield from ((asn, e.asn, e.role) for e in self.higher_table(hub, asn) if e.role)

    def served(self, hub: int) -> list[int]:
        """The part of a hub's ring that exchanges routes with it."""
        return [asn for asn in self.neighbours[hub] if asn in self._graph.neighbours(hub)]

    def missing_links(self) -> Iterator[AddedLink]:
        for a, b in self.hub_links:
            if b not in self._graph.neighbours(a):
                yield AddedLink((a, b), "hub ring")
        for hub, backups in self.adjacent.items():
            for asn in self.served(hub):
                for backup in backups:
                    if asn != backup and backup not in self._graph.neighbours(asn):
                        yield AddedLink(pair(asn, backup), f"backup for AS {hub}", pair(asn, hub))
