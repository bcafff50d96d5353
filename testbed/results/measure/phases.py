"""Sorting records into phases, and measuring each."""

import math
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from testbed.bgp.addresses import Address, Network
from testbed.bgp.sites import asn_of
from testbed.bgp.update import read_update
from testbed.bgp.values import any_prefix
from testbed.results import records
from testbed.results.measure import harm
from testbed.results.measure.alarms import judged
from testbed.results.measure.assembly import assemble
from testbed.results.measure.defences import DefenceLog
from testbed.results.measure.no_effect import UnsentAttacks, no_effect
from testbed.results.measure.over_time import WINDOW_S, FooledOverTime, paths_explored
from testbed.results.measure.provenance import Best, Provenance
from testbed.results.measure.refusals import Refusals
from testbed.results.measure.tables import Tables, fooled_by, traffic
from testbed.results.measure.update_log import Bogus, UpdateLog
from testbed.results.result import (
    Activity,
    AsActivity,
    Certificate,
    Ending,
    Outage,
    Phase,
    RefusedRoute,
    Served,
    SessionDown,
    Traffic,
    TrustedAttacker,
)
from testbed.scenario.model import Scenario
from testbed.scenario.servers import Servers
from testbed.scenario.services import Visit

SATURATED = 0.85
COLLECTOR = 0  # as the receiver of an UPDATE

Assess = Callable[[Sequence[Phase], int], list[Phase]]
"""Adds to phases that were measured together, given the number of the first."""


@dataclass
class _Window:
    """The records from one event, or several that came together, to the next."""

    began: records.Began
    updates: list[records.Update] = field(default_factory=list)
    forwarding: list[records.Forwarding] = field(default_factory=list)
    collected: list[records.Update] = field(default_factory=list)
    opens: list[float] = field(default_factory=list)
    routes: list[records.Routes] = field(default_factory=list)
    probes: list[records.Probe] = field(default_factory=list)
    outages: dict[str, dict[int, Outage]] = field(default_factory=dict)
    certificates: list[Certificate] = field(default_factory=list)
    visits: dict[str, dict[int, Visit]] = field(default_factory=dict)
    closed: records.Closed | None = None

    def since(self, times: Iterable[float]) -> float | None:
        last = max(times, default=None)
        return None if last is None else round(last - self.began.t, 6)


def _as_updates(record: records.Collected) -> Iterator[records.Update]:
    for route in read_update(message := bytes.fromhex(record.message)).routes():
        yield records.Update(
            t=record.t,
            sender=record.peer,
            receiver=COLLECTOR,
            announced=(str(route.prefix),),
            withdrawn=(),
            path=route.path,
            size=len(message),
        )


def _stopped(refused: Iterable[RefusedRoute], tables: Tables) -> Iterator[harm.Stopped]:
    for route in (route for route in refused if route.path):
        if route.defence:
            offer = Best(route.sender, route.path)
            attack = tables.attack_behind(route.by, any_prefix(route.prefix), offer)
            facts = route.defence, route.by, route.prefix, route.path[-1], route.reason
            yield harm.Stopped(attack, *facts)


def _fooled(
    address: Address, fates: Mapping[int, Traffic], tables: Tables, by_attack: dict[int, set[int]]
) -> list[int]:
    """It adds them to `by_attack` too."""
    found = {a: n for a, its in fates.items() if (n := fooled_by(its.path, address, tables))}
    for asn, attack in found.items():
        by_attack.setdefault(attack, set()).add(asn_of(asn))
    return list(found)


class Phases:
    """Takes records in the order of events.jsonl; `done` grows as phases are complete."""

    def __init__(
        self, scenario: Scenario, assess: Assess | None = None, sample: Collection[int] = ()
    ) -> None:
        self._assess = assess
        self.done: list[Phase] = []
        self.defences = DefenceLog(scenario)
        self._scenario = scenario
        self._unsent = UnsentAttacks()
        self._updates = UpdateLog(scenario, bool(scenario.defences or scenario.collector))
        # The attacks of the routes that the collector has heard, by time, prefix and path.
        self.labels: dict[tuple[float, Network, tuple[int, ...]], int] = {}
        self._over_time = FooledOverTime(scenario, sample or scenario.graph.ases)
        self._refusals = Refusals(scenario)
        self._windows: list[_Window] = []
        self._by_phase: dict[int, _Window] = {}

    def take(self, record: records.Record) -> None:
        self._refusals.take(record)
        match record:
            case records.Began():
                self._windows.append(_Window(record))
                self._by_phase[record.phases[-1]] = self._windows[-1]
            case records.Update() if window := self._window_at(record.t):
                window.updates.append(record)
            case records.Collected() if window := self._window_at(record.t):
                window.collected += _as_updates(record)
            case records.Forwarding() if window := self._window_at(record.t):
                window.forwarding.append(record)
            case records.SessionMessage(message="open") if window := self._window_at(record.t):
                window.opens.append(record.t)
            case records.Closed():
                self._by_phase[record.phase].closed = record
            case records.Routes():
                self._by_phase[record.phase].routes.append(record)
            case records.Probe():
                self._by_phase[record.phase].probes.append(record)
            case records.SteadyProbes():
                flows = self._by_phase[record.phase].outages.setdefault(record.address, {})
                flows[record.asn] = Outage(**record.model_dump(include=set(Outage.model_fields)))
            case records.Certified():
                self._by_phase[record.phase].certificates.append(record.request)
            case records.Visited():
                self._by_phase[record.phase].visits[record.name] = record.visits
            case records.Measured():
                self._finish(self._by_phase[record.phase], record)
            case _:
                self.defences.take(record)

    def _window_at(self, t: float) -> _Window | None:
        index = bisect_right(self._windows, t, key=lambda window: window.began.t)
        return self._windows[index - 1] if index else None

    def _activity(self, window: _Window, closed: records.Closed) -> Activity:
        last_update = window.since(update.t for update in window.updates)
        last_forwarding = window.since(change.t for change in window.forwarding)
        last, read_s = max(last_update or 0.0, last_forwarding or 0.0), window.since([closed.t])
        converged = closed.reason == "settled" and last <= (read_s or 0.0)
        timed = converged and not window.began.kept
        return Activity(
            began_s=window.began.t,
            converged=converged,
            ended_by=closed.reason,
            kept=window.began.kept,
            convergence_s=last if timed else None,
            last_update_s=last_update,
            last_forwarding_change_s=last_forwarding,
            read_s=read_s,
            last_open_s=window.since(window.opens),
            cpu_busy=closed.cpu_busy,
            process_busy=closed.process_busy,
            saturated=max(closed.cpu_busy or 0, closed.process_busy or 0) >= SATURATED,
            updates=len(window.updates),
            update_bytes=sum(update.size for update in window.updates),
            forwarding_changes=len(window.forwarding),
            paths_explored=paths_explored(window.updates),
            per_as=self._per_as(window, timed),
            outages=window.outages,
        )

    def _finish(self, window: _Window, measured: records.Measured) -> None:
        assert window.closed
        scenario, numbers, warnings = self._scenario, window.began.phases, [*measured.warnings]
        activity = self._activity(window, window.closed)
        if activity.ended_by == "settled" and not activity.converged:
            warnings.append("routes changed again while they were being read")
        later = (each.began.t for each in self._windows if each.began.t > window.began.t)
        span = window.began.t, next(later, math.inf)
        defended, down, faults = self.defences.claim(*span, window.routes, window.updates)
        tables = Tables(now := Provenance(scenario, numbers[-1]), window.routes)
        bogus = self._follow_attacks(window, tables, down)
        left = {(route.attack, prefix) for route in bogus for prefix in (route.prefix, None)}
        refused = None
        if not window.began.kept:  # its UPDATEs were an earlier trial's
            ended = window.closed.t, now.situation, window.routes, activity.converged
            refused = tuple(self._refusals.at(*ended))
        traffic, fooled = self._traffic(window), dict[int, set[int]]()
        routes = {table.asn: table.best for table in sorted(window.routes, key=lambda r: r.asn)}
        misled = {str(a): _fooled(a, fates, tables, fooled) for a, fates in traffic.items()}
        reached = None if now.situation.leaks else self.defences.attacks.reached()
        idle = self.defences.idle(refused or ()) if fooled else ()
        ending = Ending(
            routes=routes,
            heard_from={t.asn: t.heard_from for t in window.routes if t.heard_from},
            blackholes={t.asn: t.blackholes for t in window.routes if t.blackholes},
            sessions_down=down,
            traffic={str(address): fates for address, fates in traffic.items()},
            attackers={str(each): sorted(now.situation.attackers(each)) for each in traffic},
            holders={str(each): sorted(now.situation.holders(each)) for each in traffic},
            fooled=misled,
            stealthy={
                str(to): [asn for asn in misled[str(to)] if not tables.has_bogus_route(asn, to)]
                for to in traffic
            },
            unsent=self._unsent.after(now, lambda *attack: attack in left),
            no_effect=no_effect(now, routes, idle, reached),
            warnings=warnings + faults,
        )
        tally = harm.tally(scenario, now.phase, ending, set(scenario.graph.ases))
        trusted = tuple(
            TrustedAttacker(asn=asn, defence=name, part=part)
            for name, setup in scenario.setups.items()
            for asn, part in setup.trusted().items()
            if asn in now.situation.attacking
        )
        alarms = judged(scenario, numbers, defended.alarms, self._updates.is_honest)
        servers = Servers(scenario).serving(now.situation) if scenario.services else {}
        self.done += assemble(
            now,
            numbers,
            ending.model_copy(update={"tally": tally}),
            {attack: len(ases) for attack, ases in fooled.items()},
            _stopped((*(refused or ()), *self.defences.blackholes(window.routes)), tables),
            activity,
            Served(certificates=window.certificates, visits=window.visits, servers=servers),
            defended.model_copy(
                update={"alarms": alarms, "refused": refused, "trusted_attackers": trusted}
            ),
        )
        if self._assess:
            self.done[numbers[0] :] = self._assess(self.done[numbers[0] :], numbers[0])
        over_time = self._over_time.measure(
            now.phase,
            self.done[-1],
            window.updates,
            window.forwarding,
            bogus,
            self._window_s(window),
        )
        self.done[numbers[0] :] = (p.model_copy(update=over_time) for p in self.done[numbers[0] :])
        for taken in (window.updates, window.collected, window.forwarding, window.routes):
            taken.clear()
        window.probes.clear()

    def _window_s(self, window: _Window) -> float:
        """Up to the next event if that has a time, which counts from when the first could come."""
        events, last = self._scenario.events, window.began.phases[-1]
        if not 0 < last < len(events) or (at := events[last].at) is None:
            return max([WINDOW_S, *(events[n - 1].hold for n in window.began.phases if n)])
        return max(0.0, self._windows[1].began.t - (events[0].at or 0) + at - window.began.t)

    def _follow_attacks(
        self, window: _Window, tables: Tables, down: Iterable[SessionDown]
    ) -> list[Bogus]:
        now, updates = tables.provenance, (*window.updates, *window.collected)
        bogus = self._updates.follow(now, updates, tables, {each.between for each in down})
        self.labels |= {(r.t, r.prefix, r.path): r.attack for r in bogus if r.receiver == COLLECTOR}
        sent = [route for route in bogus if route.receiver != COLLECTOR]
        self.defences.attacks.follow(now, window.began.t, sent)
        return sent

    def _per_as(self, window: _Window, converged: bool) -> dict[int, AsActivity]:
        times: defaultdict[int, list[float]] = defaultdict(list)
        for update in window.updates:
            times[update.receiver].append(update.t)
        for change in window.forwarding:
            times[change.asn].append(change.t)
        sent = Counter(update.sender for update in window.updates)
        changes = Counter(change.asn for change in window.forwarding)
        return {
            asn: AsActivity(
                convergence_s=(window.since(times[asn]) or 0.0) if converged else None,
                updates_sent=sent[asn],
                updates_received=len(times[asn]) - changes[asn],
                forwarding_changes=changes[asn],
            )
            for asn in self._scenario.router_graph.ases
        }

    def _traffic(self, window: _Window) -> dict[Address, dict[int, Traffic]]:
        probes: defaultdict[tuple[str, int], list[records.Probe]] = defaultdict(list)
        for probe in window.probes:
            probes[probe.address, probe.path[0]].append(probe)
        situations, ases = self._scenario.situations, self._scenario.router_graph.ases

        def attackers_at(address: Address, t: float) -> frozenset[int]:
            # A probe on slow links can still be under way when a timed event comes.
            return situations[(self._window_at(t) or window).began.phases[-1]].attackers(address)

        return {
            to: {asn: traffic(probes[key, asn], partial(attackers_at, to)) for asn in ases}
            for to in self._scenario.watch or ()
            if (key := str(to), ases[0]) in probes  # or it was added at the prompt, later
        }
