"""Static routes for messages between the agents of ASes that are not neighbours.

They have a table of their own, which only the agents' port uses, so neither BGP nor a probe ever
meets them. They follow the fewest live links, whatever the policy, and take a spare link only
where nothing else leads.
"""

from collections import Counter
from collections.abc import Iterator

from testbed.lab.gates.protocol import POST_PORT
from testbed.lab.network.interfaces import PROMPT_TCP
from testbed.lab.plan import Plan
from testbed.scenario.situation import LinkState, Situation

_TABLE = 102

RULES = tuple(
    f"rule add priority 6 ipproto tcp {side} {POST_PORT} lookup {_TABLE}"
    for side in ("sport", "dport")
)

Table = dict[str, int]
"""The next hop of each destination, as `ip route` names it."""


def tables(plan: Plan, situation: Situation) -> dict[int, Table]:
    live = {
        asn: [p for n, p in router.ports.items() if situation.link_state(asn, n) is LinkState.UP]
        for asn, router in plan.routers.items()
    }
    found: dict[int, Table] = {asn: {} for asn in live}
    for target in plan.posting:
        address, seen, reached = str(plan.routers[target].address[4]), {target}, [target]
        for spares_too in (False, True):
            for nearer in reached if len(reached) < len(live) else ():
                for port in live[nearer]:
                    if port.neighbour not in seen and (spares_too or not port.spare):
                        seen.add(port.neighbour)
                        reached.append(port.neighbour)
                        found[port.neighbour][address] = nearer
    return {asn: _shortened(table) for asn, table in found.items()}


def _shortened(table: Table) -> Table:
    if not table:
        return table
    usual = Counter(table.values()).most_common(1)[0][0]
    return {"default": usual} | {to: hop for to, hop in table.items() if hop != usual}


def changes(plan: Plan, asn: int, before: Table, after: Table) -> Iterator[tuple[int | None, str]]:
    """Each `ip` command, with the neighbour whose link it needs."""
    ports = plan.routers[asn].ports
    for to, hop in after.items():
        if before.get(to) != hop:
            route = f"{to} via {ports[hop].gateway[4]} table {_TABLE}"
            yield hop, f"route replace {route} {PROMPT_TCP}"
    for to in before.keys() - after.keys():
        yield None, f"route del {to} table {_TABLE}"
