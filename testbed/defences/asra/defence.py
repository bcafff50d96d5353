from collections.abc import Sequence
from typing import Literal, NamedTuple

from testbed.defences import (
    Actions,
    Announcement,
    Increment,
    Labels,
    Lists,
    Neighbour,
    PublicFacts,
    Reports,
    Role,
    RouteFilter,
    true_lists,
    without_repeats,
)
from testbed.defences.aspa.defence import Aspa, AspaOptions, refusal
from testbed.defences.aspa.verification import ramp
from testbed.defences.base.publishers import UPSTREAMS, TrueLists

Algorithm = Literal["A", "B"]
_BESIDE_PROVIDERS = Role.CUSTOMER, Role.PEER, Role.PLAIN  # what an ASRA3 record lists


class AsraOptions(AspaOptions):
    algorithm: Algorithm = "B"
    """`B` is strict. `A` believes an AS that lists the other end of a link as its provider."""


class Authorisations(NamedTuple):
    providers: TrueLists
    neighbours: Lists  # customers and peers; each of these publishers has an ASPA record too


def is_fake_link(sender: int, receiver: int, records: Authorisations, algorithm: Algorithm) -> bool:
    if sender not in records.neighbours or receiver in records.neighbours[sender]:
        return False
    believed = algorithm == "A" and sender in records.providers.get(receiver, ())
    return not believed and receiver not in records.providers[sender]


def fake_link(
    path: Sequence[int], records: Authorisations, algorithm: Algorithm
) -> tuple[int, int] | None:
    """In a downstream path, the first beyond the attested up-ramp. A spares the down-ramp too."""
    ases = path[::-1]
    spared = ramp(path, records.providers).least if algorithm == "A" else 1
    for at in range(ramp(ases, records.providers).least, len(ases) - spared + 1):
        if is_fake_link(ases[at - 1], ases[at], records, algorithm):
            return ases[at - 1], ases[at]
    return None


class Asra(Reports, RouteFilter[AsraOptions]):
    """ASPA, with published neighbours to expose a forged link on the way down."""

    options_type = AsraOptions
    counters = Aspa.counters
    includes = ("aspa",)

    @staticmethod
    def publish(public: PublicFacts, options: AsraOptions) -> Authorisations:
        providers = Aspa.publish(public, options)
        publishers = options.who_publishes(public)
        if public.aspas is not None or public.changed_aspas:
            publishers = [asn for asn in publishers if asn in providers]
        others = true_lists(public.graph, publishers, _BESIDE_PROVIDERS, public.standing_in)
        return Authorisations(providers, others)

    @staticmethod
    def labels(records: Authorisations, options: AsraOptions) -> Labels | None:
        """No true link is fake. But A also reads how far each ramp is attested."""
        return Aspa.labels(records.providers, options) if options.algorithm == "B" else None

    @staticmethod
    def judge(
        route: Announcement, sender: Neighbour, records: Authorisations, options: AsraOptions
    ) -> Actions:
        by_aspa = list(Aspa.judge(route, sender, records.providers, options))
        if sender.role not in UPSTREAMS or by_aspa[0] == Increment("invalid"):
            return by_aspa
        if not (link := fake_link(without_repeats(route.path), records, options.algorithm)):
            return by_aspa
        reason = f"AS {link[1]} is no neighbour of AS {link[0]}"
        return refusal(route, sender.asn, reason, [link[1]], options.invalid)

    @classmethod
    def why_it_passes(
        cls, route: Announcement, leaked: bool, public: PublicFacts, options: AsraOptions
    ) -> str | None:
        return Aspa.why_it_passes(route, leaked, public, options)
