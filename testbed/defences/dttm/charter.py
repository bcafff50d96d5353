"""Founding the CAs, and handing each AS its key, certificates and tables."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

from testbed.defences.charter import Charter, Founders
from testbed.defences.dttm.certificates import Authority
from testbed.defences.dttm.distribution import distribute
from testbed.defences.dttm.kit import Kit
from testbed.defences.dttm.rings import Rings, hub_ring
from testbed.defences.dttm.structure import Alliance
from testbed.defences.keys import new_key, pack_key
from testbed.mistakes import Mistake

MOST_PREFIXES = 1000  # so that a certificate fits in one message


class OneAuthority(Charter):
    """S-BGP: every AS holds every certificate."""

    def __init__(self, founders: Founders) -> None:
        self._founders = founders
        for asn in founders.ases:
            if len(founders.holdings.get(asn, ())) > MOST_PREFIXES:
                raise Mistake(
                    f"AS {asn} has more prefixes than the {MOST_PREFIXES:,} that fit in a "
                    "certificate; spread them over more ASes",
                    "ases",
                )

    def _blank(self, hubs: frozenset[int]) -> Kit:
        founders = self._founders
        return Kit(
            key=b"",
            certificates=(),
            signers=frozenset(founders.ases),
            hubs=hubs,
            everyone_signs=len(founders.ases) == len(founders.graph),
            patience_s=1 + 12 * founders.slowest_link_s,
        )

    def kits(self) -> dict[int, Kit]:
        authority, holdings = Authority("CA"), self._founders.holdings
        keys = {asn: new_key() for asn in self._founders.ases}
        everyone = tuple(
            authority.issue(asn, key.public_key(), holdings.get(asn, ()), is_hub=False)
            for asn, key in keys.items()
        )
        blank = replace(self._blank(frozenset()), certificates=everyone)
        return {asn: replace(blank, key=pack_key(key)) for asn, key in keys.items()}


class Alliances(OneAuthority):
    """TTM and DTTM: a CA for each alliance."""

    def __init__(self, founders: Founders, alliances: Sequence[Alliance]) -> None:
        super().__init__(founders)
        self.alliances = alliances
        self.rings = Rings(founders.graph, alliances)
        self.links = tuple(self.rings.missing_links())

    def facts(self) -> dict[str, Any]:
        rings, ids = self.rings, self.rings.ids

        def hub_facts(hub: int, group: Sequence[int]) -> dict[str, Any]:
            return {
                "hub": hub,
                "id": ids[hub],
                "members": list(group),
                "neighbour_ring": [{"id": ids[asn], "asn": asn} for asn in rings.neighbours[hub]],
                "nll_bnt": [
                    {"id": ids[asn], "asn": asn, "preference": rank}
                    for rank, asn in enumerate(rings.backups(hub), start=1)
                ],
                "ll_bnt": [{"id": ids[asn], "asn": asn} for asn in rings.served(hub)],
            }

        return {
            "alliances": [
                {
                    "leader": alliance.leader,
                    "members": alliance.members,
                    "clusters": list(map(list, alliance.clusters)),
                    "groups": [hub_facts(*group) for group in alliance.groups.items()],
                    "hub_ring": sorted(map(list, hub_ring(alliance))),
                }
                for alliance in self.alliances
            ]
        }

    def kits(self) -> dict[int, Kit]:
        rings, holdings = self.rings, self._founders.holdings
        blank = self._blank(frozenset(rings.adjacent))
        keys = {asn: new_key() for asn in self._founders.ases}
        cas = {each.leader: Authority(f"CA of AS{each.leader}") for each in self.alliances}
        leader_of = {asn: each.leader for each in self.alliances for asn in each.members}

        @cache
        def certificate(asn: int, leader: int) -> bytes:
            key = keys[asn].public_key()
            return cas[leader].issue(asn, key, holdings.get(asn, ()), asn in blank.hubs)

        held, kits = distribute(self.alliances, rings), {}
        groups = (group for each in self.alliances for group in each.groups.items())
        for hub, group in groups:
            blank = replace(blank, group=frozenset(group))
            for asn in group:
                # A foreign hub is certified by this alliance's CA too, which is what translates.
                issuers = {n: leader_of[asn if n in blank.hubs else n] for n in sorted(held[asn])}
                kits[asn] = replace(
                    self._with_tables(blank, asn),
                    key=pack_key(keys[asn]),
                    certificates=tuple(certificate(*each) for each in issuers.items()),
                    vouchers=() if asn == hub else (hub, *rings.backups(hub)),
                    authorities=tuple(ca.der for ca in cas.values()) if asn == hub else (),
                )
        return kits

    def _with_tables(self, kit: Kit, asn: int) -> Kit:
        rings, linked = self.rings, self._founders.graph.neighbours(asn)
        higher = {hub: rings.higher_table(hub, asn) for hub in sorted(kit.hubs & linked.keys())}
        adjacent = rings.adjacent.get(asn, [])
        lower = {hub: rings.lower_table(hub, asn) for hub in adjacent}
        listed = {entry.asn for table in (*higher.values(), *lower.values()) for entry in table}
        spares = frozenset(listed - {asn, *linked, *adjacent})
        return replace(kit, higher_tables=higher, lower_tables=lower, spares=spares)
