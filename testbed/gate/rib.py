"""The routes that have passed one way through a session, and what was made of them."""

from collections.abc import Callable, Iterator
from enum import Enum

from testbed.bgp import update as codec
from testbed.bgp.messages import SIZE_LIMIT
from testbed.bgp.routes import Route
from testbed.bgp.update import Key, Update, key_of, prefix_of


class Undecided(Enum):
    DEFERRED = "deferred"


Ruling = Route | Undecided | None
"""The route to pass on, the same object if it is untouched; or None to withhold it."""

Judge = Callable[[Route], Ruling]


class Rib:
    """An Adj-RIB-In, or -Out. Its methods return the bytes to pass on."""

    def __init__(
        self,
        judge: Judge | None,
        gone: Callable[[Key], bool] | None = None,  # whether the withdrawal is to wait
        complain: Callable[[str], None] = lambda _: None,
    ) -> None:
        self.asn_size = 4
        self.bgpsec = False
        self.limit = SIZE_LIMIT
        self.packing_limit = SIZE_LIMIT  # routes share a message up to this size
        self.skips_superseded = False  # then routes wait for `judge_batch`
        self._judge, self._gone, self._complain = judge, gone, complain
        self._stored: dict[Key, Update] = {}
        self._batch: list[tuple[bytes, Update]] = []
        self._altered: dict[Key, Ruling] = {}
        self._stale: set[Key] = set()
        self._waiting: set[Key] = set()  # withdrawals that are yet to be passed on

    @property
    def may_defer(self) -> bool:
        return bool(self._judge or self._gone)

    @property
    def holds_back(self) -> bool:
        """Whether some route or withdrawal has not been passed on as it came."""
        return bool(self._altered or self._waiting)

    def update(self, message: bytes) -> bytes:
        update, stored = codec.read_update(message, self.asn_size, False, self.bgpsec), self._stored
        if update.error:  # RFC 7606: "treat-as-withdraw"
            for key in update.announced:
                self._complain(f"withheld {prefix_of(key)}, which had {update.error}")
            update = update._replace(withdrawn=update.withdrawn + update.announced, announced=[])
            message = self._encode(update.withdrawn, [])
        elif update.discarded:
            self._complain(f"discarded {update.discarded}")
            message = self._encode(update.withdrawn, update.routes(self.asn_size))
        if (
            update.withdrawn
            and (gone := [*filter(self._forget, update.withdrawn)]) != update.withdrawn
        ):
            update = update._replace(withdrawn=gone)
            message = self._encode(gone, update.routes(self.asn_size))
        for key in update.announced:
            stored[key] = update
        if self._stale or self._waiting:
            self._stale.difference_update(update.announced)
            self._waiting.difference_update(update.announced)
        if not self._judge or not update.announced:
            return message if update.withdrawn else self.judge_batch() + message
        if self.skips_superseded and not update.withdrawn:
            self._batch.append((message, update))
            return b""
        return self._judge_update(message, update)

    def judged_batch(self) -> Iterator[bytes]:
        """Of the routes that have come since the last call, those that none has superseded."""
        batch, self._batch = self._batch, []
        return (self._judge_update(message, update) for message, update in batch)

    def judge_batch(self) -> bytes:
        return b"".join(self.judged_batch())

    def _judge_update(self, message: bytes, update: Update) -> bytes:
        stored, rejected, passed, untouched = self._stored, [], [], True
        for key, route in zip(update.announced, update.routes(self.asn_size), strict=True):
            ruling = self._judged(key, route) if stored.get(key) is update else Undecided.DEFERRED
            untouched &= ruling is route
            if ruling is None:
                rejected.append(key)  # it replaces the route before it, so that must go too
            elif ruling is not Undecided.DEFERRED:
                passed.append(ruling)
        return message if untouched else self._encode([*update.withdrawn, *rejected], passed)

    def reconsider(self, only: Key | None) -> bytes:
        if not self._judge:
            return b""
        updates = self._stored.values() if only is None else filter(None, [self._stored.get(only)])
        rejected = [
            key for key in sorted(self._waiting) if only in (None, key) and self._forget(key)
        ]
        changed = []
        for update in {id(update): update for update in updates}.values():
            for route in update.routes(self.asn_size, only):
                key = key_of(route.prefix)
                if self._stored.get(key) is not update:
                    continue  # a later UPDATE has replaced or withdrawn it
                before, after = self._altered.get(key, route), self._judged(key, route)
                if after is None and before is not None:
                    rejected.append(key)
                elif isinstance(after, Route) and after != before:
                    changed.append(after)
        return self._encode(rejected, changed)

    def begin_refresh(self, version: int) -> None:
        """RFC 7313: routes that are not sent again before the refresh ends are gone."""
        self._stale |= {key for key in self._stored if key[0] == version}

    def end_refresh(self, version: int) -> bytes:
        stale = sorted(key for key in self._stale if key[0] == version)
        return self._encode([*filter(self._forget, stale)], [])

    def _forget(self, key: Key) -> bool:
        """Whether the withdrawal is to be passed on now."""
        self._altered.pop(key, None)
        self._stale.discard(key)
        known = self._stored.pop(key, None) or key in self._waiting
        self._waiting.discard(key)
        if known and self._gone and self._gone(key):
            self._waiting.add(key)
        return key not in self._waiting

    def _judged(self, key: Key, route: Route) -> Ruling:
        assert self._judge
        ruling = self._judge(route)
        if ruling is not route:
            self._altered[key] = ruling
        elif self._altered:
            self._altered.pop(key, None)
        return ruling

    def _encode(self, withdrawn: list[Key], announced: list[Route]) -> bytes:
        gone = b"".join(codec.withdrawals(withdrawn, self.packing_limit)) if withdrawn else b""
        return gone + b"".join(codec.announcements(announced, self.packing_limit))
