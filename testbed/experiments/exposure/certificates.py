"""Which attackers of a prefix would get a certificate for a name that is served from it."""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import chain
from typing import Any

from testbed.bgp.addresses import Address, Network, covers
from testbed.inputs.errors import BadInput, did_you_mean
from testbed.model.core import DELIVERED
from testbed.model.network import Model
from testbed.model.phases import forwarding
from testbed.scenario.model import Scenario
from testbed.scenario.servers import Servers
from testbed.scenario.services import Authority, Services
from testbed.topology.arrays import as_arrays

USUAL_NAME = "victim.example"


@dataclass(frozen=True)
class ServedName:
    """The name that an attacker is after, with its services."""

    services: Services
    name: str
    address: Address  # that the attacker takes
    is_obtainable: bool  # or else DNSSEC and CAA stop every attacker of this prefix

    @classmethod
    def among(cls, services: Services, own: Collection[Address]) -> "ServedName | None":
        """`own`: the services' addresses that are in the prefix."""
        services = services.model_copy(update={"clients": ()})
        web = [(name, a, not services.caa) for name, a in services.web.items() if a in own]
        dns = [(next(iter(services.web)), a, not services.dnssec) for a in own if a == services.dns]
        best = max(web + dns, key=lambda each: each[2], default=None)
        return best and cls(services, *best)

    @property
    def ca(self) -> Authority:
        assert self.services.ca
        return self.services.ca

    def as_data(self) -> dict[str, Any]:
        return self.services.model_dump(mode="json", by_alias=True, exclude_defaults=True)


def served_from(
    scenario: Scenario, prefix: Network, address: Address, ca: Authority | None
) -> ServedName | None:
    """`ca` takes the place of the scenario's. If the prefix serves nothing, `address` then does."""
    services, held = scenario.services, chain(*scenario.origins.values())
    for asn in (asn for asn in (ca.all_perspectives if ca else ()) if asn not in scenario.graph):
        hint = did_you_mean(asn, scenario.graph.ases)
        raise BadInput(f"--perspectives: AS {asn} is not in the topology{hint}")
    if not (ca := ca or (services.ca if services else None)):
        return None
    inner = [p for p in held if p != prefix and covers(prefix, p)]
    own = [a for a in scenario.served if a in prefix and not any(a in p for p in inner)]
    if services and own:
        return ServedName.among(services.model_copy(update={"ca": ca}), own)
    if address.version != 4:
        raise BadInput("--perspectives: services run on IPv4 only")
    return ServedName.among(Services(web={USUAL_NAME: address}, ca=ca), [address])


class Issuance:
    """A perspective passes an attacker if its traffic reaches that, and the answers come back."""

    def __init__(self, served: ServedName, at_rest: Scenario) -> None:
        """`at_rest` has the served's services."""
        self._served, self._place = served, as_arrays(at_rest.graph).place
        settled, sources = [*Model(at_rest).phases()][-1], Servers(at_rest).sources
        fates = forwarding(at_rest, settled, sources.values())
        self._reaching = {asn: fates[str(a)].outcome == DELIVERED for asn, a in sources.items()}
        dns = served.services.dns if served.services.dns != served.address else None
        servers = [self._place[asn] for asn in settled.situation.holders(dns)] if dns else None
        self._resolving = {
            a for a, its in self._reaching.items() if not servers or its[servers].any()
        }

    def succeeds(self, attacker: int, reached_from: Collection[int], alone: bool = False) -> bool:
        """`alone`: if the CA had no remote perspective."""
        at, ca = self._place[attacker], self._served.ca
        passed = [a for a in reached_from if a in self._resolving and self._reaching[a].item(at)]
        return self._served.is_obtainable and (ca.asn in passed if alone else ca.has_quorum(passed))
