"""Why a defence has done nothing against the attacks of a phase, where that can be known."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from ipaddress import ip_network

from testbed.defences import Announcement
from testbed.defences.registry import find
from testbed.results.measure.provenance import Provenance
from testbed.scenario.events import Hijack, Leak, Lie

_Tables = Mapping[int, Mapping[str, tuple[int, ...]]]
"""By AS and prefix: the path, which begins with that AS."""


def _leaked(leak: Leak, tables: _Tables) -> Iterator[Announcement]:
    for name, path in tables.get(leak.by, {}).items():
        if path[1:] and leak.takes(ip_network(name)):
            yield Announcement(ip_network(name), path)


def _reasons(now: Provenance, tables: _Tables, name: str) -> Iterator[str | None]:
    """One for each route that an attacker sends."""
    scenario, situation = now.scenario, now.situation
    kind, options = find(name), scenario.defences[name].options
    public = scenario.public_facts(name, situation, {})
    for attack, prefix in now.standing():
        how = now.action(attack)
        unusual = isinstance(how, Hijack) and (how.omit_own_asn or (how.intercept and not how.path))
        if not kind or unusual or scenario.defences[name].per_as:
            yield None  # the path or the options do not tell all
        elif isinstance(how, Leak):
            for route in _leaked(how, tables):
                yield kind.why_it_passes(route, True, public, options)
        elif prefix and isinstance(how, Hijack | Lie):
            sent = how.sent_as.values() if isinstance(how, Hijack) else ()
            for path in (how.path or (how.by,), *sent):
                yield kind.why_it_passes(Announcement(prefix, path), False, public, options)


def no_effect(
    now: Provenance,
    tables: _Tables,
    idle: Iterable[str],
    reached: Collection[int] | None = None,
) -> dict[str, str]:
    """For those of the `idle` defences that have a reason. The attacks have `reached` some ASes.

    Of the routing `tables`, only those of the ASes that leak are needed.
    """
    found = {}
    for name in idle:
        reasons = dict.fromkeys(_reasons(now, tables, name))
        if not (ases := now.scenario.defences[name].ases):
            found[name] = "no AS runs it"
        elif reasons and all(reasons):
            found[name] = "; and as for another attack, ".join(filter(None, reasons))
        elif reached is not None and not any(asn in reached for asn in ases):
            found[name] = "the attacker's routes reached no AS that runs it"
    return found
