"""Passing entries from neighbour to neighbour, each once (Figure 2, line 3), in batches."""

from collections import Counter
from collections.abc import Callable, Iterator

from testbed.defences import Send
from testbed.defences.next_hop.messages import ENTRY_SIZE, IDENTITY_SIZE, Entry, Kind

MOST_IN_A_MESSAGE = 1500
MOST_REMEMBERED = 200_000

_STOPPED = 256  # above any TTL


class Flood:
    def __init__(self, costs: Counter[str]) -> None:
        self.neighbours: set[int] = set()
        self._costs = costs
        self._inbox: list[bytes] = []
        self._outbox: dict[bytes, bytes] = {}
        # The greatest TTL with which each has come, in two generations.
        self._seen: dict[bytes, int] = {}
        self._seen_before: dict[bytes, int] = {}

    @property
    def busy(self) -> bool:
        return bool(self._inbox or self._outbox)

    def receive(self, payload: bytes) -> None:
        """Raises ValueError."""
        if len(payload) % ENTRY_SIZE:
            raise ValueError(f"a message of {len(payload)} bytes")
        self._inbox.append(payload)

    def start(self, entry: Entry) -> None:
        """An AS puts its own entries in its own queue, which costs them no hop."""
        self._inbox.append(entry._replace(ttl=min(255, entry.ttl + 1)).encode())

    def forget_old(self) -> None:
        self._seen_before, self._seen = self._seen, {}

    def work(self, passes: Callable[[Entry], bool]) -> Iterator[Send]:
        while self._inbox:
            payload = self._inbox.pop()
            for at in range(0, len(payload), ENTRY_SIZE):
                identity, ttl = payload[at : at + IDENTITY_SIZE], payload[at + ENTRY_SIZE - 1]
                known = self._seen.get(identity) or self._seen_before.get(identity, 0)
                if ttl > known:
                    self._take(identity, payload[at : at + ENTRY_SIZE], known, passes)
        entries, self._outbox = list(self._outbox.values()), {}
        queries = sum(entry[0] < Kind.DOUBT for entry in entries)
        self._costs["queries_sent"] += queries * len(self.neighbours)
        self._costs["answers_sent"] += (len(entries) - queries) * len(self.neighbours)
        for at in range(0, len(entries), MOST_IN_A_MESSAGE):
            batch = b"".join(entries[at : at + MOST_IN_A_MESSAGE])
            yield from (Send(neighbour, batch) for neighbour in sorted(self.neighbours))

    def _take(
        self, identity: bytes, data: bytes, known: int, passes: Callable[[Entry], bool]
    ) -> None:
        if len(self._seen) >= MOST_REMEMBERED:
            self.forget_old()
        try:
            entry = None if known else Entry.decode(data)
        except ValueError:
            return
        # One that comes again with more of its TTL left is passed on again, but not judged again.
        if entry and not passes(entry):
            self._seen[identity] = _STOPPED
            return
        self._seen[identity] = ttl = data[-1]
        if ttl > 1:
            self._outbox[identity] = data[:-1] + bytes([ttl - 1])
