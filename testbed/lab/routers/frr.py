"""FRR's configuration text, and what its JSON answers mean.

Only numbers, addresses and the lab's own names reach a template; no text of a scenario does.
"""

import json
import re
from dataclasses import dataclass
from functools import cache
from ipaddress import ip_network

import jinja2

from testbed.bgp.addresses import Network
from testbed.bgp.vrps import Vrp
from testbed.gate.gate import DEMOTED
from testbed.inputs.shipped import shipped
from testbed.lab.plan import Plan, RouterPlan
from testbed.lab.system.paths import RTR_PORT


@cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(shipped("frr-templates")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
        auto_reload=False,
    )


def render(template: str, **values: object) -> str:
    return _templates().get_template(f"{template}.conf.j2").render(values)


def configuration(daemon: str, plan: Plan, router: RouterPlan) -> str:
    settings, ipv6 = plan.scenario.settings, 6 in plan.versions
    patterns = [f"^{'_'.join(map(str, path[1:]))}$" for path in router.ranked]
    patterns += [f"^{asn}_" for asn in router.ranked_next_hops]
    values = {"settings": settings, "ipv6": ipv6, "patterns": patterns, "demoted": DEMOTED}
    failures = any(event.fail for event in plan.scenario.events)
    values |= {"rtr_port": RTR_PORT, "roas_change": any(e.roas for e in plan.scenario.events)}
    return render(daemon, router=router, failures=failures, **values)


@dataclass(frozen=True)
class Route:
    prefix: Network
    path: tuple[int, ...]  # starts with the AS that holds it
    best: bool
    learned: bool
    preference: int


def read_routes(asn: int, answer: str) -> list[Route]:
    """From `show bgp ipv4 unicast json`, or its IPv6 twin."""
    return [
        Route(
            prefix=ip_network(prefix),
            path=(asn, *map(int, entry["path"].split())),
            best=entry.get("bestpath", False),
            learned=entry["peerId"] != "(unspec)",
            preference=entry.get("locPrf", 0),
        )
        for prefix, entries in json.loads(answer).get("routes", {}).items()
        for entry in entries
        if entry.get("valid")
    ]


@dataclass(frozen=True)
class Session:
    established: bool
    queued: bool
    idle: bool  # sitting out a timer, and deaf to its link


def read_sessions(answer: str) -> dict[int, Session]:
    """By neighbour, from `show bgp ipv4 unicast summary json`."""
    return {
        peer["remoteAs"]: Session(
            peer["state"] == "Established",
            bool(peer["inq"] or peer["outq"]),
            peer["state"] == "Idle",
        )
        for peer in json.loads(answer).get("peers", {}).values()
    }


def read_roas(answer: str) -> set[Vrp]:
    """From `show rpki prefix-table`."""
    rows = re.findall(r"^([0-9a-f.:]+) +(\d+) - +(\d+) +(\d+) *$", answer, re.MULTILINE)
    return {Vrp(ip_network(f"{at}/{bits}"), int(asn), int(most)) for at, bits, most, asn in rows}
