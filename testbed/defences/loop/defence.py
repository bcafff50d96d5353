"""An AS that finds itself on a path checks that it did announce that part (Definition 3)."""

from itertools import count

from testbed.bgp.addresses import Network
from testbed.bgp.routes import Route
from testbed.defences import Accuse, Actions, Defence, JudgesRoutes, Options, OwnAs, Wake
from testbed.defences.base.setup import PublicFacts, mrai_hold_s
from testbed.inputs.values import Duration
from testbed.topology.graph import without_poison

Path = tuple[int, ...]

HOPS_TO_COME_TRUE = 3


class LoopOptions(Options):
    # The paper judges a settled network, in which a path may have become true.
    patience: Duration = 1.0
    """How long the AS waits for a false path to come true, beyond three hops' MRAI and delay."""


class Loop(JudgesRoutes, Defence[LoopOptions]):
    """Checks the paths on which the AS finds itself."""

    options_type = LoopOptions

    def __init__(self, own: OwnAs, options: LoopOptions) -> None:
        super().__init__(own, options)
        self._announced: set[tuple[Network, Path]] = set()
        self._suspects: dict[int, tuple[int, Route]] = {}
        self._numbers = count()
        self._wait_s = options.patience + (own.config or 0)

    @staticmethod
    def publish(public: PublicFacts, options: LoopOptions) -> float:
        """How much longer MRAI and the links can make a path take to come true."""
        return HOPS_TO_COME_TRUE * (mrai_hold_s(public.mrai_s) + public.slowest_link_s)

    @property
    def busy(self) -> bool:
        return bool(self._suspects)

    def exporting(self, now: float, neighbour: int, route: Route) -> Actions:
        self._announced.add((route.prefix, route.path))
        return ()

    def _is_false(self, route: Route) -> bool:
        path, asn = route.path, self.own.asn
        claimed = asn in without_poison(path)
        return claimed and (route.prefix, path[path.index(asn) :]) not in self._announced

    def importing(self, now: float, neighbour: int, route: Route) -> Actions:
        if self._is_false(route) and (neighbour, route) not in self._suspects.values():
            self._suspects[number := next(self._numbers)] = neighbour, route
            yield Wake(now + self._wait_s, number)

    def woken(self, now: float, token: object) -> Actions:
        assert isinstance(token, int)
        neighbour, route = self._suspects.pop(token)
        if self._is_false(route):
            at = route.path.index(self.own.asn)
            part = " ".join(map(str, route.path[at:]))
            facts = {"prefix": str(route.prefix), "path": route.path, "heard_from": neighbour}
            about = route.path[at - 1] if at else neighbour
            yield Accuse(
                about, f"a path to {route.prefix} has {part}, which was never announced", facts
            )
