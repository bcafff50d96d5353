"""A slower signer: routes queue for one processor, at a set time for each operation."""

from collections import Counter
from collections.abc import Callable
from functools import partial

from testbed.defences import Action, Actions, Network, Route
from testbed.defences.base import actions as do
from testbed.defences.dttm.options import Delays

Slot = tuple[int, Network, bool]
"""A neighbour, a prefix, and whether the route is being exported."""


def _give(action: Action, now: float) -> Actions:
    return (do.Wake(max(now, action.at), action.token) if isinstance(action, do.Wake) else action,)


class Processor:
    def __init__(self, delays: Delays, costs: Counter[str]) -> None:
        self._delays, self._costs = delays, costs
        self._charged_s = self._free_at = 0.0
        self._queued: dict[Slot, tuple[Route, list[Action]]] = {}
        self._done: dict[Slot, tuple[Route, list[Action]]] = {}

    @property
    def busy(self) -> bool:
        return bool(self._queued)

    def run(self, now: float, slot: Slot, route: Route, judge: Callable[[], Actions]) -> Actions:
        """The verdict is reached at once, and given out when the processor would have had it."""
        if (done := self._done.pop(slot, None)) and done[0] == route:
            return done[1]
        if slot in self._queued and self._queued[slot][0] == route:
            return (do.Defer(),)
        self._queued.pop(slot, None)
        actions = list(judge())
        costs, delays = self._costs, self._delays
        # Work on certificates and notices since the last route is paid for here too.
        total_s = costs["signatures"] * delays.sign + costs["verifications"] * delays.verify
        self._free_at = max(now, self._free_at) + total_s - self._charged_s
        spent, self._charged_s = total_s > self._charged_s, total_s
        if not spent or do.Defer() in actions:
            return actions
        # Only the route waits: a timer or an alarm must not be lost if it is withdrawn meanwhile.
        verdict: list[Action] = [a for a in actions if isinstance(a, do.Verdict)]
        self._queued[slot] = job = route, verdict
        late = (do.Wake(self._free_at, partial(_give, a)) for a in actions if a not in verdict)
        return *late, do.Wake(self._free_at, partial(self._finish, slot, job)), do.Defer()

    def _finish(self, slot: Slot, job: tuple[Route, list[Action]], now: float) -> Actions:
        if self._queued.get(slot) is job:
            self._done[slot] = self._queued.pop(slot)
            yield do.Reconsider(*slot)

    def forget(self, neighbour: int, prefix: Network | None = None, exports: bool = False) -> None:
        """Of one route, or with no prefix of all that a session had."""
        for jobs in (self._queued, self._done):
            slots = [(neighbour, prefix, exports)] if prefix else [*jobs]
            for slot in (slot for slot in slots if slot[0] == neighbour):
                jobs.pop(slot, None)
