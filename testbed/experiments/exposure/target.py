"""The prefix whose exposure is asked for, the attacks on it, and its holder's remedies."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from ipaddress import ip_network
from pathlib import Path
from typing import Any

from testbed.bgp.addresses import Address, Network, address_in, covers, in_order
from testbed.bgp.relationships import Role
from testbed.defences.base.route_filter import Announcement
from testbed.defences.rov.defence import covering_roas, is_invalid
from testbed.experiments.exposure.certificates import ServedName, served_from
from testbed.inputs.errors import BadInput
from testbed.results.exposure import ATTACKS
from testbed.scenario import shared
from testbed.scenario.events import Attack
from testbed.scenario.load import for_trials, from_parts
from testbed.scenario.model import Scenario
from testbed.scenario.services import Authority
from testbed.scenario.topology import Topology
from testbed.topology.arrays import as_arrays
from testbed.topology.choice import cone_sizes

LONGEST = {4: 24, 6: 48}
"""Few networks take a longer prefix, so nobody announces one here."""
PROVIDERS_TRIED = 5

_SOURCE = Path("exposure")
_KEPT = "seed", "prefer", "withhold", "real", "roas", "aspas", "defences", "routers", "settings"


@dataclass(frozen=True)
class Target:
    keys: dict[str, Any]  # of a scenario with no attack; its large sections are resolved
    holder: int
    address: Address
    served: ServedName | None = None  # if there is a CA to ask for it
    more_origins: Mapping[int, list[str]] = field(default_factory=dict)  # of the other services

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        asn: int | None,
        prefix: Network | None,
        ca: Authority | None = None,
    ) -> "Target":
        """By default the prefix that the scenario's own attack is on. Its events are left out."""
        if scenario.sites:
            raise BadInput("exposure takes one router for each AS; leave out topology.sites")
        held = [(a, p) for a, prefixes in scenario.origins.items() for p in prefixes]
        named = [
            (a, p) for a, p in held if asn in (None, a) and prefix in (None, p, scenario.shown(p))
        ]
        attacked = [p for e in scenario.events if isinstance(e.action, Attack) for p in e.prefixes]
        likely = [(a, p) for a, p in named if any(covers(p, each) for each in attacked)]
        likely = (
            likely
            or [(a, p) for a, p in named if any(w in p for w in scenario.served[:1])]
            or named
        )
        if len(likely) != 1:
            some = "; ".join(f"AS {a} has {scenario.shown(p)}" for a, p in (likely or held)[:5])
            raise BadInput(f"name one origin's prefix with --asn and --prefix: {some or 'none'}")
        (holder, own), data = likely[0], scenario.as_data()
        address = address_in(own, in_order({p for _, p in held}))
        served = served_from(scenario, own, address, ca)
        address = served.address if served else address
        origins = {a: [str(p) for p in its if address in p] for a, its in scenario.origins.items()}
        topology = scenario.topology.model_copy(update={"sample": None, "sample_links": "likely"})
        keys = {key: data[key] for key in _KEPT if key in data} | {
            "topology": for_trials(topology, True),
            "weights": scenario.weights and for_trials(scenario.weights, True),
            "origins": {a: prefixes for a, prefixes in origins.items() if prefixes},
            "watch": str(address),
        }
        more = {
            a: [str(p) for p in its if address not in p and any(s in p for s in scenario.served)]
            for a, its in scenario.origins.items()
        }
        return cls(keys, holder, address, served, {a: its for a, its in more.items() if its})

    @property
    def perspectives(self) -> tuple[int, ...]:
        return self.served.ca.all_perspectives if self.served else ()

    @property
    def with_services(self) -> "Target":
        """Attackers are tried without them, which is quicker."""
        if not self.served:
            return self
        own, more = self.keys["origins"], self.more_origins
        origins = {asn: [*own.get(asn, ()), *more.get(asn, ())] for asn in {**own, **more}}
        return self.having(origins=origins, services=self.served.as_data())

    @cached_property
    def scenario(self) -> Scenario:
        return from_parts(self.keys, _SOURCE)

    @cached_property
    def prefix(self) -> Network:
        """The most specific that the holder announces."""
        return max(self.scenario.origins[self.holder], key=lambda each: each.prefixlen)

    @cached_property
    def longest(self) -> Network:
        """The most specific that anybody can announce. Its length is reckoned in real terms."""
        more = max(0, LONGEST[self.prefix.version] - self.scenario.shown(self.prefix).prefixlen)
        length = min(self.prefix.prefixlen + more, self.prefix.max_prefixlen)
        return ip_network((self.address, length), strict=False)

    @property
    def usual_attacks(self) -> tuple[str, ...]:
        """The last gains an attacker something only if a ROA is looser than the announcement."""
        loose = self.longest != self.prefix and _has_roa(self, self.longest)
        return ATTACKS if loose else ATTACKS[:-1]

    def same_as(self, attack: str) -> str:
        """Where the holder announces the longest prefix, no attack is more specific."""
        exact = {"sub-prefix": "hijack", "forged-sub-prefix": "forged-origin"}
        return exact.get(attack, attack) if self.longest == self.prefix else attack

    def hijack(self, attack: str, by: int) -> dict[str, Any]:
        prefix = self.longest if attack.endswith("sub-prefix") else self.prefix
        forged = {"path": (by, self.holder)} if attack.startswith("forged") else {}
        return {"by": by, "prefix": (prefix,), **forged}

    def attacked(self, attack: str, by: int) -> dict[str, Any]:
        """A scenario's data."""
        events = [*self.keys.get("events", ()), {"hijack": self.hijack(attack, by)}]
        events += [{"certify": {"by": by, "name": self.served.name}}] if self.served else []
        return shared.whole(self.with_services.having(events=events).scenario.as_data())

    def having(self, **keys: Any) -> "Target":
        return replace(self, keys=self.keys | keys)

    def running(self, defence: str, ases: str, **options: Any) -> "Target":
        defences = self.keys.get("defences", {})
        return self.having(defences=defences | {defence: {"ases": ases, **options}})


def _runs(target: Target, *names: str) -> str | None:
    return next((name for name in names if name in target.scenario.defences), None)


def _has_roa(target: Target, prefix: Network | None = None) -> bool:
    route = Announcement(prefix or target.prefix, (target.holder,))
    roas = target.scenario.situations[0].roas
    return bool(covering_roas(route.prefix, roas)) and not is_invalid(route, roas)


def _publishes(target: Target) -> bool:
    records = (
        target.scenario.setups[name].records for name in ("aspa", "asra") if _runs(target, name)
    )
    return any(target.holder in getattr(each, "providers", each) for each in records)


def _with_roa(target: Target, adoption: str) -> Target:
    roas = [*target.keys.get("roas", ()), {"prefix": str(target.prefix), "asn": target.holder}]
    new = target if _has_roa(target) else target.having(roas=roas)
    if _publishes(new) and not _publishes(target):  # by default, a ROA brings that with it
        new = new.having(events=[{"aspa": {"remove": target.holder}}])
    return new if _runs(target, "rov", "rovpp") else new.running("rov", adoption)


def _with_aspa(target: Target, adoption: str) -> Target:
    graph = target.scenario.graph
    providers = [
        a for r in (Role.PROVIDER, Role.PLAIN) for a in graph.having_role(target.holder, r)
    ]
    new = target if _runs(target, "aspa", "asra") else target.running("aspa", adoption)
    return new.having(events=[{"aspa": {"providers": {target.holder: providers}}}])


def _deaggregated(target: Target) -> Target:
    origins, longest = target.keys["origins"], str(target.longest)
    new = target.having(origins=origins | {target.holder: [*origins[target.holder], longest]})
    roas = [*target.keys.get("roas", ()), {"prefix": longest, "asn": target.holder}]
    return new.having(roas=roas) if _has_roa(target) else new


def with_provider(target: Target, provider: int) -> Target:
    data = target.scenario.topology.as_data()
    data["provider_customer"] = [*data.get("provider_customer", ()), [provider, target.holder]]
    topology = Topology.model_validate(data).resolved((), 0, Path())
    new = target.having(topology=for_trials(topology, True))
    return _with_aspa(new, "") if _publishes(target) else new


def possible_providers(target: Target) -> list[int]:
    """Those with the largest customer cones."""
    graph = as_arrays(target.scenario.graph)
    taken = {*graph.neighbours(target.holder), *graph.below([target.holder])}
    by_cone = graph.asns[(-cone_sizes(graph)).argsort(kind="stable")].tolist()
    free = (a for a in by_cone if a not in taken and graph.having_role(a, Role.CUSTOMER))
    return [asn for asn, _ in zip(free, range(PROVIDERS_TRIED), strict=False)]


def remedies(
    target: Target, adoption: str, provider: int | None
) -> Iterator[tuple[str, Target | None, str]]:
    """Each with what it makes of the target, or None if it is in place; and what it assumes."""
    rov = "" if _runs(target, "rov", "rovpp") else f"{adoption} of the ASes run ROV"
    aspa = "" if _runs(target, "aspa", "asra") else f"{adoption} of the ASes verify ASPA"
    can_split = target.longest != target.prefix
    yield "a ROA", _with_roa(target, adoption) if rov or not _has_roa(target) else None, rov
    yield "an ASPA record", None if _publishes(target) else _with_aspa(target, adoption), aspa
    length = target.scenario.shown(target.longest).prefixlen
    yield f"de-aggregation to /{length}s", _deaggregated(target) if can_split else None, ""
    every = with_provider(target, provider) if provider else target
    if provider:
        yield f"AS {provider} as one more provider", every, ""
    every = _with_roa(_deaggregated(every) if can_split else every, adoption)
    yield "all of these", _with_aspa(every, adoption), " and ".join(filter(None, (rov, aspa)))
