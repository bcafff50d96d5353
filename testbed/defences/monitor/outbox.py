"""Where the parts of an agent leave what they want done."""

import random
from collections import Counter
from collections.abc import Callable, Iterable

from testbed.defences import Action, Post, Wake
from testbed.defences.base.fields import batches, join_fields

GATHERING_S = 0.002
SLOW_BY = 3  # in units of patience


class Outbox:
    def __init__(self, manner: str, patience_s: float, transit_s: float, seed: str) -> None:
        self.now = 0.0
        self.patience_s = patience_s
        self.random = random.Random(seed)
        self.costs: Counter[str] = Counter()
        self.add_mac: Callable[[int, bytes], bytes] = lambda _, payload: payload
        self._manner, self._transit_s = manner, transit_s
        self._under_way = 0
        self._actions: list[Action] = []
        self._unsent: dict[int, list[bytes]] = {}

    @property
    def busy(self) -> bool:
        return bool(self._unsent or self._under_way)

    def do(self, action: Action) -> None:
        self._actions.append(action)

    def after(self, seconds: float, callback: Callable[[], None]) -> None:
        self._actions.append(Wake(self.now + max(0.0, seconds), callback))

    def post(self, to: int, entry: bytes, carried: Iterable[bytes] = ()) -> None:
        """Entries for one agent travel together. Those that one `carried` count as a part of it."""
        if self._manner == "silent":
            return
        if not self._unsent:
            slow = self._manner == "slow"
            self.after(SLOW_BY * self.patience_s if slow else GATHERING_S, self._flush)
        self._unsent.setdefault(to, []).extend((*carried, entry))
        self.costs["messages"] += 1

    def _flush(self) -> None:
        unsent, self._unsent = self._unsent, {}
        for to, entries in unsent.items():
            for batch in batches(entries):
                payload = self.add_mac(to, join_fields(batch))
                if self._manner == "garbage":
                    payload = self.random.randbytes(len(payload))
                self.costs["bytes"] += len(payload)
                self.do(Post(to, payload))
        if self._transit_s:
            self._under_way += 1
            self.after(self._transit_s, self._arrived)

    def _arrived(self) -> None:
        self._under_way -= 1

    def clear(self) -> list[Action]:
        actions, self._actions = self._actions, []
        return actions
