"""Filling in what a scenario leaves to files, generators and defaults."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from ipaddress import ip_network
from itertools import chain, islice
from pathlib import Path

from testbed.bgp.addresses import Address, Network, address_in, covers, free_blocks, in_order
from testbed.bgp.sites import asn_of, same_as
from testbed.defences.registry import find
from testbed.inputs.invalid import Invalid
from testbed.inputs.values import Impairment
from testbed.scenario.deployment import Deployment
from testbed.scenario.events import Event
from testbed.scenario.model import Scenario, Settings
from testbed.scenario.references import forged_ases, mentions, sources
from testbed.scenario.roas import RoaExpander, Roas
from testbed.scenario.servers import return_prefixes, with_clients
from testbed.scenario.shared import reference_to
from testbed.scenario.topology import Topology

PREFIX_LIMIT = 10_000
PROBE_LIMIT = 1_000_000
PROBES_UNDER_LOSS = 20
OUTAGE_PROBE_S = 0.02


def resolve(written: Scenario, folder: Path, more_sources: Iterable[int] = ()) -> Scenario:
    """A scenario that needs no other file and leaves nothing to a default that may change."""
    written = _without_floods(written)
    if len(set(written.prefixes())) > PREFIX_LIMIT:
        raise Invalid(f"over the limit of {PREFIX_LIMIT:,} prefixes in a scenario", "origins")
    named = {asn for asn, _ in mentions(written)} | forged_ases(written)
    try:
        topology = written.topology.resolved(
            named, written.seed, folder, {*sources(written), *more_sources}
        )
    except Invalid as invalid:
        raise Invalid(str(invalid), "topology", *invalid.place) from None
    origins = _origins(written, topology)
    settings, watch = _settings(written, topology), _watch(written, origins)
    services = written.services and with_clients(
        written.with_keys(topology=topology), written.services
    )
    if services:
        laid = written.with_keys(topology=topology, origins=origins, services=services)
        taken = *laid.prefixes(), *map(ip_network, (*watch, *services.addresses))
        origins |= {r: (*origins.get(r, ()), p) for r, p in return_prefixes(laid, taken).items()}
    if not topology.has_file:  # of which a lab has only a part
        limit_probes(len(topology.router_graph) * len(watch) * settings.probes)
    expander = RoaExpander(origins, written.real, folder)
    roas, exported = expander.at_start(written.roas)
    aspas = written.aspas
    if expander.lacks_aspas and written.defences.keys() & {"aspa", "asra"}:
        raise Invalid(
            "SLURM makes exceptions to ASPA records, but no export here has any; list one that "
            "has, or change the records with the defence's `providers` and `publishers`",
            "roas",
        )
    if exported is not None:
        own = (asn for asn in sorted(exported) if asn in topology.graph or asn in named)
        aspas = {asn: tuple(sorted(exported[asn])) for asn in own} | (aspas or {})
    try:
        weights = written.weights and written.weights.resolved(topology.graph, folder)
    except Invalid as invalid:
        raise Invalid(str(invalid), "weights", *invalid.place) from None
    keep_shares = topology.has_file or bool(reference_to(topology))
    chosen: dict[str, dict[str, Deployment]] = {"defences": {}, "routers": {}}
    for key, found in chosen.items():
        for name, each in getattr(written, key).items():
            apart = key == "routers" and not each.drawn_as
            seed = f"{written.seed} {name}" if apart else each.draw(written.seed)
            try:
                if each.strategy == "greedy" and each.share is not None:
                    found[name] = each.first_of(_greedy(written, topology, key, name))
                    continue
                found[name] = each.resolved(topology.graph, seed, folder, keep_shares)
            except Invalid as invalid:
                raise Invalid(str(invalid), key, name, "ases", *invalid.place) from None
    return written.model_copy(
        update={
            "topology": topology,
            "origins": origins,
            "watch": watch,
            "services": services,
            "settings": settings,
            **chosen,
            "events": _events(written, expander.of_event),
            "roas": roas,
            "aspas": aspas,
            "weights": weights,
        }
    )


def _without_floods(written: Scenario) -> Scenario:
    held, events = [(by, p) for by, its in written.origins.items() for p in its], []
    for event in written.events:
        if how := event.flood:
            is_own = any(same_as(by, how.by) and covers(p, how.prefix) for by, p in held)
            name = (
                event.name
                or f"flood {how.count:,} parts of {written.shown(how.prefix)} by AS {how.by}"
            )
            event = event.model_copy(
                update={"flood": None, "name": name, **how.spelled_out(is_own)}
            )
        held += (
            (event.by, prefix) for prefix in (event.prefixes if event.announce and not how else ())
        )
        events.append(event)
    return written.model_copy(update={"events": tuple(events)})


def limit_probes(probes: int) -> None:
    if probes > PROBE_LIMIT:
        raise Invalid(
            f"{probes:,} probes a phase are over the limit of {PROBE_LIMIT:,}; "
            "list fewer addresses in watch, or lower settings.probes",
            "watch",
        )


def _greedy(written: Scenario, topology: Topology, key: str, name: str) -> list[int]:
    from testbed.experiments.greedy import ranking  # it runs the model, which is slow to import

    if key != "defences":
        raise Invalid("only a defence's adopters can be chosen greedily")
    return ranking(written.with_keys(topology=topology), name)


def _events(written: Scenario, roas: Callable[..., Mapping[str, Roas]]) -> tuple[Event, ...]:
    outages = any((kind := find(name)) and kind.reports_outages for name in written.defences)
    events = []
    for index, event in enumerate(written.events):
        if outages and event.fail and event.probe_every is None:
            event = event.model_copy(update={"probe_every": OUTAGE_PROBE_S})
        if event.roas:
            lists = roas(event.roas.add, event.roas.remove, "events", index, "roas")
            event = event.model_copy(update={"roas": event.roas.model_copy(update=lists)})
        events.append(event)
    return tuple(events)


def worth_watching(events: Iterable[Event], announced: Collection[Network]) -> Iterator[Network]:
    """The prefixes that the events name, and all that their attacks can touch."""
    attacked: dict[object, Event] = {}
    for event in events:
        if event.leak or event.strip:
            attacked[event.leak and event.leak.prefix] = event
        yield from () if event.leak else event.prefixes
    yield from (p for p in announced if any(event.attacks(p) for event in attacked.values()))


def _watch(written: Scenario, origins: Mapping[int, Iterable[Network]]) -> tuple[Address, ...]:
    if written.watch is not None:
        return tuple(dict.fromkeys(written.watch))
    named = dict.fromkeys(written.prefixes())
    announced = named | dict.fromkeys(chain(*origins.values()))
    ordered, chosen = in_order(announced), [*worth_watching(written.events, announced)]
    return tuple(dict.fromkeys(address_in(prefix, ordered) for prefix in chosen or named))


def _settings(written: Scenario, topology: Topology) -> Settings:
    settings = written.settings
    given = settings.model_fields_set
    keepalive, hold_time = settings.keepalive, settings.hold_time
    if "hold_time" not in given:
        hold_time = 3 * keepalive
    elif "keepalive" not in given:
        keepalive = hold_time // 3
    impairments: list[Impairment] = [topology.link, *topology.per_link]
    links = max(each.slowest_s for each in impairments), settings.mrai
    loss = max(each.loss for each in impairments)
    kinds = filter(None, map(find, written.defences))
    waits = max((kind.longest_wait_s(*links, loss) for kind in kinds), default=0)
    options = (
        o for each in written.defences.values() for o in (each.options, *each.per_as.values())
    )
    waits += max((each.longest_wait_s for each in options), default=0) + written.rpki.delay[-1]
    waits += written.rpki.expire * any(e.fail and e.fail.validator for e in written.events)
    impairments += [event.degrade for event in written.events if event.degrade]
    silence = hold_time if any(e.fail and e.fail.silent for e in written.events) else 0
    hop = settings.mrai + max(each.slowest_s for each in impairments)
    unless_given = {
        "timeout": settings.timeout + silence + round(20 * hop + waits),
        "probes": PROBES_UNDER_LOSS if any(each.loss for each in impairments) else 1,
    }
    return settings.model_copy(
        update={key: value for key, value in unless_given.items() if key not in given}
        | {"keepalive": keepalive, "hold_time": hold_time, "prefix_per_as": False}
    )


def _origins(written: Scenario, topology: Topology) -> dict[int, tuple[Network, ...]]:
    origins = {asn: tuple(dict.fromkeys(prefixes)) for asn, prefixes in written.origins.items()}
    if written.settings.prefix_per_as:
        holding = {*map(asn_of, origins)}
        bare = [asn for asn in topology.graph.ases if asn not in holding]
        if topology.has_file and len(bare) > PREFIX_LIMIT:
            limit = f"over the limit of {PREFIX_LIMIT:,} prefixes in a scenario"
            raise Invalid(limit, "settings", "prefix_per_as")
        taken = {*written.prefixes(), *map(ip_network, (*(written.watch or ()), *written.served))}
        blocks = list(islice(free_blocks(4, 24, taken), len(bare)))
        if len(blocks) < len(bare):
            raise Invalid(
                "the scenario's prefixes leave no room for a /24 per AS; use smaller ones",
                "settings",
                "prefix_per_as",
            )
        origins |= {asn: (block,) for asn, block in zip(bare, reversed(blocks), strict=True)}
    return origins
