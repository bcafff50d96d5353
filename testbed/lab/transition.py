"""Taking every router, and its kernel, from one state to another.

Events, the defences' changes of role, the prompt and warm labs all come through here. All that is
slow is done in `prepare`, so that an event's time is the time of `change_links` and `apply`.
"""

import asyncio
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace

from testbed.bgp.addresses import Address, Network, covers
from testbed.bgp.decision import Steps
from testbed.bgp.relationships import Role
from testbed.inputs.values import Impairment
from testbed.lab.network import agent_routes, kernel, links
from testbed.lab.network.hosts import Entry, Host
from testbed.lab.network.shaping import Shaper
from testbed.lab.plan import Plan
from testbed.lab.routers.rpki import Cache
from testbed.lab.routers.speaker import RibEntry, Speaker, Speakers
from testbed.lab.system import processes
from testbed.lab.wiring import Port, Wire
from testbed.scenario.router_state import KeptRoute, RouterState
from testbed.scenario.situation import LinkState, Situation, nothing_to_keep

_States = dict[int, RouterState]


class Kernels:
    """What each kernel is to have under one plan."""

    def __init__(self, plan: Plan, hosts: Mapping[int, Host]) -> None:
        self._plan, self._hosts = plan, hosts
        self._wanted: dict[int, dict[Hashable, Entry]] = {}
        self._inputs: dict[int, object] = {}
        self._agents: tuple[object, Mapping[int, agent_routes.Table]] = None, {}

    def prepare(
        self, states: Mapping[int, RouterState], before: Situation, after: Situation
    ) -> None:
        """Adds what no packet meets until BGP announces it."""
        plan, answered = self._plan, defaultdict[int, list[Address]](list)
        for address in plan.answered:
            for asn in after.holders(address):
                answered[asn].append(address)
        taken = defaultdict[int, list[Address]](list)
        for address in plan.scenario.served:
            for asn in after.hijackers(address) - after.holders(address):
                taken[asn].append(address)
        if plan.posting and self._agents[0] != after.failed:
            self._agents = after.failed, agent_routes.tables(plan, after)
        meanwhile = replace(after, failed=before.failed)
        for asn, host in self._hosts.items():
            router, state, agents = plan.routers[asn], states[asn], self._agents[1].get(asn, {})
            inputs = state, answered[asn], taken[asn], agents, after.failed
            if self._inputs.get(asn) != inputs:
                host.add(dict(kernel.for_originations(router, state, answered[asn], meanwhile)))
                self._inputs[asn], self._wanted[asn] = (
                    inputs,
                    {
                        **dict(kernel.for_originations(router, state, answered[asn], after)),
                        **dict(kernel.for_users(plan, router, after)),
                        **dict(kernel.for_hijacked_services(taken[asn])),
                        **dict(kernel.for_defences(plan, router, state, agents)),
                        **dict(kernel.for_attacks(plan, router, state, after)),
                    },
                )

    def add(self) -> None:
        for asn, entries in self._wanted.items():
            self._hosts[asn].add(entries)

    def remove_the_rest(self) -> None:
        while self._wanted:
            asn, entries = self._wanted.popitem()
            self._hosts[asn].keep_only(entries)


class Transitions:
    def __init__(
        self,
        plan: Plan,
        hosts: Mapping[int, Host],
        speakers: Speakers,
        shaper: Shaper,
        cache: Cache,
    ) -> None:
        """The routers are as they are built, or will be before anything is applied."""
        self.situation = self._target = plan.before_start
        self._hosts, self._speakers, self._shaper, self._cache = hosts, speakers, shaper, cache
        self._kept: dict[tuple[int, Network], KeptRoute | None] = {}
        self._roles: defaultdict[int, dict[int, Role | None]] = defaultdict(dict)
        self._applied: _States = dict(plan.at_rest)
        self.prepared: _States = {}
        self.take(plan)
        self._kernels.prepare(plan.at_rest, self.situation, self.situation)
        self._kernels.add()
        self._kernels.remove_the_rest()

    def take(self, plan: Plan) -> None:
        """Go on with another plan of the same hosts and links."""
        self._plan, self._kernels = plan, Kernels(plan, self._hosts)

    async def move_to(self, target: Situation) -> None:
        await self.prepare(target)
        await self.change_links()
        await self.apply()

    async def prepare(self, target: Situation) -> list[str]:
        """Returns warnings about what cannot be done as the scenario has it."""
        new = {key: await self._kept_route(*key) for key in target.new_intercepts(self.situation)}
        self._kept |= new
        self._target = target
        self.prepared = dict(self._plan.compiler.compile(target, self._kept, self._roles))
        self._kernels.prepare(self.prepared, self.situation, target)
        changes = self._changes(self.prepared).items()
        await processes.in_parallel(lambda each: each[0].prepare(each[1]), changes)
        return [nothing_to_keep(*key) for key, route in new.items() if not route]

    async def change_links(self) -> None:
        await self._shaper.impair(self._impairments())
        links.set_carriers(self._plan, self._carriers())
        self._kernels.add()

    async def apply(self) -> None:
        """After `change_links`."""
        before, restored = dict(self._applied), [(h, p) for h, p, up in self._carriers() if up]
        self.situation, after, self.prepared = self._target, self.prepared, {}
        await self._configure(after)
        await links.let_dial(restored)
        if not self._plan.scenario.rpki_takes_time:
            await self._cache.serve(self.situation.roas)
        self._kernels.remove_the_rest()
        for asn, state in after.items():
            was = before[asn].cover, before[asn].cover and bool(before[asn].degrades)
            if was != (state.cover, state.cover and bool(state.degrades)):
                await kernel.mark_cover(self._hosts[asn], state)

    async def relate(self, asn: int, neighbour: int, role: Role | None) -> None:
        """A defence gives a neighbour another role, or with None its own again."""
        self._roles[asn][neighbour] = role
        compile = self._plan.compiler.compile
        if self.prepared:
            self.prepared[asn] = compile(self._target, self._kept, self._roles)[asn]
        sessions = compile(self.situation, self._kept, self._roles)[asn].sessions
        await self._configure({asn: self._applied[asn]._replace(sessions=sessions)})

    def _changes(self, states: _States) -> dict[Speaker, _States]:
        found: dict[Speaker, _States] = {}
        for asn, state in states.items():
            if state != self._applied[asn]:
                found.setdefault(self._speakers[asn], {})[asn] = state
        return found

    async def _configure(self, states: _States) -> None:
        changes = self._changes(states)
        self._applied |= states
        await asyncio.gather(*(speaker.apply(own) for speaker, own in changes.items()))

    async def _kept_route(self, asn: int, prefix: Network) -> KeptRoute | None:
        table = await self._speakers[asn].routes(asn)

        def steps(route: RibEntry) -> Steps:
            return Steps.of(
                route, len(route.path), int(self._plan.routers[route.sender or asn].router_id)
            )

        best = min(
            (
                r
                for r in table
                if r.sender and not (r.is_blackhole or r.damped) and covers(r.prefix, prefix)
            ),
            key=lambda r: (-r.prefix.prefixlen, not r.best, steps(r)),
            default=None,
        )
        return KeptRoute(best.sender or 0, best.path) if best else None

    def _changed_links(self, of: LinkState) -> Iterator[tuple[Wire, bool]]:
        """Those that enter or leave that state, each with whether it enters."""
        now, target = self.situation, self._target
        for ends, wire in self._plan.links.items() if now.failed != target.failed else ():
            if (now.link_state(*ends) is of) != (enters := target.link_state(*ends) is of):
                yield wire, enters

    def _carriers(self) -> Iterator[tuple[Host, Port, bool]]:
        for wire, down in self._changed_links(LinkState.DOWN):
            for own, other in (wire.ends, wire.ends[::-1]):
                host = self._hosts[own.asn]
                yield host, host.plan.ports[other.asn], not down

    def _impairments(self) -> Iterator[tuple[Wire, Impairment]]:
        for wire, silent in self._changed_links(LinkState.SILENT):
            yield wire, wire.impairment.model_copy(update={"loss": 1.0} if silent else {})
        for asn, state in self.prepared.items():
            detour = self._plan.routers[asn].detour
            if detour and state.degrades and state.degrades != self._applied[asn].degrades:
                yield detour, state.degrades
