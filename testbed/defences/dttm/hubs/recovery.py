"""Replacing a hub that has failed (section 5.2).

A neighbour that loses its session with a hub asks the hub's backups in turn. A backup stands in
only once it has lost the hub too, so the failure of one link changes nobody's role. A request
that is not answered in time still stands. So however late answers come, all neighbours end up with
the best backup that lives.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

from testbed.defences import Actions, Dial, Note, Relate, Role, Send, Wake
from testbed.defences.dttm.config import Config
from testbed.defences.dttm.hubs.rings import Entry
from testbed.defences.dttm.messages import Verb, write

RETURN_HOPS = 4  # over which a hub's routes may have to come, each with its MRAI


@dataclass(eq=False)
class _Search:
    table: Sequence[Entry]  # the best first
    untried: list[Entry]
    backup: Entry | None = None
    answer: Verb | None = None
    passed_over: list[int] = field(default_factory=list)

    def is_asking(self, neighbour: int) -> bool:
        return neighbour in self.passed_over or bool(self.backup and self.backup.asn == neighbour)

    def awaits(self, neighbour: int, answer: Verb) -> bool:
        return bool(self.backup and self.backup.asn == neighbour and self.answer is not answer)


def _say(neighbour: int, verb: Verb, hub: int) -> Send:
    return Send(neighbour, write(verb, [hub.to_bytes(4)]))


class Recovery:
    def __init__(self, asn: int, config: Config, patience_s: float) -> None:
        self._asn, self._config, self._patience_s = asn, config, patience_s
        self.used: set[int] = set()  # the neighbours with which a route has ever passed
        self._up: dict[int, float] = {}  # and since when
        self._returning: dict[int, float] = {}  # hubs that are back, and since when
        self._searches: dict[int, _Search] = {}
        self._askers: dict[int, set[int]] = {hub: set() for hub in config.lower_tables}
        self._replaced: set[int] = set()  # the hubs for which this AS stands in
        self._dialled: set[int] = set()
        self._roles: dict[int, Role] = {}

    @property
    def busy(self) -> bool:
        asking = (search.backup and not search.answer for search in self._searches.values())
        return bool(self._returning) or any(asking)

    def connected(self, now: float, neighbour: int) -> Actions:
        self._up[neighbour] = now
        if neighbour in self._searches or neighbour in self._replaced:
            # The backup stays until the hub has had time to send its routes.
            self._returning[neighbour] = now
            wait_s = self._patience_s + RETURN_HOPS * self._config.hold_s
            yield Wake(now + wait_s, partial(self._hand_back, neighbour, now))
        for hub, search in self._searches.items():
            if search.is_asking(neighbour):
                yield _say(neighbour, Verb.STAND_IN, hub)
        yield from self._adjust()

    def disconnected(self, now: float, neighbour: int) -> Actions:
        if neighbour not in self._up:
            return
        # A bgpd that has only just started can hang up once, which is no failure.
        failed = now - self._up.pop(neighbour) > self._patience_s or neighbour in self.used
        self._returning.pop(neighbour, None)
        for askers in self._askers.values():
            askers.discard(neighbour)
        for hub, search in self._searches.items():
            if search.backup and search.backup.asn == neighbour:
                # A spare also hangs up when both ends dial at once, so only time shows it dead.
                if neighbour in self._config.spares:
                    if not search.answer:
                        continue
                    search.untried.insert(0, search.backup)
                    search.backup = None
                yield from self._next(now, hub, search)
        if failed and neighbour in self._config.higher_tables and neighbour not in self._searches:
            yield Note("noticed", {"hub": neighbour})
            yield from self._search(now, neighbour)
        yield from self._stand_in(neighbour, self._askers.get(neighbour, set()))
        yield from self._adjust()

    def hear(self, neighbour: int, verb: Verb, hub: int) -> Actions:
        """Raises ValueError for what no honest AS would send."""
        if verb in (Verb.STAND_IN, Verb.RELEASE):
            if all(entry.asn != neighbour for entry in self._config.lower_tables.get(hub, ())):
                raise ValueError(f"a {verb.name} message from outside the ring of AS {hub}")
            if verb is Verb.RELEASE:
                self._askers[hub].discard(neighbour)
            else:
                self._askers[hub].add(neighbour)
                if hub in self._up:
                    yield _say(neighbour, Verb.HUB_LIVES, hub)
                else:
                    yield from self._stand_in(hub, {neighbour})
        elif verb not in (Verb.HUB_LIVES, Verb.STANDING_IN):
            raise ValueError(f"a {verb.name} message out of place")
        elif search := self._searches.get(hub):
            if neighbour in search.passed_over:
                yield from self._go_back(hub, search, neighbour)
            if search.awaits(neighbour, verb):
                yield self._answered(hub, search, verb)
        yield from self._adjust()

    def _stand_in(self, hub: int, askers: set[int]) -> Actions:
        for asker in sorted(askers):
            self._replaced.add(hub)
            yield _say(asker, Verb.STANDING_IN, hub)
            if (search := self._searches.get(hub)) and search.awaits(self._asn, Verb.STANDING_IN):
                yield self._answered(hub, search, Verb.STANDING_IN)

    def _search(self, now: float, hub: int) -> Actions:
        table = self._config.higher_tables[hub]
        self._searches[hub] = search = _Search(table, list(table))
        return self._next(now, hub, search)

    def _go_back(self, hub: int, search: _Search, late: int) -> Actions:
        """To a backup that has answered after all. Those that rank below it are released."""
        at = [entry.asn for entry in search.table].index(late)
        yield from self._release(hub, search, search.table[at + 1 :])
        search.backup, search.answer = search.table[at], None
        search.untried = list(search.table[at + 1 :])
        search.passed_over = [entry.asn for entry in search.table[:at]]

    def _release(self, hub: int, search: _Search, backups: Sequence[Entry]) -> Actions:
        return [_say(each.asn, Verb.RELEASE, hub) for each in backups if search.is_asking(each.asn)]

    def _next(self, now: float, hub: int, search: _Search) -> Actions:
        search.answer = None
        while True:
            if search.backup:
                search.passed_over.append(search.backup.asn)
            search.backup = backup = search.untried.pop(0) if search.untried else None
            if not backup:
                yield Note("stranded", {"hub": hub, "passed_over": list(search.passed_over)})
                return
            if backup.asn == self._asn:
                # It too needs a second AS's word that the hub is down, and not only its own link.
                sure = hub in self._replaced
                yield self._answered(hub, search, Verb.STANDING_IN if sure else Verb.HUB_LIVES)
                return
            if backup.asn in self._up or backup.asn in self._config.spares:
                yield _say(backup.asn, Verb.STAND_IN, hub)
                yield Wake(now + self._patience_s, partial(self._timed_out, hub, search, backup))
                return

    def _answered(self, hub: int, search: _Search, verb: Verb) -> Note:
        assert search.backup
        search.answer = verb
        facts = {"backup": search.backup.asn, "role": search.backup.role}
        return Note(
            "switched" if verb is Verb.STANDING_IN else "declined",
            {"hub": hub, **facts, "passed_over": list(search.passed_over)},
        )

    def _timed_out(self, hub: int, search: _Search, backup: Entry, now: float) -> Actions:
        if self._searches.get(hub) is search and search.backup is backup and not search.answer:
            yield from self._next(now, hub, search)
            yield from self._adjust()

    def _hand_back(self, hub: int, since: float, now: float) -> Actions:
        if self._returning.get(hub) != since:
            return
        del self._returning[hub]
        self._replaced.discard(hub)
        if search := self._searches.pop(hub, None):
            yield from self._release(hub, search, search.table)
            yield Note("returned", {"hub": hub})
        yield from self._adjust()

    def _partners(self) -> Iterator[tuple[int, Entry, bool]]:
        """Each hub, a partner against its failure, and whether the two have agreed."""
        for hub, search in self._searches.items():
            for entry in (entry for entry in search.table if search.is_asking(entry.asn)):
                yield hub, entry, entry is search.backup and search.answer is Verb.STANDING_IN
        for hub in self._replaced:
            # Calling on all of them saves time for those that have yet to notice.
            for entry in self._config.lower_tables[hub]:
                yield hub, entry, entry.asn in self._askers[hub]

    def _adjust(self) -> Actions:
        # Where two hubs have failed, both ends of a link must settle on the same role.
        partners = sorted(self._partners(), key=lambda partner: partner[0])
        dialled = {entry.asn for _, entry, _ in partners} & self._config.spares
        roles = {entry.asn: entry.role for _, entry, agreed in partners if agreed and entry.role}
        for asn in sorted(roles.keys() | self._roles.keys()):
            if roles.get(asn) != self._roles.get(asn):
                yield Relate(asn, roles.get(asn))
        yield from (Dial(asn, asn in dialled) for asn in sorted(dialled ^ self._dialled))
        self._dialled, self._roles = dialled, roles
