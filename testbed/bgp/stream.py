"""The BGP messages in sniffed TCP segments."""

from testbed.bgp.messages import MARKER, Framer, Malformed

_SEQUENCE_SPACE = 1 << 32


class SniffedStream:
    """One direction of a connection: orders its segments and gives each message once.

    Without `first_sequence` it joins the stream at the next segment that begins a message.
    """

    def __init__(self, first_sequence: int | None = None) -> None:
        self._next = first_sequence
        self._early: dict[int, bytes] = {}
        self._framer = Framer()

    def feed(self, sequence: int, payload: bytes) -> list[bytes]:
        if self._next is None:
            if not payload.startswith(MARKER):
                return []
            self._next = sequence
        if len(payload) > len(self._early.get(sequence, b"")):
            self._early[sequence] = payload
        messages: list[bytes] = []
        while due := [start for start in self._early if self._behind(start) < _SEQUENCE_SPACE // 2]:
            fresh = self._early.pop(due[0])[self._behind(due[0]) :]
            self._next += len(fresh)
            try:
                messages += self._framer.feed(fresh)
            except Malformed:
                self._next, self._early, self._framer = None, {}, Framer()
                break
        return messages

    def _behind(self, sequence: int) -> int:
        return ((self._next or 0) - sequence) % _SEQUENCE_SPACE
