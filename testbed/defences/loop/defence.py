"""An AS that finds itself on a path checks that it did announce that part (Definition 3)."""

from itertools import count

from testbed.addresses import Network
from testbed.defences.actions import Accuse, Actions, Wake
from testbed.defences.charter import Charter, Founders, mrai_hold_s
from testbed.defences.interface import Defence, Options, OwnAs
from testbed.values import Duration
from testbed.wire.routes import Route

Path = tuple[int, ...]

HOPS_TO_COME_TRUE = 3


class LoopOptions(Options):
    # The paper judges a settled network, in which a path may have become true.
    patience: Duration = 1.0


class _Slowness(Charter):
    """Hands each AS how much longer MRAI and the links can make a path take to come true."""

    def __init__(self, founders: Founders) -> None:
        self._founders = founders

    def kits(self) -> dict[int, float]:
        founders = self._founders
        hop_s = mrai_hold_s(founders.mrai_s) + founders.slowest_link_s
        return dict.fromkeys(founders.ases, HOPS_TO_COME_TRUE * hop_s)


class Loop(Defence[LoopOptions]):
    """Checks the paths on which the AS finds itself."""

    options_type = LoopOptions

    def __init__(self, own: OwnAs, options: LoopOptions) -> None:
        super().__init__(own, options)
        self._announced: set[tuple[Network, Path]] = set()
        self._suspects: dict[int, tuple[int, Route]] = {}
        self._numbers = count()
        self._wait_s = options.patience + (own.kit if isinstance(own.kit, float) else 0)

    @classmethod
    def found(cls, founders: Founders, options: LoopOptions) -> Charter:
        return _Slowness(founders)

    @property
    def busy(self) -> bool:
        return bool(self._suspects)

    def exporting(self, now: float, neighbour: int, route: Route) -> Actions:
        self._announced.add((route.prefix, route.path))
        return ()

    def _is_false(self, route: Route) -> bool:
        path, asn = route.path, self.own.asn
        return asn in path and (route.prefix, path[path.index(asn) :]) not in self._announced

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
