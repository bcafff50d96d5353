"""Sending notices of bogus routes where they are likely to be of use, and reflecting (Figure 6)."""

from collections.abc import Callable

from testbed.defences.coism.cover import CoverMatrix, Row
from testbed.defences.coism.messages import Envelope, Topics
from testbed.defences.coism.options import CoismOptions
from testbed.defences.coism.roster import Roster
from testbed.defences.monitor.claims import Verdict

Multicast = Callable[[int, Envelope], None]


class Notifier:
    def __init__(self, asn: int, roster: Roster, options: CoismOptions, send: Multicast) -> None:
        self.reflections = 0
        self._asn, self._roster, self._send = asn, roster, send
        self._scheme, self._max_path = options.scheme, options.max_path
        self._notifies = options.notifies
        self._matrix = CoverMatrix(options.window, options.threshold)
        self._rows: dict[tuple[int, int], Row] = {}  # by origin and ID

    def issue(
        self, now: float, envelope: Envelope, topics: Topics, asker: int | None = None
    ) -> None:
        """An AS that has asked about the route has the answer, and needs no notice."""
        roster = self._roster
        own = roster.bit[self._asn]
        knowing = own | (roster.bit[asker] if asker else 0)
        targets = roster.everyone & ~knowing
        if envelope.message.result is Verdict.TRUE:  # a retraction must reach all, in any scheme
            self._forget(envelope)
        elif self._scheme == "irv" or not self._notifies:
            return
        elif self._scheme == "coism":
            targets = self._matrix.likely(targets, self._matrix.related(now, topics))
            self._keep(Row(envelope, topics, now, targets | knowing, knowing), own)
        self._send(targets, envelope._replace(told=targets | knowing))

    def reissue(self, now: float, number: int) -> None:
        """To the monitors that were passed over, and that later acknowledgements make likely."""
        if row := self._rows.get((self._asn, number)):
            related = self._matrix.related(now, row.topics)
            targets = self._matrix.likely(self._roster.everyone & ~row.told, related)
            row.told |= targets
            if targets:
                self._send(targets, row.envelope._replace(told=row.told))

    def acknowledged(self, origin: int, number: int, valid: int, invalid: int = 0) -> None:
        """A monitor that asks about the route of a notice has shown that to be valid too."""
        if row := self._rows.get((origin, number)):
            row.told |= valid | invalid
            row.valid |= valid
            row.invalid = (row.invalid | invalid) & ~row.valid

    def hear(self, now: float, envelope: Envelope, topics: Topics, valid: bool) -> None:
        """Of a notice that is new to this monitor."""
        if self._scheme != "coism":
            return
        if envelope.message.result is Verdict.TRUE:
            self._forget(envelope)
            return
        origin = self._roster.bit[envelope.message.origin]
        reflecting = valid and self._matrix.has_gaps(topics, origin, envelope.told)
        self._keep(row := Row(envelope, topics, now, envelope.told, origin), origin)
        if reflecting:
            self._exchange(now, row)

    def proved_valid(self, now: float, origin: int, number: int) -> None:
        """The route of a notice has come after it."""
        if row := self._rows.get((origin, number)):
            self._exchange(now, row)

    def _exchange(self, now: float, row: Row) -> None:
        """Its origin gets the related notices, and their origins get this one."""
        bit, related = self._roster.bit, self._matrix.related(now, row.topics)
        likely = self._matrix.likely(self._roster.everyone, related)
        for other in related:
            self._reflect(other, bit[row.envelope.message.origin] & likely)
            self._reflect(row, bit[other.envelope.message.origin] & likely)

    def _reflect(self, row: Row, to: int) -> None:
        message, bit = row.envelope.message, self._roster.bit
        path = message.path if message.origin == self._asn else (*message.path, self._asn)
        to &= ~row.told & ~sum(bit.get(asn, 0) for asn in set(path))
        if to and len(path) <= self._max_path:
            row.told |= to
            self.reflections += 1
            self._send(
                to, row.envelope._replace(message=message._replace(path=path), told=row.told)
            )

    def _keep(self, row: Row, origin: int) -> None:
        self._rows[row.envelope.message.origin, row.envelope.message.id] = row
        self._matrix.add(row, origin)

    def _forget(self, retraction: Envelope) -> None:
        origin, route = retraction.message.origin, retraction.message.route
        for key, row in list(self._rows.items()):
            if key[0] == origin and row.envelope.message.route == route:
                self._matrix.remove(self._rows.pop(key))
