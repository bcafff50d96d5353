"""Checks that the parts of a scenario agree with its graph and with each other."""

from collections.abc import Iterable, Iterator

from testbed.bgp.addresses import Address, Network, covers
from testbed.bgp.relationships import RESTRICTED
from testbed.bgp.sites import asn_of, is_site, same_as
from testbed.defences import ChangesKeys, Signs
from testbed.inputs.errors import did_you_mean
from testbed.inputs.invalid import Invalid, Place
from testbed.scenario import combinations
from testbed.scenario.events import (
    Announce,
    ChangeAspas,
    ChangeRoas,
    Leak,
    Lie,
    Prepend,
    Probe,
    Restore,
    Transfer,
)
from testbed.scenario.model import Scenario
from testbed.scenario.policy import Ranking
from testbed.scenario.servers import bad_services
from testbed.scenario.sites import no_such_site
from testbed.topology.graph import Pair, pair

MOST_LIED_ABOUT = 1000

Mention = tuple[int, Place]


def _each(ases: Iterable[int] | None, *place: str | int) -> Iterator[Mention]:
    return ((asn, (*place, index)) for index, asn in enumerate(ases or ()))


def mentions(scenario: Scenario) -> Iterator[Mention]:
    """Every AS that must be in the graph, and where it is named."""
    return ((asn_of(named), place) for named, place in _as_named(scenario))


def _as_named(scenario: Scenario) -> Iterator[Mention]:
    yield from ((asn, ("topology", "sites", asn)) for asn in scenario.topology.sites)
    for index, one in enumerate(scenario.topology.per_link):
        yield from _each(one.between, "topology", "per_link", index, "between")
    if isinstance(scenario.topology.sample, tuple):
        yield from _each(scenario.topology.sample, "topology", "sample")
    if scenario.collector:
        yield from _each(scenario.collector.peers, "collector", "peers")
    yield from scenario.services.mentions() if scenario.services else ()
    yield from ((asn, ("origins", asn)) for asn in scenario.origins)
    for name, deployment in scenario.defences.items():
        if deployment.share is None:
            yield from _each(deployment.ases, "defences", name, "ases")
        yield from _each(deployment.excepted, "defences", name, "except")
        yield from _each(deployment.also, "defences", name, "also")
        yield from ((asn, ("defences", name, "per_as", asn)) for asn in deployment.per_as)
        for asn, place in deployment.options.mentions():
            yield asn, ("defences", name, *place)
        for whose, options in deployment.per_as.items():
            for asn, place in set(options.mentions()) - set(deployment.options.mentions()):
                yield asn, ("defences", name, "per_as", whose, *place)
    for name, deployment in scenario.routers.items():
        listed = deployment.ases if deployment.share is None else deployment.excepted
        yield from _each(listed, "routers", name, "ases" if deployment.share is None else "except")
        yield from _each(deployment.also, "routers", name, "also")
    forged = forged_ases(scenario)
    for asn in scenario.prefer:
        yield asn, ("prefer", asn)
        for path, place in _ranked_paths(scenario, asn):
            yield from (hop for hop in _each(path, *place) if hop[0] not in forged)
    for asn in scenario.withhold:
        yield asn, ("withhold", asn)
    yield from ((other, place) for _, other, place in policy_neighbours(scenario))
    for index, event in enumerate(scenario.events):
        action, place = event.action, ("events", index, event.kind)
        if isinstance(action, ChangeRoas | Probe):
            continue
        if isinstance(action, ChangeAspas):
            yield from ((asn, (*place, "providers", asn)) for asn in action.providers)
            yield from _each(action.remove, *place, "remove")
        elif isinstance(action, Transfer):
            yield from ((action.by, (*place, "by")), (action.to, (*place, "to")))
        elif not isinstance(action, Restore):
            yield action.by, (*place, "by")
            yield from _each(getattr(action, "to", None), *place, "to")
        elif action.asn:
            yield action.asn, (*place, "as")
        else:
            yield from _each(action.link, *place, "link")
            yield from _each(action.validator, *place, "validator")
    for index, observed in enumerate(scenario.observed):
        yield from (
            (path[0], ("observed", index, "paths", at)) for at, path in enumerate(observed.paths)
        )
        yield from _each(observed.no_route, "observed", index, "no_route")
    for index, expected in enumerate(scenario.expect):
        yield from _each(expected.fooled, "expect", index, "fooled")
        for at, alarm in enumerate(expected.alarms or ()):
            if alarm.by:
                yield alarm.by, ("expect", index, "alarms", at, "by")
        for outcome, ases in expected.outcomes.items():
            yield from _each(ases, "expect", index, "outcomes", outcome.value)
        for visit, ases in expected.visits.items():
            yield from _each(ases, "expect", index, "visits", visit.value)
        yield from ((asn, ("expect", index, "paths", asn)) for asn in expected.paths)
        yield from ((asn, ("expect", index, "routes", asn)) for asn in expected.routes)
        for holder, ases in expected.catchments.items():
            yield holder, ("expect", index, "catchments", holder)
            yield from _each(ases, "expect", index, "catchments", holder)


def _ranked_paths(scenario: Scenario, asn: int) -> Iterator[tuple[tuple[int, ...], Place]]:
    key = ("paths",) if isinstance(scenario.prefer[asn], Ranking) else ()
    for index, path in enumerate(scenario.ranking(asn).paths):
        yield path, ("prefer", asn, *key, index)


def policy_neighbours(scenario: Scenario) -> Iterator[tuple[int, int, Place]]:
    """Each AS, with those that its policy takes for neighbours."""
    for asn in scenario.prefer:
        for other, place in _each(scenario.ranking(asn).next_hops, "prefer", asn, "next_hops"):
            yield asn, other, place
    for asn, rules in scenario.withhold.items():
        for index, rule in enumerate(rules):
            for key, ases in rule:
                yield from ((asn, *named) for named in _each(ases, "withhold", asn, index, key))


def named_links(scenario: Scenario) -> Iterator[Pair]:
    """Between ASes."""
    return (pair(*map(asn_of, ends)) for ends in _named_links(scenario) if not same_as(*ends))


def _named_links(scenario: Scenario) -> Iterator[Pair]:
    yield from (pair(*one.between) for one in scenario.topology.per_link)
    # An exchange needs two members.
    yield from (pair(each.asn, asn) for each in scenario.topology.ixps for asn in each.members[:2])
    ranked = (path[:2] for asn in scenario.prefer for path in scenario.ranking(asn).paths)
    for a, b in (*(each[:2] for each in policy_neighbours(scenario)), *ranked):
        yield from [pair(a, b)] if b in scenario.sessions.neighbours(a) else ()
    for action in (event.action for event in scenario.events):
        if isinstance(action, Restore) and action.link:
            yield pair(*action.link)
        if isinstance(action, Announce | Leak | Lie | Prepend):
            yield from (pair(action.by, other) for other in action.to or ())
        if isinstance(action, Lie) and action.cover:
            yield pair(action.by, action.announced_hop or 0)


def sources(scenario: Scenario) -> Iterator[int]:
    """The ASes that ever send a provider or peer more than their customers' routes."""
    acting = (e.by for e in scenario.events if isinstance(e.action, Announce | Leak | Lie))
    return map(asn_of, (*scenario.origins, *acting))


def forged_ases(scenario: Scenario) -> set[int]:
    """The ASes in announced paths, which need not exist."""
    return {asn for path in announced_paths(scenario) for asn in path}


def announced_paths(scenario: Scenario) -> Iterator[tuple[int, ...]]:
    """Those that events spell out."""
    for action in (event.action for event in scenario.events):
        yield from filter(None, (getattr(action, key, ()) for key in ("path", "customer_path")))


def bad_references(scenario: Scenario) -> list[Invalid]:
    graph = scenario.sessions
    absent = [(asn, place) for asn, place in mentions(scenario) if asn not in graph][:20]
    if absent:
        return [
            Invalid(f"AS {asn} is not in the topology{did_you_mean(asn, graph.ases)}", *place)
            for asn, place in absent
        ]
    unknown = (
        Invalid(no_such_site(named, scenario.sites), *place)
        for named, place in _as_named(scenario)
        if is_site(named) and named not in scenario.sites.of(asn_of(named))
    )
    if misplaced := [*unknown, *combinations.exchanges(scenario, mentions(scenario))]:
        return misplaced
    if refused := [*combinations.sites(scenario), *combinations.meds(scenario)]:
        return refused
    checks = (_links, _sample, _defences, _preferences, _events, _expectations, _observations)
    combined = (
        combinations.responses,
        combinations.bird,
        combinations.validators,
        combinations.as_sets,
        bad_services,
    )
    return [invalid for check in (*checks, *combined) for invalid in check(scenario)]


def _adjacent(
    scenario: Scenario, a: int, b: int, *place: str | int, in_paths: bool = False
) -> Iterator[Invalid]:
    """In a path, the members of an exchange follow each other without a session."""
    if (is_site(a) and same_as(a, b)) or asn_of(b) in scenario.sessions.neighbours(asn_of(a)):
        if not scenario.sites.between(a, b):
            yield Invalid(f"there is no link between AS {a} and AS {b}", *place)
        return
    a, b = asn_of(a), asn_of(b)
    neighbours = sorted(scenario.sessions.neighbours(a))
    if (servers := scenario.topology.servers_between(a, b)) and in_paths:
        return
    if servers:
        message = f"AS {a} meets AS {b} only through route server {servers[0]}; name that"
        yield Invalid(message, *place)
    else:
        listed = ", ".join(map(str, neighbours[:10])) + (", ..." if len(neighbours) > 10 else "")
        yield Invalid(f"AS {b} is not a neighbour of AS {a}, which has {listed}", *place)


def _links(scenario: Scenario) -> Iterator[Invalid]:
    seen: set[Pair] = set()
    for index, one in enumerate(scenario.topology.per_link):
        place = ("topology", "per_link", index, "between")
        yield from _adjacent(scenario, *one.between, *place)
        if seen.intersection(links := scenario.sites.between(*one.between)):
            yield Invalid("this link is already in per_link; keep one entry", *place)
        seen.update(links)


def _sample(scenario: Scenario) -> Iterator[Invalid]:
    sample, graph = scenario.topology.sample, scenario.graph
    if isinstance(sample, int) and sample > len(graph):
        message = f"the graph has only {len(graph):,} ASes; for AS {sample} alone, write [{sample}]"
        yield Invalid(message, "topology", "sample")


def _defences(scenario: Scenario) -> Iterator[Invalid]:
    for name, deployment in scenario.defences.items():
        for asn in deployment.per_as.keys() - deployment.ases if deployment.per_as else ():
            yield Invalid(
                f"AS {asn} does not run it; list it in ases", "defences", name, "per_as", asn
            )
    signing = scenario.running(Signs)
    for index, event in enumerate(scenario.events):
        if event.key and event.key.by not in scenario.running(ChangesKeys):
            yield Invalid(
                f"AS {event.key.by} has no key that can change; list it in the ases of dttm, ttm "
                "or sbgp",
                *("events", index, "key", "by"),
            )
        if (how := event.hijack) and how.evidence and how.by not in signing:
            yield Invalid(
                f"AS {how.by} has no keys; list it in the ases of bgpsec, dttm, ttm or sbgp",
                *("events", index, "hijack", "evidence"),
            )
    try:
        _ = scenario.final_setups
    except Invalid as invalid:
        yield invalid


def _preferences(scenario: Scenario) -> Iterator[Invalid]:
    for asn, other, place in policy_neighbours(scenario):
        yield from _adjacent(scenario, asn, other, *place, in_paths="via" in place)
    for asn in scenario.prefer:
        paths = scenario.ranking(asn).paths
        for index, (path, place) in enumerate(_ranked_paths(scenario, asn)):
            if path[0] != asn or len(path) < 2:
                yield Invalid(f"a path starts with AS {asn}, then one of its neighbours", *place)
            elif path in paths[:index]:
                yield Invalid("this path is ranked twice; keep one", *place)
            else:
                yield from _adjacent(scenario, asn, path[1], *place, in_paths=True)


def _events(scenario: Scenario) -> Iterator[Invalid]:
    for index, event in enumerate(scenario.events):
        action, place = event.action, ("events", index, event.kind)
        if isinstance(action, Restore) and action.link:
            yield from _adjacent(scenario, *action.link, *place, "link")
        if isinstance(action, Announce | Leak | Lie | Prepend):
            for other, where in _each(action.to, *place, "to"):
                yield from _adjacent(scenario, asn_of(action.by), other, *where)
        if (own := event.announce) and own.path and own.path[-1] != own.by:
            poisoned = f"to poison the path, end it with {own.by}"
            message = f"announce can only prepend; a forged path is a hijack; {poisoned}"
            yield Invalid(message, *place, "path")
        if event.leak:
            yield from _leak(scenario, event.leak, place)
        if event.lie:
            yield from _lie(scenario, event.lie, place)
        if event.suppress:
            yield from _unannounced(scenario, event.prefixes, place)
        if event.together and not index:
            yield Invalid("there is no event before it to come with", "events", 0, "together")
        if event.degrade and event.degrade.model_fields_set <= {"by", "favours_tests"}:
            yield Invalid("degrades nothing; give delay, jitter, loss or bandwidth", *place)
    yield from _times(scenario)
    try:
        _ = scenario.situations
    except Invalid as invalid:
        yield invalid


def _leak(scenario: Scenario, leak: Leak, place: Place) -> Iterator[Invalid]:
    roles = scenario.sessions.neighbours(leak.by)
    for other, where in _each(leak.to, *place, "to"):
        if other in roles and roles[other] not in RESTRICTED:
            yield Invalid(f"AS {other} gets every route anyway; name a peer or provider", *where)
    for index, prefix in enumerate(leak.prefix or ()):
        if not any(covers(prefix, announced) for announced in scenario.prefixes()):
            message = f"nobody announces {prefix} or a part of it; name an announced prefix"
            yield Invalid(message, *place, "prefix", index)


def _unannounced(scenario: Scenario, named: Iterable[Network], place: Place) -> Iterator[Invalid]:
    announced = set(scenario.prefixes())
    for index, prefix in enumerate(named):
        if prefix not in announced:
            hint = did_you_mean(prefix, announced) or "; to make up a route, use hijack"
            yield Invalid(f"nobody announces {prefix}{hint}", *place, "prefix", index)


def _lie(scenario: Scenario, lie: Lie, place: Place) -> Iterator[Invalid]:
    yield from _unannounced(scenario, lie.prefix, place)
    if lie.cover and lie.announced_hop:
        yield from _adjacent(scenario, lie.by, lie.announced_hop, *place, "cover")
    own = (event.lie for event in scenario.events if event.lie and event.lie.by == lie.by)
    if len({prefix for each in own for prefix in each.prefix}) > MOST_LIED_ABOUT:
        yield Invalid(f"an AS can lie about {MOST_LIED_ABOUT:,} prefixes at most", *place, "prefix")


def _times(scenario: Scenario) -> Iterator[Invalid]:
    held_until = 0.0
    for step in scenario.steps[1:]:
        events = [scenario.events[number - 1] for number in step]
        if (at := events[0].at) is not None and at < held_until:
            message = f"comes too soon; the events before it last until {held_until:g}s"
            yield Invalid(message, "events", step[0] - 1, "at")
        ends = (held_until if at is None else at) + max(event.lasts_s for event in events)
        held_until = max(held_until, round(ends, 9))


def _expectations(scenario: Scenario) -> Iterator[Invalid]:
    watch: tuple[Address, ...] = scenario.watch or ()
    prefixes = set(scenario.prefixes())
    for index, expected in enumerate(scenario.expect):
        try:
            together = next(step for step in scenario.steps if scenario.phase_of(expected) in step)
            asked = (how.name for n in together if n and (how := scenario.events[n - 1].certify))
            if expected.issued is not None and not any(expected.name in (None, n) for n in asked):
                message = "nobody asks for this certificate in that phase; name that of a certify"
                yield Invalid(message, "expect", index, "issued")
        except Invalid as invalid:
            yield Invalid(str(invalid), "expect", index, "phase")
        if expected.address and expected.address not in watch:
            hint = did_you_mean(expected.address, watch) or "; add it to watch"
            yield Invalid(f"{expected.address} is not watched{hint}", "expect", index, "address")
        elif not watch and (
            expected.fooled is not None
            or expected.outcomes
            or expected.paths
            or expected.catchments
        ):
            yield Invalid("no address is watched, so no packet can show this", "expect", index)
        for asn in expected.paths.keys() & scenario.sites.by_as.keys():
            message = (
                f"its packets leave from each site; name one, like {scenario.sites.of(asn)[0]}"
            )
            yield Invalid(message, "expect", index, "paths", asn)
        for holder in (each for each in expected.catchments if not is_site(each)):
            message = "a catchment is that of one site of a holder, like 777/east"
            yield Invalid(message, "expect", index, "catchments", holder)
        for asn, routes in expected.routes.items():
            for prefix in routes.keys() - prefixes:
                yield Invalid(
                    f"nobody ever announces {prefix}{did_you_mean(prefix, prefixes)}",
                    *("expect", index, "routes", asn, str(prefix)),
                )


def _observations(scenario: Scenario) -> Iterator[Invalid]:
    seen = set()
    for index, observed in enumerate(scenario.observed):
        if observed.phase > len(scenario.events):
            message = f"there is no such phase; use 0 to {len(scenario.events)}"
            yield Invalid(message, "observed", index, "phase")
        if (key := (observed.phase, observed.address)) in seen:
            yield Invalid(
                "an earlier entry has this phase and address; join them", "observed", index
            )
        seen.add(key)
