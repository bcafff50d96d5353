"""One AS's gate: it runs the AS's defences on its BGP connections, and does what they ask."""

import traceback
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, Protocol

from testbed.bgp import messages
from testbed.bgp.capabilities import read_open, with_capabilities
from testbed.bgp.marks import BLACKHOLED, DEMOTED, PREFERRED
from testbed.bgp.messages import HEADER_SIZE, Kind, Malformed, notification
from testbed.bgp.relationships import Role
from testbed.bgp.routes import Route
from testbed.bgp.sites import asn_of, same_as
from testbed.bgp.update import Key, fits, key_of, prefix_of
from testbed.defences import Defence
from testbed.defences.base import actions as do
from testbed.defences.base.delays import Delays
from testbed.defences.base.parts import PARTS, ChangesRoles, JudgesRoutes, Talks, handles
from testbed.defences.base.records import Alarm, BaseRecord, Fault, Filtered, Noted, Refusal, Tested
from testbed.gate.messages import read_talk, talk
from testbed.gate.processor import Processor
from testbed.gate.rib import Rib, Ruling, Undecided
from testbed.gate.session import Session, Stream

MOST_HELD = 16
_EMPTY_FRAME = {4: 42, 6: 62}  # of UDP, by IP version

_TALK, _UPDATE = int(Kind.TALK), int(Kind.UPDATE)
_OF_THE_SESSION = Kind.OPEN, Kind.KEEPALIVE, Kind.NOTIFICATION
_HOOKS = ("importing", "withdrawn", "opened"), ("exporting", "retracted", "opening")


class GateIo(Protocol):
    """What a gate acts through. None of these may call back into the gate before it returns."""

    def now(self) -> float: ...
    def to_wire(self, neighbour: int, data: bytes) -> None: ...
    def to_router(self, neighbour: int, data: bytes) -> None: ...
    def open_router(self, neighbour: int) -> None: ...
    def close(self, neighbour: int) -> None: ...
    def call_at(self, when: float, callback: Callable[[], None]) -> None: ...
    def send_train(self, defence: str, train: do.SendTrain) -> None: ...
    def send_flow(self, defence: str, flow: do.SendFlow) -> None: ...
    def post(self, defence: str, post: do.Post) -> None: ...
    def emit(self, packets: do.Emit) -> None: ...
    def dial(self, neighbour: int, wanted: bool) -> None: ...
    def relate(self, defence: str, neighbour: int, role: Role | None) -> None: ...
    def record(self, record: BaseRecord) -> None: ...


class Gate:
    def __init__(self, asn: int, defences: Mapping[str, Defence[Any]], io: GateIo) -> None:
        self.asn = asn
        self.refused: set[int] = set()
        self._defences, self._io = defences, io
        self._sessions: dict[int, Session] = {}
        self._processor = Processor(io.now, io.call_at)
        self._delays: dict[str, Delays] = {
            name: getattr(defence.options, "delays", Delays())
            for name, defence in defences.items()
            if defence.signs or isinstance(getattr(defence.options, "delays", None), Delays)
        }
        self._later: deque[Callable[[], object]] = deque()
        self._reconsidered: dict[do.Reconsider, None] = {}
        # The defences that can change routes, and do not say for themselves when they are `busy`.
        self._awaited = {
            name
            for name, defence in defences.items()
            if isinstance(defence, JudgesRoutes | Talks | ChangesRoles)
            and type(defence).busy is Defence.busy
        }
        self._timers: Counter[bool] = Counter()  # theirs that are pending, by whether they repeat
        self._tests: dict[str, Counter[str]] = {}
        self._hooked = {
            hook: [name for name, defence in defences.items() if handles(type(defence), hook)]
            for hook in (*PARTS, "told")
        }
        self._judged = {hook for hook in ("importing", "exporting") if self._hooked[hook]}
        if self._hooked["seen"]:
            self._judged.add("importing")

    @property
    def busy(self) -> bool:
        """A timer that only repeats is not waited for, unless a route may be waiting for it."""
        ribs = (its.rib for each in self._sessions.values() for its in (each.inward, each.outward))
        polls = self._timers[True] and any(rib.holds_back for rib in ribs)
        waits = self._timers[False] or polls or self._processor.busy
        return bool(waits) or any(d.busy for d in self._defences.values())

    def tell(self, method: str, *arguments: object, only: str | None = None) -> None:
        """An event that is not of a BGP connection, for one defence or for all."""
        while method == "reporting" and self._tests:
            name, sent = self._tests.popitem()
            self._io.record(Tested(**self._by(name), packets=sent["packets"], size=sent["size"]))
        for name in self._defences:
            if only in (None, name):
                self._ask(name, method, *arguments)
                self._catch_up()

    def connected(self, neighbour: int, theirs: Collection[str] = ()) -> None:
        """`theirs`: the defences in the neighbour's gate. Only those are sent messages."""
        border = not same_as(neighbour, self.asn)  # between two sites no defence is asked
        judged, hooked = (self._judged, self._hooked) if border else (set(), defaultdict(list))
        inward, outward = (
            Stream(
                Rib(
                    partial(self._judge, neighbour, passing) if passing in judged else None,
                    partial(self._gone, neighbour, going) if hooked[going] else None,
                    partial(self._fault, None, neighbour),
                ),
                on_open=partial(self._open, neighbour, opening) if hooked[opening] else None,
            )
            for passing, going, opening in _HOOKS
        )
        judges = (self._defences[n] for hook in ("seen", *self._judged) for n in self._hooked[hook])
        skips = all(getattr(each, "skips_superseded", False) for each in judges)
        inward.rib.skips_superseded = outward.rib.skips_superseded = skips
        session = Session(neighbour, inward, outward, {*self._defences}, theirs)
        self._sessions[neighbour] = session
        with self._handling(session):
            for name in self._defences:
                if name in self._hooked["connected"]:
                    self._ask(name, "connected", neighbour, name in theirs, session=session)
                else:
                    self._obey(name, do.Admit(neighbour))

    def disconnected(self, neighbour: int) -> None:
        if self._sessions.pop(neighbour, None):
            self.tell("disconnected", neighbour)

    def from_wire(self, neighbour: int, data: bytes) -> None:
        if session := self._sessions.get(neighbour):
            with self._handling(session):
                self._relay(session, session.inward.framer.feed(data), outward=False)

    def from_router(self, neighbour: int, data: bytes) -> None:
        """The first call shows that the router has taken the connection."""
        if session := self._sessions.get(neighbour):
            with self._handling(session):
                self._relay(session, session.outward.framer.feed(data), outward=True)
                if not session.relaying:
                    session.relaying = True
                    self._relay(session, session.held, outward=False)

    def _relay(self, session: Session, received: Iterable[bytes], outward: bool) -> None:
        """Routes wait for the processor. What keeps up the session does not."""
        ends = session.inward, session.outward
        stream, opposite, at_once = ends[outward], ends[not outward], list[bytes]()

        def pass_on(parts: Iterable[bytes]) -> None:
            for data in filter(None, parts):
                if self._processor.busy:
                    self._write_when_done(session, outward, data)
                else:
                    at_once.append(data)

        try:
            for message in received:
                if (kind := message[HEADER_SIZE - 1]) != _UPDATE:
                    pass_on(stream.rib.judged_batch())
                if kind == _TALK and not outward:
                    self._hear(session, *read_talk(message))
                elif not (outward or session.relaying):
                    self._hold(session, message)
                elif kind in _OF_THE_SESSION:
                    at_once.append(stream.relay(message, opposite))
                else:
                    pass_on([stream.relay(message, opposite)])
        finally:
            pass_on(stream.rib.judged_batch())
            self._write(session, outward, b"".join(at_once))

    def _write(self, session: Session, outward: bool, data: bytes) -> None:
        if data and self._sessions.get(session.neighbour) is session:
            (self._io.to_wire if outward else self._io.to_router)(session.neighbour, data)

    def _write_when_done(self, session: Session, outward: bool, data: bytes) -> None:
        self._processor.when_done(partial(self._write, session, outward, data))

    @contextmanager
    def _handling(self, session: Session) -> Iterator[None]:
        try:
            yield
        except Malformed as error:
            self._fault(None, session.neighbour, f"ended the session on {error}")
            self._end(session, error.code, error.data)
        self._catch_up()

    def _catch_up(self) -> None:
        """What must not come between the messages of a batch is done after it."""
        while self._later:
            self._later.popleft()()

    def _hold(self, session: Session, message: bytes) -> None:
        session.held.append(message)
        if len(session.held) > MOST_HELD:
            raise Malformed("messages before the session was open", messages.OUT_OF_TURN)

    def _hear(self, session: Session, name: str, payload: bytes) -> None:
        if not (name in self._defences and name in session.theirs):
            raise messages.bad_type(_TALK, f"a message for {name!r}, which is not shared")
        self._ask(name, "heard", session.neighbour, payload, session=session)

    def _end(self, session: Session, code: tuple[int, int], data: bytes = b"") -> None:
        if self._sessions.get(session.neighbour) is session:
            self._io.to_wire(session.neighbour, notification(code, data))
            self._io.close(session.neighbour)
            self.disconnected(session.neighbour)

    def _ask(
        self, name: str, hook: str, *arguments: object, session: Session | None = None
    ) -> list[do.Action] | None:
        """Call a defence and obey it. Returns what it said of a route, or None if it raised."""
        try:
            method = getattr(self._defences[name], hook, None)
            now, worked_s = self._io.now(), self._worked_s(name)
            asked = list(method(now, *arguments)) if method else []
            if (more_s := self._worked_s(name) - worked_s) > 0:
                self._processor.charge(now, more_s)
            verdicts = []
            for action in asked:
                if isinstance(action, do.Wake):
                    self._set(name, action, now, (hook, arguments) == ("woken", (action.token,)))
                elif not self._obey(name, action):
                    verdicts.append(action)
            return verdicts
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            where = f"{place.filename.rpartition('/')[2]}:{place.lineno}"
            neighbour = arguments[0] if arguments and type(arguments[0]) is int else None
            self._fault(name, neighbour, f"{hook} raised {error!r} at {where}")
            if session:
                session.awaited.add(name)
                self._later.append(partial(self._end, session, messages.CEASE))
            return None

    def _worked_s(self, name: str) -> float:
        if not (delays := self._delays.get(name)):
            return 0.0
        counts = self._defences[name].counts
        return counts["signatures"] * delays.sign + counts["verifications"] * delays.verify

    def _set(self, name: str, timer: do.Wake, now: float, repeats: bool) -> None:
        if not timer.at >= now:
            raise ValueError(
                f"Wake({timer.at:g}) is in the past, since now is {now:g}; "
                f"for a delay, write Wake(now + {timer.at:g})"
            )

        def fire() -> None:
            self._timers[repeats] -= name in self._awaited
            self.tell("woken", timer.token, only=name)

        self._timers[repeats] += name in self._awaited
        self._io.call_at(timer.at, fire)

    def _obey(self, name: str, action: do.Action) -> bool:
        io = self._io
        match action:
            case do.Rewrite() | do.Defer() | do.Reject() | do.Prefer():  # first, for speed
                return False
            case do.Send(neighbour, payload):
                session = self._sessions.get(neighbour)
                if session and name in session.theirs:
                    self._write_when_done(session, True, talk(name, payload))
            case do.Post():
                self._processor.when_done(partial(io.post, name, action))
            case do.Dial(neighbour, wanted):
                self._later.append(partial(io.dial, neighbour, wanted))
            case do.Relate(neighbour, role):
                for defence in self._defences.values():
                    defence.own.given_roles[neighbour] = role
                io.relate(name, neighbour, role)
            case do.Admit(neighbour):
                if (session := self._sessions.get(neighbour)) and name in session.awaited:
                    session.awaited.remove(name)
                    if not session.awaited:
                        self.refused.discard(neighbour)
                        io.open_router(neighbour)
            case do.Refuse(neighbour, reason):
                if session := self._sessions.get(neighbour):
                    self.refused.add(neighbour)
                    io.record(Refusal(**self._by(name), neighbour=neighbour, reason=reason))
                    self._later.append(partial(self._end, session, messages.REJECTED))
            case do.Reconsider():
                if not self._reconsidered:
                    self._later.append(self._reconsider)
                self._reconsidered[action] = None
            case do.Share(fact):
                others = (other for other in self._hooked["told"] if other != name)
                self._later.extend(partial(self._ask, other, "told", fact) for other in others)
            case do.SendTrain():
                io.send_train(name, action)
                self._count(name, [packet.size for packet in action.packets])
            case do.SendFlow():
                io.send_flow(name, action)
                self._count(name, action.sizes)
            case do.Emit():
                io.emit(action)
                self._count(name, [_EMPTY_FRAME[action.to.version]] * action.count)
            case do.Accuse(about, reason, evidence):
                alarm = Alarm(
                    **self._by(name), about=asn_of(about), reason=reason, evidence=dict(evidence)
                )
                self._processor.when_done(
                    lambda: io.record(alarm.model_copy(update={"t": io.now()}))
                )
            case do.Note(subject, facts):
                io.record(Noted(**self._by(name), subject=subject, facts=dict(facts)))
            case do.Increment(key):
                self._defences[name].counts[key] += 1
            case _:
                return False
        return True

    def _count(self, name: str, sizes: Sequence[int]) -> None:
        self._tests.setdefault(name, Counter()).update(packets=len(sizes), size=sum(sizes))

    def _judge(self, neighbour: int, hook: str, route: Route) -> Ruling:
        given, importing = route, hook == "importing"
        for name in self._hooked["seen"] if importing else ():
            if self._ask(name, "seen", neighbour, route) is None:
                return None
        # The first defence is nearest to the wire, in both directions.
        for name in self._hooked[hook][:: 1 if importing else -1]:
            if (verdicts := self._ask(name, hook, neighbour, route)) is None:
                return None
            for verdict in verdicts:
                match verdict:
                    case do.Reject(reason):
                        self._filtered(
                            name, neighbour, route, "rejected" if importing else "withheld", reason
                        )
                        return None
                    case do.Defer():
                        return Undecided.DEFERRED
                    case do.Demote(reason) if importing:
                        self._filtered(name, neighbour, route, "demoted", reason)
                        route = route.with_community(*DEMOTED)
                    case do.Prefer(rank) if importing:
                        route = route.with_community(*PREFERRED[rank])
                    case do.Blackhole(reason, announced) if importing:
                        self._filtered(name, neighbour, route, "blackholed", reason)
                        route = route.with_community(*BLACKHOLED[announced])
                    case do.Rewrite(Route(given.prefix) as rewritten):
                        route = rewritten
                    case _:
                        self._fault(name, neighbour, f"{hook} cannot answer {verdict!r}")
                        return None
        session = self._sessions[neighbour]
        stream = session.inward if importing else session.outward
        if route is not given and not fits(route, stream.rib.limit):
            self._fault(None, neighbour, f"withheld {route.prefix}, too large for a message")
            return None
        return route

    def _gone(self, neighbour: int, hook: str, key: Key) -> bool:
        """Whether the withdrawal is deferred."""
        retracted = hook == "retracted"
        for name in self._hooked[hook][:: -1 if retracted else 1]:
            if do.Defer() in (self._ask(name, hook, neighbour, prefix_of(key)) or ()) and retracted:
                return True
        return False

    def _open(self, neighbour: int, hook: str, message: bytes) -> bytes:
        capabilities, session = read_open(message), self._sessions.get(neighbour)
        said = (
            self._ask(n, hook, neighbour, capabilities, session=session) for n in self._hooked[hook]
        )
        offers = [(o.code, o.value) for each in said for o in each or () if isinstance(o, do.Offer)]
        return with_capabilities(message, offers) if offers and hook == "opening" else message

    def _reconsider(self) -> None:
        """All that changes for one connection is written at once."""
        asked, self._reconsidered = self._reconsidered, {}
        changes: dict[tuple[int, bool], list[bytes]] = {}
        for what in asked:
            key = key_of(what.prefix) if what.prefix else None
            for neighbour in list(self._sessions) if what.neighbour is None else [what.neighbour]:
                if session := self._sessions.get(neighbour):
                    rib = (session.outward if what.exports else session.inward).rib
                    changes.setdefault((neighbour, what.exports), []).append(rib.reconsider(key))
        for (neighbour, exports), parts in changes.items():
            if data := b"".join(parts):
                self._write_when_done(self._sessions[neighbour], exports, data)

    def _by(self, defence: str | None) -> dict[str, Any]:
        return {"t": self._io.now(), "asn": self.asn, "defence": defence}

    def _fault(self, defence: str | None, neighbour: int | None, message: str) -> None:
        self._io.record(Fault(**self._by(defence), neighbour=neighbour, message=message))

    def _filtered(self, name: str, neighbour: int, route: Route, verdict: Any, reason: str) -> None:
        facts = {"neighbour": neighbour, "prefix": str(route.prefix), "path": route.path}
        self._io.record(Filtered(**self._by(name), **facts, verdict=verdict, reason=reason))
