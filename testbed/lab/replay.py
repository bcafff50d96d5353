"""Playing a scenario's events on a built lab, one measured phase after another."""

import asyncio
import math
import random
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping
from itertools import zip_longest
from typing import Literal, NamedTuple

from testbed.bgp.addresses import Network
from testbed.bgp.decision import PLACEHOLDER
from testbed.lab.build import Lab
from testbed.lab.clock import lab_time
from testbed.lab.routers.speaker import ESTABLISHED, RibEntry
from testbed.lab.settle import await_start_timers
from testbed.lab.system import processes, supervision
from testbed.lab.system.cpu_load import CpuLoad
from testbed.results.records import Accepted, Began, Closed, Finished, Measured, Routes
from testbed.scenario.events import Certify
from testbed.scenario.model import Scenario
from testbed.scenario.situation import Situation

# Events are made ready this long before their time, on top of reading the phase before.
PREPARATION_S = 0.03
LATE_S = 0.01


class Snapshot(NamedTuple):
    """All the routes of a lab, by which it is known to be back where it was."""

    routes: Mapping[int, list[RibEntry]]  # all that each bgpd has accepted, best or not
    forwarding: Mapping[int, Mapping[str, int]]  # each kernel's next hops


class _Step(NamedTuple):
    """The events that happen together, by their phase numbers."""

    phases: tuple[int, ...]
    at: float | None = None
    hold: float = 0.0
    probe_every: float | None = None


def _steps(scenario: Scenario) -> Iterator[_Step]:
    yield _Step((0,))
    for phases in scenario.steps[1:]:
        events = [scenario.events[number - 1] for number in phases]
        every = min((event.probe_every for event in events if event.probe_every), default=None)
        yield _Step(phases, events[0].at, max(event.lasts_s for event in events), every)


class Replay:
    def __init__(self, lab: Lab, start: Snapshot | None = None, last: bool = True) -> None:
        """A warm lab may be in the `start` state already, and is not played for the `last` time."""
        self.start = start
        self._lab, self._last = lab, last
        self._zero = math.inf  # when the first event may happen; `at` counts from here
        self._defended = bool(lab.plan.scenario.defences)
        self._began: dict[int, float] = {}
        self._reading_s = 0.0  # what reading the routes and one round of probes last took
        self._next_began = asyncio.Event()

    @property
    def _lead_s(self) -> float:
        """How long before a timed event a reading must begin, so as not to delay it."""
        return 1.5 * self._reading_s + PREPARATION_S

    async def play(
        self, only_last: bool = False, pause: Callable[[], Awaitable[None]] | None = None
    ) -> None:
        lab = self._lab
        steps = list(_steps(lab.plan.scenario))[-only_last:]
        # What went wrong while building says nothing about any phase.
        lab.observer.warnings()
        await lab.shaper.warnings()
        reporting: asyncio.Task[None] | None = None
        if self.start:
            await self._resume(self.start)
            del steps[0]
        for step, following in zip_longest(steps, steps[1:]):
            changes = lab.gates.changes(lab.plan, step.phases)
            began, load, warnings = await self._begin(step)
            phase = step.phases[-1]
            beside = []
            if load:
                beside.append(asyncio.create_task(load.follow(lambda: lab.observer.last_activity)))
            await lab.gates.reconfigure(
                [*lab.gates.new_attacks(lab.transitions.prepared), *changes]
            )
            await lab.transitions.change_links()
            if step.probe_every:
                beside.append(
                    asyncio.create_task(lab.steady_prober.send(phase, began, step.probe_every))
                )
            lab.validators.follow(lab.transitions.situation, lab.plan.scenario.situations[phase])
            await lab.transitions.apply()
            await self._go_through(began, lab.plan.scenario.course(step.phases)[1:])
            events = [lab.plan.scenario.events[number - 1] for number in step.phases if number]
            # A request that comes together with other events waits for their routes.
            asked = [event.certify for event in events if event.certify]
            if at_once := len(asked) == len(events):
                await self._certify(phase, asked)
            next_at = following.at if following and step.phases != (0,) else None
            reason = await self._wait(step, began, next_at)
            await lab.observer.decode()
            for task in beside:
                task.cancel()
            busy = load.busy_until(lab.observer.last_change)._asdict() if load else {}
            lab.journal.write(Closed(t=lab.journal.now(), phase=phase, reason=reason, **busy))
            if reason == "timeout" and lab.settler.waiting_for:
                warnings.append(f"still waiting for {lab.settler.waiting_for}")
            await self._certify(phase, () if at_once else asked)
            if lab.services:
                await lab.services.visit(phase)
            probes = await self._read(phase, next_at)
            still_open = reason == "next event" or (next_at is not None and self._defended)
            cut_by = self._next_began if still_open else None
            reporting = asyncio.create_task(
                self._report(phase, probes, warnings, reporting, cut_by)
            )
            # Probes under way must not hold up an event that has a time.
            if next_at is None:
                await reporting
            # Once the first event has come, a clock that ran meanwhile would miss the later times.
            if (
                pause
                and following
                and (not phase or all(s.at is None for s in steps if s.phases[0] > phase))
            ):
                await pause()
        if not self._last:
            await lab.rest()
        lab.journal.muted = False
        lab.journal.write(Finished(t=lab.journal.now()))
        lab.journal.muted = not self._last

    async def _certify(self, phase: int, asked: Iterable[Certify]) -> None:
        for how in asked:
            assert self._lab.services
            await self._lab.services.certify(phase, how, self._lab.transitions.situation)

    async def _go_through(self, began: float, course: Iterable[tuple[float, Situation]]) -> None:
        for after_s, situation in course:
            await self._lab.penalties.watch_until(began + after_s)
            await self._lab.transitions.move_to(situation)

    async def _resume(self, start: Snapshot) -> None:
        journal = self._lab.journal
        journal.write(Began(t=journal.now(), phases=(0,), kept=True))
        journal.write(Closed(t=journal.now(), phase=0, reason="settled"))
        await self._report(0, await self._read(0, None, start), [], None, None)

    async def _begin(self, step: _Step) -> tuple[float, CpuLoad | None, list[str]]:
        lab = self._lab
        warnings: list[str] = []
        (_, target), *_ = lab.plan.scenario.course(step.phases)
        first = step.phases[0] == 1
        if lab.services:
            await lab.services.follow(lab.plan.scenario.situations[step.phases[-1]])
        if step.at is None and lab.transitions.situation.failed.keys() - target.failed.keys():
            await await_start_timers()
        # The collector's table has a time in whole seconds, which must lie before any event.
        await asyncio.sleep(first and bool(lab.plan.feeds))
        if (first or step.at is None) and not lab_time.is_running():
            # Where an event falls among the routers' timers depends on the seed alone.
            chance = random.Random(f"{lab.plan.scenario.seed} {step.phases}")
            await lab_time.sleep_until(lab_time.now() // 1 + 1 + chance.randrange(100) / 100)
        if first:
            self._zero = lab_time.now()
        if step.at:
            await lab_time.sleep_until(self._zero + step.at - PREPARATION_S)
        warnings += await lab.transitions.prepare(target)
        if step.at:
            await lab_time.sleep_until(self._zero + step.at)
        shared = [pid for each in lab.speakers.each if each.pack.ases[1:] for pid in each.pids]
        load = CpuLoad(shared, lab_time.now) if lab_time.is_running() else None
        began = lab_time.now()
        if first:
            self._zero = began - (step.at or 0)
        elif step.at is not None and (late := began - self._zero - step.at) > LATE_S:
            warnings.append(f"began {late * 1000:.0f} ms after its time")
        lab.journal.write(Began(t=lab.journal.at(began), phases=step.phases))
        self._began[step.phases[0]] = began
        self._next_began.set()
        self._next_began = asyncio.Event()
        return began, load, warnings

    async def _wait(
        self, step: _Step, began: float, next_at: float | None
    ) -> Literal["settled", "timeout", "next event"]:
        lab = self._lab
        one_round_s = lab.steady_prober.round_s(step.probe_every) if step.probe_every else 0
        held = began + max(step.hold, one_round_s)
        limit = held + lab.plan.scenario.settings.timeout
        cut = math.inf
        if next_at is not None:
            due = self._zero + next_at
            cut = due - min(self._lead_s, (due - began) / 2)
            if self._defended:  # a defence may act at any time, so quiet now promises nothing
                held = max(held, cut - 1)
                limit = max(limit, cut + 1)
        # A hold that runs up to the next event leaves no time after it in which to see quiet.
        between = min(held, cut - 1), min(limit, cut)
        if await lab.settler.settle(lab.transitions.situation, *between):
            await lab_time.sleep_until(min(held, cut))
            return "settled"
        return "next event" if cut < limit else "timeout"

    async def _read(
        self, phase: int, next_at: float | None, known: Snapshot | None = None
    ) -> list[int]:
        """Read all routing tables, and send as many rounds of probes as there is time for."""
        lab, start = self._lab, lab_time.now()

        async def read(asn: int) -> list[RibEntry]:
            routes = known.routes[asn] if known else await lab.speakers[asn].routes(asn)
            real = [r for r in routes if r.preference != PLACEHOLDER and not r.damped]
            best = {str(route.prefix): route for route in real if route.best}
            sessions = await lab.speakers[asn].sessions(asn) if asn in incomplete else {}
            needed = {n for n, port in lab.plan.routers[asn].ports.items() if not port.spare}
            down = tuple(n for n, its in sessions.items() if its != ESTABLISHED and n in needed)
            table = Routes(
                t=lab.journal.now(),
                phase=phase,
                asn=asn,
                best={prefix: route.path for prefix, route in best.items()},
                down=down,
                heard_from={
                    p: r.sender for p, r in best.items() if r.sender and (r.sender,) != r.path[1:2]
                },
                blackholes=tuple(sorted(p for p, route in best.items() if route.is_blackhole)),
                accepted=_accepted(real),
            )
            lab.journal.write(table)
            return routes if phase == 0 and not self._last else []

        # The tables are read in the time that it takes to see that a probe has gone no further.
        await lab.penalties.look()
        probes = await lab.prober.send(lab.transitions.situation)
        await processes.in_parallel(lambda each: each.check(), lab.speakers.each)
        incomplete = await lab.speakers.incomplete(lab.hosts)
        tables = await lab.speakers.ask(read, lab.hosts)
        if phase == 0:
            self.start = Snapshot(tables, lab.observer.forwarding())
        self._reading_s = lab_time.now() - start
        due = math.inf if next_at is None else self._zero + next_at
        for _ in range(lab.plan.scenario.settings.probes - 1):
            if lab_time.now() + self._lead_s > due:
                break
            probes += await lab.prober.send(lab.transitions.situation)
        return probes

    async def _report(
        self,
        phase: int,
        probes: list[int],
        warnings: list[str],
        earlier: asyncio.Task[None] | None,
        cut_by: asyncio.Event | None,
    ) -> None:
        lab = self._lab
        last_needed = await lab.prober.collect(phase, probes)
        if self._began.get(phase + 1, math.inf) < last_needed:
            warnings.append("some probes were still under way at the next event, and may show it")
        await lab.steady_prober.collect(phase)
        if earlier:
            await earlier
        if cut_by:
            await cut_by.wait()
        await lab.gates.report(phase)
        supervision.check_running()
        lab.observer.read_all()
        await lab.observer.decode()
        warnings += lab.observer.warnings() + await lab.shaper.warnings()
        lab.journal.write(Measured(t=lab.journal.now(), phase=phase, warnings=tuple(warnings)))


def _accepted(routes: Iterable[RibEntry]) -> dict[str, tuple[Accepted, ...]]:
    found: dict[Network, list[Accepted]] = {}
    for r in sorted(routes, key=lambda route: (not route.best, route.sender or 0)):
        entry = Accepted(r.sender, r.path[1:], r.preference, r.weight, r.med)
        found.setdefault(r.prefix, []).append(entry)
    return {str(prefix): tuple(entries) for prefix, entries in found.items()}
