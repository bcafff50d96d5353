"""The graph of a run: the data that graph.js replays, and a still of each phase's end."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from ipaddress import ip_address, ip_network
from typing import Any

from testbed.bgp.addresses import enclosing
from testbed.bgp.sites import same_as
from testbed.defences import Finding, Map
from testbed.report import palette
from testbed.report.layout import PHONE_WIDTH, Layout, lay_out
from testbed.report.services import counted_visits, request_line
from testbed.report.verdict import attackers, fooled, phase_names
from testbed.report.words import site_names, spelled, with_real
from testbed.results.decision import heard_by
from testbed.results.measure.forwarding import spread
from testbed.results.records import Forwarding
from testbed.results.result import Phase, RefusedRoute, Result
from testbed.results.run_folder import Tables
from testbed.scenario.model import Scenario
from testbed.scenario.situation import LinkState, Situation

MOST_ADDRESSES = 8

_KINDS = list(palette.OF_KIND)


def shown_addresses(result: Result) -> list[str]:
    """Those that fooled most, then those that were attacked."""

    def interest(address: str) -> tuple[int, bool]:
        most = max(len(phase.fooled.get(address, ())) for phase in result.phases)
        return most, any(phase.attackers.get(address) for phase in result.phases)

    return sorted(result.phases[-1].traffic, key=interest, reverse=True)[:MOST_ADDRESSES]


def _parts(phase: Phase, situation: Situation, address: str) -> dict[int, str]:
    holders = dict.fromkeys(sorted(situation.holders(ip_address(address))), "holder")
    return holders | dict.fromkeys(phase.attackers[address], "attacker")


def _ends(phase: Phase, address: str) -> dict[int, list[Any]]:
    """By AS, at the end of the phase: its probes' fate, and FRR's route for the address."""
    covering = list(map(str, enclosing(ip_network(address))))
    found = {}
    for asn, fate in phase.traffic[address].items():
        table = phase.routes.get(asn, {})
        prefix = next((prefix for prefix in covering if prefix in table), "")
        probes = [_KINDS.index(fate.outcome), fate.path, fate.sent, fate.received]
        found[asn] = [*probes, prefix, table.get(prefix, ())]
    return found


def _drawing(layout: Layout, links: Sequence[Sequence[Any]]) -> dict[str, Any]:
    sizes = {key: getattr(layout, key) for key in ("width", "height", "radius", "font", "tiers")}
    bends = [layout.curve(a, b)[1] for a, b, _ in links]
    return sizes | {"places": layout.places, "labels": layout.names, "bends": bends}


class _Decisions:
    """What each AS heard of the prefixes around some addresses. Each text is kept once."""

    def __init__(self, scenario: Scenario, tables: Tables, addresses: Sequence[str]) -> None:
        self._scenario, self._tables = scenario, tables
        self.prefixes = [list(map(str, enclosing(ip_network(each)))) for each in addresses]
        self._shown = {prefix for each in self.prefixes for prefix in each}
        self.texts: dict[str, int] = {}

    def of(self, number: int, phase: Phase) -> dict[int, list[list[Any]]]:
        refused: defaultdict[int, list[RefusedRoute]] = defaultdict(list)
        for route in (route for route in phase.refused or () if route.prefix in self._shown):
            refused[route.by].append(route)
        found = {}
        for asn, table in self._tables.get(number, {}).items():
            accepted = {prefix: table[prefix] for prefix in self._shown.intersection(table)}
            found[asn] = [
                [
                    *map(self._text, (r.prefix, r.fate, r.sender, r.why)),
                    spelled(r.path, self._scenario.as_sets),
                ]
                for r in heard_by(self._scenario, asn, accepted, refused[asn])
            ]
        return found

    def _text(self, text: str) -> int:
        return self.texts.setdefault(text, len(self.texts))


def replay(
    result: Result,
    scenario: Scenario,
    layout: Layout,
    records: Sequence[Forwarding] | None,
    tables: Tables,
) -> dict[str, Any]:
    """Without the records there are only the phases' ends."""
    phases, addresses = result.measured, shown_addresses(result)
    steps = {
        address: spread(scenario, phases, records or (), ip_address(address))
        for address in (() if records is None else addresses)
    }
    graph = scenario.router_graph
    links = [(a, b, "internal" if same_as(a, b) else role) for a, b, role in graph.edges()]
    links += [(*link.between, "added") for link in result.added_links]

    decisions, names = _Decisions(scenario, tables, addresses), phase_names(result)
    heard = {number: decisions.of(number, phase) for number, phase in phases.items()}

    def scene(number: int, address: str) -> dict[str, Any] | None:
        if address not in phases[number].traffic:
            return None
        around = decisions.prefixes[addresses.index(address)]
        refusals = (r for r in phases[number].refused or () if r.defence and r.prefix in around)
        return {
            "refusing": sorted({route.by for route in refusals}),
            "parts": _parts(phases[number], scenario.situations[number], address),
            "fooled": phases[number].fooled[address],
            "ends": _ends(phases[number], address),
            "steps": [
                [step.at_s, step.asn, step.next_hop, _KINDS.index(step.outcome)]
                for step in steps.get(address, {}).get(number, ())
            ],
        }

    def down(number: int) -> list[tuple[int, int]]:
        state = scenario.situations[number].link_state
        failed = {(a, b) for a, b, _ in links if state(a, b) is not LinkState.UP}
        lost = (each.between for each in phases[number].sessions_down)
        return sorted(failed | {ends for ends in lost if all(asn in layout.places for asn in ends)})

    def interest(at: int) -> tuple[int, bool, int]:
        phase = list(phases.values())[at]
        troubled = bool(attackers(phase) or down(list(phases)[at]))
        return len(fooled(phase)), troubled, -at if troubled else at

    return {
        "wide": _drawing(layout, links),
        "narrow": _drawing(lay_out(graph, scenario.names, PHONE_WIDTH), links),
        "links": links,
        "names": scenario.names,
        "sites": site_names(scenario),
        "texts": list(decisions.texts),
        "prefixes": decisions.prefixes,
        "kinds": [[kind, look.colour, look.shape] for kind, look in palette.OF_KIND.items()],
        "defences": {
            name: scenario.sites.of_all(facts["ases"]) for name, facts in result.defences.items()
        },
        "addresses": [with_real(scenario.real, address) for address in addresses],
        "served": list(result.phases[-1].visits),
        "watched": len(result.phases[-1].traffic),
        "first": max(range(len(phases)), key=interest),
        "phases": [
            {
                "number": number,
                "name": names[number],
                "heard": heard[number],
                "down": down(number),
                "visits": {name: counted_visits(phase, name) for name in phase.visits},
                "requests": [request_line(each) for each in phase.certificates],
                "alarms": [[a.at_s, a.by, a.about, a.defence, a.reason] for a in phase.alarms],
                "scenes": [scene(number, address) for address in addresses],
            }
            for number, phase in phases.items()
        ],
    }


def stills(result: Result, scenario: Scenario) -> Iterator[Finding]:
    for address in shown_addresses(result):
        for number, phase in result.measured.items():
            if address not in phase.traffic:
                continue
            parts = _parts(phase, scenario.situations[number], address)
            kinds: defaultdict[str, list[int]] = defaultdict(list)
            for asn, fate in phase.traffic[address].items():
                kinds[parts.get(asn, fate.outcome)].append(asn)
            yield Finding(
                f"graph-{number}-{address.replace(':', '_')}",
                f"{with_real(scenario.real, address)} after [{number}] {phase.name}",
                (),
                (),
                plot=Map({kind: kinds[kind] for kind in _KINDS}),
            )
