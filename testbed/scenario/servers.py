"""Who runs which of a scenario's services, and with what content. Both engines read this."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from itertools import islice
from random import Random
from typing import NamedTuple

from testbed.bgp.addresses import Address, Network, first_host, free_blocks
from testbed.bgp.sites import asn_of
from testbed.inputs.errors import did_you_mean
from testbed.inputs.invalid import Invalid
from testbed.scenario.model import Scenario
from testbed.scenario.services import MOST_CLIENTS, USUAL_CLIENTS, Authority, Services
from testbed.scenario.situation import Situation


class Zone(NamedTuple):
    """What a name server says of one name."""

    address: Address
    is_genuine: bool  # only then has it the holder's signatures and CAA record


class Servers:
    """Of a resolved scenario. An AS with sites serves from each, and asks from its first."""

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.services
        self.scenario, self.services = scenario, scenario.services
        self.clients = scenario.sites.of_all(dict.fromkeys(self.services.clients or ()))

    def router_of(self, named: int) -> int:
        return self.scenario.sites.of(named)[0]

    @cached_property
    def ca(self) -> Authority | None:
        """With routers in place of ASes."""
        if not (ca := self.services.ca):
            return None
        own, *others = map(self.router_of, ca.all_perspectives)
        return ca.model_copy(update={"asn": own, "perspectives": tuple(others)})

    @cached_property
    def resolving(self) -> list[int]:
        """The routers that have a resolver."""
        return [*dict.fromkeys((*self.clients, *(self.ca.all_perspectives if self.ca else ())))]

    @cached_property
    def asking(self) -> list[int]:
        """The routers that need an address to which answers can return."""
        events, dns = self.scenario.events, self.services.dns
        applicants = (event.by for event in events if event.certify)
        forgers = (e.by for e in events if e.hijack and dns and any(dns in p for p in e.prefixes))
        return [*dict.fromkeys((*self.resolving, *map(self.router_of, (*applicants, *forgers))))]

    @cached_property
    def sources(self) -> dict[int, Address]:
        """The address of each of those that has one of its own."""
        start = Situation.at_start(self.scenario.origins, self.scenario.sites)
        found: dict[int, Address] = {}
        for router in self.asking:
            for address in map(first_host, self.scenario.originated_by(router)):
                if address.version == 4 and start.holders(address) == {router}:
                    found.setdefault(router, address)
        return found

    def _owners(self, now: Situation, address: Address) -> set[int]:
        """The start's holder keeps its server while another announces a more specific prefix."""
        held = (p for own in self.scenario.origins.values() for p in own if address in p)
        first = max(held, key=lambda prefix: prefix.prefixlen, default=None)
        on_record = [*now.on_record.covering(address)]
        around = len([*now.on_record.covering(first)]) if first else len(on_record)
        return set().union(*on_record[: len(on_record) - around + 1])

    def pages(self, now: Situation) -> dict[int, dict[str, bool]]:
        """By AS and name: whether its page is the genuine one."""
        found: dict[int, dict[str, bool]] = {}
        forgers = now.hijackers(self.services.dns) if self.services.dns else ()
        for name, address in self.services.web.items():
            hijackers = map(asn_of, (*now.hijackers(address), *forgers))
            owners = self._owners(now, address)
            for asn, genuine in (
                dict.fromkeys(hijackers, False) | dict.fromkeys(owners, True)
            ).items():
                found.setdefault(asn, {})[name] = genuine
        return found

    def serving(self, now: Situation) -> dict[str, list[int]]:
        """By name: the ASes that have a page of it."""
        pages = self.pages(now)
        return {name: sorted(a for a in pages if name in pages[a]) for name in self.services.web}

    def zones(self, now: Situation) -> dict[int, dict[str, Zone]]:
        """By AS and name. Under DNSSEC, one that has the web server's address too replays it."""
        if not (dns := self.services.dns):
            return {}
        genuine = {name: Zone(address, True) for name, address in self.services.web.items()}

        def forged(asn: int, true: Zone) -> Zone:
            replays = self.services.dnssec and self.router_of(asn) in now.hijackers(true.address)
            return true if replays else Zone(self.sources[self.router_of(asn)], False)

        return {
            asn: {name: forged(asn, zone) for name, zone in genuine.items()}
            for asn in map(asn_of, now.hijackers(dns))
        } | dict.fromkeys(self._owners(now, dns), genuine)


def with_clients(scenario: Scenario, services: Services) -> Services:
    """Every AS, or a sample of a large graph's, and those that `expect` names."""
    if services.clients is not None:
        return services
    ases = scenario.graph.ases
    drawn = Random(f"{scenario.seed} clients").sample(ases, min(services.sample, len(ases)))
    listed = (ases for each in scenario.expect for ases in each.visits.values())
    named = (asn for ases in listed for asn in map(asn_of, ases or ()) if asn in scenario.graph)
    return services.model_copy(
        update={"clients": tuple(sorted({*drawn, *named})), "sample": USUAL_CLIENTS}
    )


def return_prefixes(scenario: Scenario, taken: Iterable[Network]) -> Mapping[int, Network]:
    """A /24 for each router that asks for something, and has no prefix of its own."""
    servers = Servers(scenario)
    known = (router for router in servers.asking if router in scenario.router_graph)
    bare = [router for router in known if router not in servers.sources]
    blocks = list(islice(free_blocks(4, 24, {*taken}), len(bare)))
    if len(blocks) < len(bare):
        raise Invalid("the scenario's prefixes leave no room for a /24 for each client", "services")
    return dict(zip(bare, reversed(blocks), strict=True))


def _no_such_name(name: str, services: Services | None) -> str:
    hint = did_you_mean(name, services.web) if services else ""
    return f"{name} is not in services.web{hint}"


def bad_services(scenario: Scenario) -> Iterator[Invalid]:
    services = scenario.services
    for index, how in enumerate(event.certify for event in scenario.events):
        if how and not (services and services.ca):
            yield Invalid(
                "there is no CA to ask; give one in services.ca", "events", index, "certify"
            )
        elif how and services and how.name not in services.web:
            yield Invalid(_no_such_name(how.name, services), "events", index, "certify", "name")
    yield from _expectations(scenario)
    if not services:
        return
    held = [p for prefixes in scenario.origins.values() for p in prefixes]
    held += (p for event in scenario.events if event.announce for p in event.prefixes)
    places = {("web", name): a for name, a in services.web.items()} | {("dns",): services.dns}
    for place, address in places.items():
        if address and not any(address in prefix for prefix in held):
            yield Invalid(f"no AS holds {address}; use an address in origins", "services", *place)
    servers = Servers(scenario)
    if len(servers.clients) > MOST_CLIENTS:
        yield Invalid(f"over the limit of {MOST_CLIENTS} routers", "services", "clients")
    if servers.ca and len({*servers.ca.all_perspectives}) < len(servers.ca.all_perspectives):
        yield Invalid("two of these are the same router", "services", "ca", "perspectives")


def _expectations(scenario: Scenario) -> Iterator[Invalid]:
    services = scenario.services
    clients = {*Servers(scenario).clients} if services else set()
    for index, expected in enumerate(scenario.expect):
        if expected.name and not (services and expected.name in services.web):
            yield Invalid(_no_such_name(expected.name, services), "expect", index, "name")
        if expected.visits and not clients:
            yield Invalid(
                "nobody visits anything; give services with clients", "expect", index, "visits"
            )
            continue
        for outcome, ases in expected.visits.items():
            for router in sorted({*scenario.sites.of_all(ases or ())} - clients):
                message = f"AS {router} is no client; add it to services.clients"
                yield Invalid(message, "expect", index, "visits", outcome.value)
