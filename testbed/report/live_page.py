"""The page of `run --live`: a report's graph, with a form for events."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from testbed.bgp.addresses import Address, Network
from testbed.report import page as pages
from testbed.report.page import Page
from testbed.scenario.model import Scenario

MOST_PREFIXES = 4

BUILDING = (
    '<!doctype html><html lang="en"><meta http-equiv="refresh" content="1">'
    '<meta name="viewport" content="width=device-width"><title>Live</title>'
    '<link rel="icon" href="data:,">'
    "<p>The lab is being built.</p></html>"
)


def _ready_events(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Each with its label. The page puts an AS in the place of BY."""
    held = [prefix for prefixes in scenario.origins.values() for prefix in prefixes]
    wanted: dict[Network, Address] = {}
    for address in (*scenario.served, *(scenario.watch or ())):
        around = max((p for p in held if address in p), key=lambda p: p.prefixlen, default=None)
        if around and len(wanted) < MOST_PREFIXES:
            wanted.setdefault(around, address)
    for prefix, address in wanted.items():
        halves = (half for half in prefix.subnets() if address in half and half != prefix)
        for each in (prefix, *halves):
            what = "the more specific " * (each != prefix)
            yield f"hijack {what}{scenario.shown(each)}", f'hijack: {{by: BY, prefix: "{each}"}}'
    for name in scenario.services.web if scenario.services and scenario.services.ca else ():
        yield f"ask for a certificate for {name}", f"certify: {{by: BY, name: {name}}}"
    yield "leak its routes", "leak: {by: BY}"
    yield "stop its attacks", "stop: {by: BY}"
    yield "fail", "fail: {as: BY}"
    yield "recover", "restore: {as: BY}"


def state(page: Page, scenario: Scenario) -> dict[str, Any]:
    """For live.js."""
    return {
        "replay": page.replay,
        "verdict": page.verdict,
        "events": list(_ready_events(scenario)),
        "attackers": scenario.forgers(),
    }


def render(page: Page) -> str:
    bare = replace(page, chapters=(), doubts=(), notes=(), lead=None, search=None)
    return pages.render(bare, {}, live=True)
