"""BIRD's configuration text, and what its answers mean."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from ipaddress import ip_network
from typing import NamedTuple

from testbed.bgp import communities, preferences
from testbed.bgp.addresses import Network
from testbed.bgp.communities import Numbers
from testbed.bgp.messages import Reader
from testbed.bgp.relationships import Role
from testbed.bgp.routes import path_segments, read_attributes
from testbed.bgp.update import prefix_of
from testbed.bgp.vrps import Vrp
from testbed.gate import marks
from testbed.gate.liar import LIE
from testbed.lab.gates.protocol import ROUTER_PORT
from testbed.lab.plan import Plan
from testbed.lab.routers import lies, speaker
from testbed.lab.routers.speaker import Route, Session
from testbed.lab.system.paths import RTR_PORT
from testbed.lab.traffic.tap import BGP_PORT
from testbed.scenario.situation import Situation

_USUAL_PREFERENCE = 100
_PEER_INDEX_TABLE = 1
_ROUTE = re.compile(r"(\S*) +\w+ \[(?:to_as(\d+)|\w+) [^]]*\]( \*)? \((\d+)")
_ATTRIBUTE = re.compile(r"(?m)^\tBGP\.(\w+): *(.*)$")


class Originated(NamedTuple):
    path: tuple[int, ...]
    hidden_from: frozenset[int] = frozenset()  # with 0 for neighbours in roles that are not theirs
    communities: tuple[Numbers, ...] = ()
    preference: int = 0


@dataclass(frozen=True)
class Policy:
    """All of an AS's configuration that changes during a run."""

    situation: Situation
    originated: Mapping[Network, Originated] = field(default_factory=dict)
    roles: Mapping[int, Role | None] = field(default_factory=dict)  # that defences have given


def configuration(plan: Plan, asn: int, policy: Policy) -> str:
    router = plan.routers[asn]
    lied_to = {n for lie in router.lies for n in lie.to or router.ports if router.ports[n].role}
    template = speaker.templates("bird-templates").get_template("bird.conf.j2")
    return template.render(
        vars(policy),
        router=router,
        versions=plan.versions,
        timers=plan.timers,
        listening_port=ROUTER_PORT if router.gated else BGP_PORT,
        lied_to=sorted(lied_to),
        told=lies.told(router, policy.situation),
        lie_mark=LIE,
        marks=marks,
        communities=communities,
        preferences=preferences,
        rtr_port=RTR_PORT,
    )


DumpedPaths = Mapping[tuple[Network, int], tuple[int, ...]]
"""By prefix and neighbour, which is 0 for the AS's own route."""


def has_shortened_paths(answer: str) -> bool:
    return bool(re.search(r"(?m)^\tBGP\.as_path:.*\.\.\.", answer))


def read_dump(dump: bytes, version: int) -> DumpedPaths:
    """From one table as MRT (RFC 6396, 4.3), which is the only form in which BIRD shortens none."""
    paths, records, peers = {}, Reader(dump), list[int]()
    while records:
        subtype, body = int.from_bytes(records.take(8)[6:]), records.part(4)
        body.take(4)
        if subtype == _PEER_INDEX_TABLE:
            body.part(2)
            for _ in range(body.number(2)):
                kind = body.take(5)[0]
                body.take(16 if kind & 1 else 4)
                peers.append(body.number(4 if kind & 2 else 2))
            continue
        length = body.take(1)
        prefix = prefix_of((version, length + body.take((length[0] + 7) // 8)))
        for _ in range(body.number(2)):
            peer, attributes = int.from_bytes(body.take(6)[:2]), body.part(2).rest()
            values = {code: value for _, code, value in read_attributes(attributes)}
            segments = path_segments(values.get, 4)
            paths[prefix, peers[peer]] = tuple(asn for each in segments for asn in each.ases)
    return paths


def read_routes(asn: int, answer: str, dumped: DumpedPaths | None = None) -> list[Route]:
    """From `show route all`, which names a prefix only with the first of its routes."""
    routes, prefix = [], ""
    for entry in re.split(r"\n(?!\t)", answer):
        if head := _ROUTE.match(entry):
            prefix, attributes = head[1] or prefix, dict(_ATTRIBUTE.findall(entry))
            path = (dumped or {}).get((ip_network(prefix), int(head[2] or 0)))
            routes.append(
                Route(
                    prefix=ip_network(prefix),
                    path=(asn, *(path or map(int, attributes["as_path"].split()))),
                    best=bool(head[3]),
                    sender=int(head[2]) if head[2] else None,
                    preference=int(attributes["local_pref"]),
                    weight=int(head[4]) - _USUAL_PREFERENCE,
                    med=int(attributes.get("med", 0)),
                )
            )
    return routes


def read_sessions(answer: str) -> dict[int, Session]:
    """By neighbour, from `show protocols`."""
    rows = re.findall(r"(?m)^to_as(\d+) +BGP +\S+ +\S+ +\S+ *(\w*)", answer)
    return {int(neighbour): Session(state) for neighbour, state in rows}


def read_roas(answer: str) -> set[Vrp]:
    rows = re.findall(r"(?m)^([0-9a-f.:]+/\d+)-(\d+) AS(\d+) ", answer)
    return {Vrp(ip_network(prefix), int(asn), int(most)) for prefix, most, asn in rows}
