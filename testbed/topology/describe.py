"""A graph in a few figures."""

from collections import Counter
from collections.abc import Iterator
from statistics import fmean, median

from testbed.bgp.relationships import Role
from testbed.topology.graph import AsGraph

LARGEST = 5


def description(graph: AsGraph) -> Iterator[tuple[str, str]]:
    links = Counter(role for _, _, role in graph.edges())
    degrees = {asn: len(graph.neighbours(asn)) for asn in graph.ases}
    yield "ASes", f"{len(graph):,}"
    if links[Role.CUSTOMER]:
        roles = [set(graph.neighbours(asn).values()) for asn in graph.ases]
        yield "  without a provider", f"{sum(Role.PROVIDER not in each for each in roles):,}"
        yield "  without a customer", f"{sum(Role.CUSTOMER not in each for each in roles):,}"
    yield "links", f"{links.total():,}"
    kinds = {"provider to customer": Role.CUSTOMER, "peer": Role.PEER, "plain": Role.PLAIN}
    yield from ((f"  {kind}", f"{links[role]:,}") for kind, role in kinds.items() if links[role])
    yield "degree", f"mean {fmean(degrees.values()):.1f}, median {median(degrees.values()):g}"
    largest = sorted(degrees, key=lambda asn: -degrees[asn])[:LARGEST]
    yield "largest", ", ".join(f"AS {asn} ({degrees[asn]:,})" for asn in largest)
    unseen, parts = set(graph.ases), 0
    while unseen:
        unseen -= graph.within(unseen.pop(), len(graph))
        parts += 1
    yield "connected parts", f"{parts:,}"
    cycle = graph.provider_cycle()
    yield "provider cycle", " > ".join(map(str, cycle)) if cycle else "none"
