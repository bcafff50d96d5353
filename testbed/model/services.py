"""What the services would do, by the model's routes there and back."""

from collections.abc import Iterator
from functools import cache

from testbed.bgp.addresses import Address
from testbed.bgp.sites import asn_of
from testbed.model.network import Settled
from testbed.model.phases import forwarding
from testbed.results.result import Certificate, Served
from testbed.scenario.events import Certify
from testbed.scenario.model import Scenario
from testbed.scenario.servers import Servers, Zone
from testbed.scenario.services import Visit


class _Network:
    """At the end of one phase."""

    def __init__(self, servers: Servers, settled: Settled) -> None:
        self._servers, self._services, self._now = servers, servers.services, settled.situation
        addresses = *self._services.addresses, *servers.sources.values()
        self._fates = forwarding(servers.scenario, settled, addresses)
        self._zones = servers.zones(self._now)
        self.answering = cache(self._answering)

    def _reached(self, router: int, address: Address, can_be_taken: bool = True) -> int | None:
        is_served = can_be_taken and address in self._services.addresses
        return self._fates[str(address)].first_to_answer(
            router, self._now.hijackers(address) if is_served else ()
        )

    def _answering(self, router: int, address: Address, over_tcp: bool = True) -> int | None:
        """The AS that gets a router's request, if its answer comes back."""
        server, source = self._reached(router, address), self._servers.sources[router]
        if server and self._reached(server, source, over_tcp) == router in self._now.holders(
            source
        ):
            return asn_of(server)
        return None

    def resolved(self, router: int, name: str) -> Zone | None:
        if not self._services.dns:
            return Zone(self._services.web[name], True)
        zone = self._zones.get(self.answering(router, self._services.dns, False) or 0, {}).get(name)
        return zone if zone and (zone.is_genuine or not self._services.dnssec) else None

    def server_of(self, router: int, name: str) -> int | None:
        zone = self.resolved(router, name)
        return self.answering(router, zone.address) if zone else None


class ComputedServices:
    """To be given the phases in turn, since an AS keeps the certificates that it gets."""

    def __init__(self, scenario: Scenario) -> None:
        self._servers = Servers(scenario)
        self._trusted: set[tuple[int, str]] = set()

    def after(self, settled: Settled) -> Served:
        servers, network = self._servers, _Network(self._servers, settled)
        pages = servers.pages(settled.situation)
        self._trusted |= {
            (a, n) for a, own in pages.items() for n, genuine in own.items() if genuine
        }
        events = (servers.scenario.events[number - 1] for number in settled.phases if number)
        certificates = [
            self._certify(network, how, pages.get(how.by, {}).get(how.name, False))
            for event in events
            if (how := event.certify)
        ]
        self._trusted |= {(each.by, each.name) for each in certificates if each.issued}

        def visits(name: str) -> Iterator[tuple[int, Visit]]:
            for client in servers.clients:
                asn = network.server_of(client, name) or 0
                if (genuine := pages.get(asn, {}).get(name)) is None:
                    yield client, Visit.FAILED
                elif (asn, name) not in self._trusted:
                    yield client, Visit.REFUSED
                else:
                    yield client, Visit.GENUINE if genuine else Visit.IMPOSTOR

        names = servers.services.web if servers.clients else ()
        found, serving = {n: dict(visits(n)) for n in names}, servers.serving(settled.situation)
        return Served(certificates=certificates, visits=found, servers=serving)

    def _certify(self, network: _Network, how: Certify, is_holder: bool) -> Certificate:
        servers, ca = self._servers, self._servers.ca
        assert ca
        reached = network.answering(servers.router_of(how.by), servers.sources[ca.asn])
        if reached != asn_of(ca.asn):
            return Certificate.unreached(how.by, how.name)

        def passes(router: int) -> bool:
            zone = network.resolved(router, how.name)
            forbidden = servers.services.caa and zone and zone.is_genuine and not is_holder
            return not forbidden and network.server_of(router, how.name) == how.by

        return Certificate.judged(how.by, how.name, ca, {r: passes(r) for r in ca.all_perspectives})
