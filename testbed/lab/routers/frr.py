"""FRR's configuration text, and what its JSON answers mean.

Only numbers, addresses and the lab's own names reach a template; no text of a scenario does.
"""

import json
import re
from collections.abc import Mapping
from functools import lru_cache
from ipaddress import ip_network

from testbed.bgp import communities, preferences
from testbed.bgp.relationships import Role
from testbed.bgp.vrps import Vrp
from testbed.defences.registry import find
from testbed.gate import marks
from testbed.lab.plan import Plan, RouterPlan
from testbed.lab.routers import frr_version
from testbed.lab.routers.packs import Pack
from testbed.lab.routers.speaker import Route, Session, templates
from testbed.lab.system.paths import RTR_PORT
from testbed.lab.wiring import NOBODY, Port


def render(template: str, **values: object) -> str:
    return templates("frr-templates").get_template(f"{template}.conf.j2").render(values)


def import_map(router: RouterPlan, role: Role | None) -> str:
    return f"FROM-{role.upper()}{router.import_policy}" if role else f"FROM-{NOBODY}"


def unmark(plan: Plan) -> str:
    """What takes the lab's own communities off a route that leaves its AS."""
    return " set comm-list MARKS delete" if plan.scenario.tagged else " set community none"


def keeps_routes(plan: Plan, pack: Pack) -> bool:
    """Whether bgpd stores all routes as they came, and so can apply a new policy by itself."""
    kinds = map(find, plan.scenario.defences)
    return plan.hold or pack.needs_roas or any(kind and kind.template for kind in kinds)


def configuration(daemon: str, plan: Plan, pack: Pack) -> str:
    if daemon == "zebra":
        return render(daemon, pack=pack)
    routers = [plan.routers[asn] for asn in pack.ases]
    imports: dict[str, tuple[RouterPlan, Role]] = {}
    exports: dict[str, tuple[RouterPlan, Role, int | None]] = {}
    neighbors: dict[int, list[tuple[str, Port, str]]] = {}
    for router in routers:
        ports = router.ports.values()
        maps = {role: import_map(router, role) for role in (*Role, None)}
        neighbors[router.asn] = [(str(port.gateway[4]), port, maps[port.role]) for port in ports]
        uses = [(port.audience, port.role, port.neighbour) for port in ports if port.role]
        for audience, role, to in (*uses, *((a, r, None) for r, a in router.stand_ins.items())):
            imports.setdefault(maps[role], (router, role))
            exports.setdefault(audience, (router, role, to))
    return render(
        daemon,
        pack=pack,
        routers=routers,
        neighbors=neighbors,
        imports=imports,
        exports=exports,
        has_added_links=any(not p.role for router in routers for p in router.ports.values()),
        keeps_routes=keeps_routes(plan, pack),
        ipv6=6 in plan.versions,
        timers=plan.timers,
        mrai=int(plan.scenario.settings.mrai),
        lists=dict.fromkeys(each for router in routers for each in router.records.items()),
        marks=marks,
        discard=plan.discard,
        preferences=preferences,
        communities=communities if plan.scenario.tagged else None,
        unmark=unmark(plan),
        rtr_port=RTR_PORT,
        version=frr_version.installed(),
    )


_network = lru_cache(maxsize=1 << 16)(ip_network)


def read_routes(asn: int, answer: str, neighbours: Mapping[str, int]) -> list[Route]:
    """From `show bgp ipv4 unicast json`, or its IPv6 twin. `neighbours` are by address."""
    return [
        Route(
            prefix=_network(prefix),
            path=(asn, *map(int, entry["path"].split())),
            best=entry.get("bestpath", False),
            sender=neighbours.get(entry["peerId"]),
            preference=entry.get("locPrf", 0),
            weight=entry.get("weight", 0),
            med=entry.get("metric", 0),
        )
        for prefix, entries in json.loads(answer).get("routes", {}).items()
        for entry in entries
        if entry.get("valid")
    ]


def read_sessions(answer: str) -> dict[int, Session]:
    """By neighbour, from `show bgp ipv4 unicast summary json`."""
    return {
        peer["remoteAs"]: Session(peer["state"])
        for peer in json.loads(answer).get("peers", {}).values()
    }


def read_established(answer: str) -> dict[str, int]:
    """How many sessions each VRF has up, from `show bgp vrfs json`."""
    return {vrf: its["numEstablishedPeers"] for vrf, its in json.loads(answer)["vrfs"].items()}


def read_roas(answer: str) -> set[Vrp]:
    """From `show rpki prefix-table`."""
    rows = re.findall(r"^([0-9a-f.:]+) +(\d+) - +(\d+) +(\d+) *$", answer, re.MULTILINE)
    return {Vrp(ip_network(f"{at}/{bits}"), int(asn), int(most)) for at, bits, most, asn in rows}
