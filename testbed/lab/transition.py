"""Taking the lab from one situation to another.

All that is slow is done in `prepare`, so that an event's time is the time of `fire`.
"""

import asyncio
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import count, product

from testbed.bgp import preferences
from testbed.bgp.addresses import Network, covers
from testbed.bgp.communities import NO_EXPORT, Numbers, spelled
from testbed.bgp.relationships import RESTRICTED
from testbed.defences import Blackhole
from testbed.gate.marks import BLACKHOLED, SENT_WITH_NO_EXPORT
from testbed.inputs.values import Impairment
from testbed.lab.network import agent_routes, links
from testbed.lab.network.shaping import Shaper
from testbed.lab.plan import Plan
from testbed.lab.routers import frr, lies
from testbed.lab.routers.bird import Originated
from testbed.lab.routers.bird_daemon import Bird
from testbed.lab.routers.daemons import Daemons
from testbed.lab.routers.router import Router
from testbed.lab.routers.rpki import Cache
from testbed.lab.routers.speaker import Route
from testbed.lab.system import processes
from testbed.lab.wiring import Port, Wire
from testbed.scenario.events import Announce, Hijack, Leak, Lie
from testbed.scenario.situation import LinkState, Situation

# zebra reads a metric's top byte as a distance, so these routes lose to any that BGP installs.
_LAST_RESORT = f"metric {0xFF000000}"


@dataclass
class _Steps:
    """What one AS has to do, in this order."""

    kernel_before: list[str] = field(default_factory=list)
    policy: list[str] = field(default_factory=list)
    carriers: list[tuple[Port, bool]] = field(default_factory=list)
    bgp: list[str] = field(default_factory=list)
    exports: list[lies.Export] = field(default_factory=list)  # to be made anew
    kernel_after: list[str] = field(default_factory=list)
    cover: Mapping[Network, Lie] | None = None


class Transitions:
    def __init__(
        self, plan: Plan, routers: Mapping[int, Router], shaper: Shaper, cache: Cache
    ) -> None:
        self.situation = plan.before_start
        self._plan = plan
        self._routers = routers
        self._shaper, self._cache = shaper, cache
        self._target = self.situation
        self._steps: defaultdict[int, _Steps] = defaultdict(_Steps)
        self._commands: list[tuple[Daemons, list[str]]] = []
        self._marks: defaultdict[int, Iterator[int]] = defaultdict(lambda: count(2))
        self._origin_marks: dict[object, int] = {}
        self._leak_marks: dict[Leak, int] = {}
        self._warnings: list[str] = []
        self._silences: list[tuple[Wire, Impairment]] = []  # those that begin or end
        self._kept: dict[tuple[int, Network], Port] = {}
        self._originated: defaultdict[int, dict[Network, Originated]] = defaultdict(dict)
        self._birds: list[Bird] = []  # those that have something to change

    async def extend(self, plan: Plan) -> None:
        """Go on with a plan that has more events, and perhaps more watched addresses."""
        for address in set(plan.answered).difference(self._plan.answered):
            for asn in self.situation.holders(address):
                await self._routers[asn].host.batch("ip", [f"address add {address} dev lo"])
        self._plan = plan

    async def prepare(self, target: Situation) -> list[str]:
        """Returns warnings about what cannot be done as the scenario has it."""
        self._target, self._steps, self._warnings = target, defaultdict(_Steps), []
        self._silences = []
        self._plan_holders()
        await self._plan_announcements()
        self._plan_blackholes()
        self._plan_leaks()
        self._plan_prepends()
        self._plan_lies()
        self._plan_links()
        self._plan_agent_routes()
        await processes.in_parallel(self._prepare_kernel, self._steps)
        packs: dict[Daemons, list[int]] = {}
        self._birds = []
        for asn in (asn for asn, steps in self._steps.items() if steps.bgp or steps.exports):
            match self._routers[asn].daemons:
                case Daemons() as daemons:
                    packs.setdefault(daemons, []).append(asn)
                case Bird() as bird:
                    self._birds.append(bird)
        self._commands = await processes.in_parallel(self._prepare_bgpd, packs.items())
        return self._warnings

    async def fire(self) -> None:
        await self._shaper.impair(self._silences)
        carriers = ((self._routers[a].host, s.carriers) for a, s in self._steps.items())
        links.set_carriers([(host, *each) for host, its in carriers for each in its])
        await asyncio.gather(
            *(daemons.ask(*lines) for daemons, lines in self._commands),
            *map(self._configure, self._birds),
        )
        await self._degrade()
        await self._cache.serve(self._target.roas)
        await processes.in_parallel(self._finish, self._steps)
        self.situation = self._target

    async def _configure(self, bird: Bird) -> None:
        """BIRD is given the whole policy, where FRR is given the steps to it."""
        originated = dict(self._originated[bird.pack.ases[0]])
        await bird.configure(situation=self._target, originated=originated)

    async def _prepare_kernel(self, asn: int) -> None:
        await self._routers[asn].host.batch("ip", self._steps[asn].kernel_before)

    async def _prepare_bgpd(self, pack: tuple[Daemons, list[int]]) -> tuple[Daemons, list[str]]:
        """Loads the policy, and gives the commands that are left for `fire`."""
        (daemons, ases), policy, commands = pack, [], []
        for asn, steps in ((asn, self._steps[asn]) for asn in ases):
            clears = (f"do clear {daemons.table(asn, v)} {to} soft out" for v, to in steps.exports)
            policy += steps.policy
            commands += [daemons.pack.router_bgp(asn), *steps.bgp, *clears]
        if policy:
            await daemons.remember()
        daemons.note(["configure terminal", *policy, *commands, "end"])
        await daemons.ask("configure terminal", *policy, commands[0])
        return daemons, [*commands[1:], "end"]

    async def _finish(self, asn: int) -> None:
        host, steps = self._routers[asn].host, self._steps[asn]
        await host.batch("ip", steps.kernel_after)
        if steps.cover is not None:
            await lies.set_cover(host, steps.cover, asn in self._target.degraded)

    def _plan_holders(self) -> None:
        for address in self._plan.answered:
            before, after = self.situation.holders(address), self._target.holders(address)
            for asn in after - before:
                self._steps[asn].kernel_before.append(f"address add {address} dev lo")
            for asn in before - after:
                own = f"{address}/{address.max_prefixlen}"
                self._steps[asn].kernel_after.append(f"address del {own} dev lo")

    async def _plan_announcements(self) -> None:
        before, after = self.situation.announced, self._target.announced
        for asn, prefix in (key for key in before if key not in after):
            self._plan_withdrawal(asn, prefix)
            self._kept.pop((asn, prefix), None)
        for (asn, prefix), how in after.items():
            if before.get((asn, prefix)) != how:
                await self._plan_announcement(prefix, how)

    def _plan_withdrawal(self, asn: int, prefix: Network) -> None:
        steps = self._steps[asn]
        self._originated[asn].pop(prefix, None)
        steps.bgp += _in_family(prefix, f"no network {prefix}")
        # A kept route may have gone with its link, and only what exists can be deleted.
        steps.kernel_after += [_sink(prefix), f"route del {prefix} {_LAST_RESORT}"]

    def _blackholes(self, situation: Situation) -> dict[tuple[int, Network], Blackhole]:
        return {
            (asn, prefix): how
            for prefix, how, ases in self._plan.scenario.standing_blackholes(situation)
            for asn in ases
            if (asn, prefix) not in situation.announced
        }

    def _plan_blackholes(self) -> None:
        before, after = self._blackholes(self.situation), self._blackholes(self._target)
        for key in before.keys() - after.keys() - self._target.announced.keys():
            self._plan_withdrawal(*key)
        for (asn, prefix), how in after.items() - before.items():
            command = f"network {prefix} route-map STANDING-BLACKHOLE-{how.announced:d}"
            self._steps[asn].bgp += _in_family(prefix, command)
            self._steps[asn].kernel_after.append(_sink(prefix))
            self._originated[asn][prefix] = Originated(
                (asn,), communities=(BLACKHOLED[how.announced],), preference=preferences.BLACKHOLE
            )

    async def _plan_announcement(self, prefix: Network, how: Announce) -> None:
        asn, steps = how.by, self._steps[how.by]
        router = self._plan.routers[asn]
        ports = {n: port for n, port in router.ports.items() if port.role}
        path, to = how.path or (asn,), set(how.to or ports)
        self._kept.pop((asn, prefix), None)
        intercept = isinstance(how, Hijack) and how.intercept
        if intercept and (real := await self._real_route(asn, prefix)) and real.sender:
            port = router.ports[real.sender]
            if port.lan:  # the server forwards nothing
                port = replace(port, gateway=port.lan.addresses.get(real.path[1], port.gateway))
            self._kept[asn, prefix] = port
            # ASes that find themselves in a path drop it, so the real path stays usable.
            path = how.path or real.path
            if how.path and not how.to:
                to.discard(real.sender)
            steps.kernel_before.append(_onward(prefix, port))
        else:
            steps.kernel_before.append(_sink(prefix))
        untold = frozenset({*ports, *[0] * bool(how.to)} - to)
        self._originated[asn][prefix] = Originated(path, untold, how.communities)
        hidden_from = tuple(sorted({port.audience for n, port in ports.items() if n not in to}))
        if how.to:
            hidden_from += tuple(router.stand_ins.values())
        if len(path) == 1 and not (hidden_from or how.communities):
            steps.bgp += _in_family(prefix, f"network {prefix}")
            return
        if (
            mark := self._origin_marks.get(key := (asn, path, hidden_from, how.communities))
        ) is None:
            mark = self._origin_marks[key] = next(self._marks[asn])
            values = {"asn": asn, "mark": mark, "path": path, "hidden_from": hidden_from}
            values |= _communities(how.communities)
            steps.policy += frr.render("announce", preference=None, **values).splitlines()
        steps.bgp += _in_family(prefix, f"network {prefix} route-map ORIGIN-AS{asn}-{mark}")

    async def _real_route(self, asn: int, prefix: Network) -> Route | None:
        table = await self._routers[asn].routes()
        usable = [r for r in table if r.sender and not r.is_blackhole and covers(r.prefix, prefix)]
        if not usable:
            self._warnings.append(f"AS {asn} had no route to {prefix} to keep, so it only hijacks")
            return None

        def rank(r: Route) -> tuple[int, ...]:
            chosen_by = -r.weight, -r.preference, len(r.path), r.med, r.sender or 0
            return -r.prefix.prefixlen, not r.best, *chosen_by

        return min(usable, key=rank)

    def _plan_leaks(self) -> None:
        before, after = set(self.situation.leaks), set(self._target.leaks)
        for leak in before ^ after:
            steps, ports = self._steps[leak.by], self._plan.routers[leak.by].ports
            to = [
                port
                for n, port in ports.items()
                if n in (leak.to or ports) and port.role in RESTRICTED
            ]
            if leak not in self._leak_marks:
                self._leak_marks[leak] = next(self._marks[leak.by])
            mark = self._leak_marks[leak]
            versions = {prefix.version for prefix in leak.prefix or ()}
            # A clause with no prefix to match serves both IP versions.
            clauses = {version: 3000 + 10 * mark + version for version in versions or {4}}
            if leak in after:
                values = {"asn": leak.by, "mark": mark, "clauses": clauses, "prefixes": leak.prefix}
                steps.policy += frr.render(
                    "leak", to=to, unmark=frr.unmark(self._plan), **values
                ).splitlines()
            else:
                steps.policy += _without_clauses(to, clauses.values())
            steps.exports += product(versions or self._plan.versions, (p.gateway[4] for p in to))

    def _plan_prepends(self) -> None:
        before, after = (set(enumerate(each.prepends)) for each in (self.situation, self._target))
        for number, how in before ^ after:
            steps, ports = self._steps[how.by], self._plan.routers[how.by].ports
            to = [port for n, port in ports.items() if n in (how.to or ports) and port.role]
            versions = {prefix.version for prefix in how.prefix or ()}
            clauses = {version: 2996 - 2 * number + version // 2 for version in versions or {4}}
            if (number, how) in after:
                values = {"asn": how.by, "times": how.times, "prefixes": how.prefix or ()}
                steps.policy += frr.render("prepend", to=to, clauses=clauses, **values).splitlines()
            else:
                steps.policy += _without_clauses(to, clauses.values())
            steps.exports += product(versions or self._plan.versions, (p.gateway[4] for p in to))

    def _plan_lies(self) -> None:
        for asn, router in self._plan.routers.items():
            if not router.lies:
                continue
            steps = self._steps[asn]
            before, after = (lies.told(router, each) for each in (self.situation, self._target))
            policy, clears = lies.policy(router, before, after)
            steps.policy += policy
            steps.exports += clears
            turned = (asn in self.situation.degraded) != (asn in self._target.degraded)
            if lies.covered(before) != lies.covered(after) or (turned and lies.covered(after)):
                steps.cover = lies.covered(after)
            # These routes go with their link, so they are set again after every event.
            for prefix, lie in lies.covered(after).items():
                if self._target.link_state(asn, lie.announced_hop or 0) is not LinkState.DOWN:
                    steps.kernel_after.append(lies.cover_route(router, prefix, lie))
            had, has = (
                {p for p in lies.placeholders(asn, each) if (asn, p) not in self._blackholes(each)}
                for each in (self.situation, self._target)
            )
            for prefix in had - has:
                if (asn, prefix) not in {*self._target.announced, *self._blackholes(self._target)}:
                    steps.bgp += _in_family(prefix, f"no network {prefix}")
            if has - had:
                steps.policy += lies.placeholder_policy(router)
            for prefix in has - had:
                command = f"network {prefix} route-map ORIGIN-AS{asn}-{lies.PLACEHOLDER_MARK}"
                steps.bgp += _in_family(prefix, command)

    def _plan_links(self) -> None:
        for a, b in self._plan.links if self.situation.failed != self._target.failed else ():
            before, after = self.situation.link_state(a, b), self._target.link_state(a, b)
            if before is after:
                continue
            if LinkState.SILENT in (before, after):
                wire = self._plan.links[a, b]
                loss = 1.0 if after is LinkState.SILENT else wire.impairment.loss
                self._silences.append((wire, wire.impairment.model_copy(update={"loss": loss})))
            for asn, other in ((a, b), (b, a)):
                steps, port = self._steps[asn], self._plan.routers[asn].ports[other]
                if LinkState.DOWN in (before, after):
                    steps.carriers.append((port, before is LinkState.DOWN))
                    if self._plan.routers[asn].serves:  # its bridge stays up; this stands for BFD
                        undo = "no " * (before is LinkState.DOWN)
                        steps.bgp.append(f"{undo}neighbor {port.gateway[4]} shutdown")
                if before is LinkState.DOWN:
                    steps.kernel_before += links.neighbour_entries(self._plan, port)
                    kept = (
                        (p, via) for (_, p), via in self._kept.items() if via.index == port.index
                    )
                    steps.kernel_after += [_onward(*each) for each in kept]

    def _plan_agent_routes(self) -> None:
        if not self._plan.posting or self.situation.failed == self._target.failed:
            return
        before, after = (agent_routes.tables(self._plan, s) for s in (self.situation, self._target))
        for asn in self._plan.routers:
            for hop, line in agent_routes.changes(self._plan, asn, before[asn], after[asn]):
                early = not hop or self.situation.link_state(asn, hop) is not LinkState.DOWN
                steps = self._steps[asn]
                (steps.kernel_before if early else steps.kernel_after).append(line)

    async def _degrade(self) -> None:
        before, after = self.situation.degraded, self._target.degraded
        for asn in before.keys() | after.keys():
            host, detour = self._routers[asn].host, self._plan.routers[asn].detour
            if detour is None or before.get(asn) == after.get(asn):
                continue
            spared, spares = (asn in now and now[asn].favours_tests for now in (before, after))
            if spared != spares:
                await links.spare_tests(self._plan, host, on=spares)
            if asn in after:
                await self._shaper.impair([(detour, after[asn])])
            if (asn in before) != (asn in after):
                await links.set_detour(self._plan, host, detour, on=asn in after)


def _communities(tags: Iterable[Numbers]) -> dict[str, list[str]]:
    own = [SENT_WITH_NO_EXPORT if each == NO_EXPORT else each for each in tags]
    return {
        kind: [spelled(each) for each in own if len(each) == parts]
        for kind, parts in (("standard", 2), ("large", 3))
    }


def _without_clauses(ports: Iterable[Port], clauses: Iterable[int]) -> list[str]:
    return [
        f"no route-map TO-{p.audience} permit {clause}" for p, clause in product(ports, clauses)
    ]


def _in_family(prefix: Network, command: str) -> list[str]:
    return [f"address-family ipv{prefix.version} unicast", command, "exit-address-family"]


def _sink(prefix: Network) -> str:
    return f"route replace blackhole {prefix} {_LAST_RESORT}"


def _onward(prefix: Network, port: Port) -> str:
    return f"route replace {prefix} via {port.gateway[prefix.version]} {_LAST_RESORT}"
