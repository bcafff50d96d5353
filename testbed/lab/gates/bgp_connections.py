"""A gate's TCP connections for one neighbour: over the wire, and to the AS's own bgpd."""

import asyncio
import socket
from collections.abc import Callable
from functools import partial

from testbed.bgp.messages import notification
from testbed.bgp.ports import BGP_PORT, ROUTER_PORT
from testbed.gate.gate import Gate
from testbed.lab.clock import lab_time
from testbed.lab.gates.agenda import Agenda
from testbed.lab.gates.priority import BgpLast
from testbed.lab.gates.protocol import Attachment
from testbed.lab.system import syscalls

ROUTER_RETRY_S = 0.05
FIRST_PAUSE_S, LONGEST_PAUSE_S, PAUSE_WHEN_REFUSED_S = 0.1, 4.0, 30.0
NEXT_WORD_WAIT = 15  # in units of the link's retry time, which is over two round trips

_IP_TRANSPARENT = 19
# What bgpd sends in place of its OPEN until zebra has told it that the interface is up.
_NOT_READY = notification((5, 0))


class _End(asyncio.Protocol):
    """One TCP connection."""

    port = BGP_PORT

    def __init__(
        self,
        made: Callable[["_End"], None],
        deliver: Callable[[bytes], None],
        agenda: Agenda,
        neighbour: int,
    ) -> None:
        self.transport: asyncio.Transport
        self.other: _End | None = None
        self.last_heard = 0.0
        self.spoke, self.lost = asyncio.Event(), asyncio.Event()
        self._made, self._deliver = made, deliver
        self._agenda, self._neighbour = agenda, neighbour
        self._unread = bytearray()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self.transport = transport
        self._descriptor = transport.get_extra_info("socket").fileno()
        BgpLast.connections.add(self._descriptor)
        self._made(self)

    def data_received(self, data: bytes) -> None:
        self.last_heard = lab_time.now()
        self.spoke.set()
        is_first = not self._unread
        self._unread += data
        if is_first:
            self._agenda.arrived(self._neighbour, self.port, self._take)

    def _take(self) -> None:
        data, self._unread = bytes(self._unread), bytearray()
        if data:
            self._deliver(data)

    def close(self) -> None:
        self._unread.clear()
        self.transport.close()

    def eof_received(self) -> None:
        self._take()

    def connection_lost(self, exc: Exception | None) -> None:
        BgpLast.connections.discard(self._descriptor)
        self.lost.set()

    def pause_writing(self) -> None:
        if self.other:
            self.other.transport.pause_reading()

    def resume_writing(self) -> None:
        if self.other:
            self.other.transport.resume_reading()

    def abort(self) -> None:
        # asyncio raises on aborting a transport that closed by draining its buffer.
        if not self.lost.is_set():
            self.transport.abort()

    def write(self, data: bytes) -> None:
        if data and not self.transport.is_closing():
            self.transport.write(data)


class _RouterEnd(_End):
    port = ROUTER_PORT

    def data_received(self, data: bytes) -> None:
        # A delayed acknowledgement would keep the kernel's time.
        sock = self.transport.get_extra_info("socket")
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
        if self.spoke.is_set() or data != _NOT_READY:
            super().data_received(data)


async def _first(*events: asyncio.Event, timeout: float | None = None) -> bool:
    """Whether any of them came in time."""
    waits = [asyncio.ensure_future(event.wait()) for event in events]
    try:
        done, _ = await asyncio.wait(waits, timeout=timeout, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for wait in waits:
            wait.cancel()
    return bool(done)


class BgpConnections:
    """All the connections with one neighbour, one after another."""

    def __init__(
        self, gate: Gate, agenda: Agenda, host_pid: int, neighbour: int, where: Attachment
    ) -> None:
        self.wire: _End | None = None
        self.router: _End | None = None
        self.admitted, self.ended = asyncio.Event(), asyncio.Event()
        self.woken = asyncio.Event()
        self.where = where
        self.carrier = True
        self.dials = where.dials and not where.spare
        self._gate, self._host_pid, self._neighbour = gate, host_pid, neighbour
        self._incoming: socket.socket | None = None
        self._calling = False  # on a spare, where both ends may dial at once
        self._agenda = agenda
        self._pause = FIRST_PAUSE_S

    def came_up(self) -> None:
        """The link is back, so earlier short sessions are no reason to hold back."""
        self._pause = FIRST_PAUSE_S
        # A tick later its own router knows of the link too.
        asyncio.get_running_loop().call_later(1 / lab_time.TICKS_PER_S, self.woken.set)

    def offer(self, sock: socket.socket) -> None:
        """The side that is meant to dial wins a collision, and its new call replaces its old."""
        if (self.wire or self._calling) and self.where.dials:
            sock.close()
            return
        if self._incoming:
            self._incoming.close()
        self._incoming = sock
        self.ended.set()
        self.woken.set()

    async def serve(self, complain: Callable[[int, str], None]) -> None:
        while True:
            self.woken.clear()
            incoming, self._incoming = self._incoming, None
            wait = self.where.retry_s if self.dials else None
            self._calling = self.where.spare and self.dials and not incoming
            if sock := incoming or await self._dial():
                began = lab_time.now()
                if fault := await self._carry(sock):
                    complain(self._neighbour, fault)
                lasted = lab_time.now() - began > LONGEST_PAUSE_S
                self._pause = FIRST_PAUSE_S if lasted else min(2 * self._pause, LONGEST_PAUSE_S)
                refused = self._neighbour in self._gate.refused
                wait = wait and (PAUSE_WHEN_REFUSED_S if refused else self._pause)
            self._calling = False
            if not self._incoming:
                await _first(self.woken, timeout=wait)

    def _socket(self) -> socket.socket:
        with syscalls.network_of(self._host_pid):
            sock = socket.socket()
        sock.setblocking(False)
        return sock

    async def _dial(self) -> socket.socket | None:
        if not self.dials:
            return None
        sock, loop = self._socket(), asyncio.get_running_loop()
        try:
            sock.setsockopt(
                socket.SOL_SOCKET, socket.SO_BINDTODEVICE, self.where.interface.encode()
            )
            sock.bind((str(self.where.address), 0))
            # TCP repeats its SYN on whole seconds; giving up just then would waste an answer.
            async with asyncio.timeout(self.where.retry_s + 0.5):
                await loop.sock_connect(sock, (str(self.where.their_address), BGP_PORT))
        except OSError as error:
            sock.close()
            if isinstance(error, TimeoutError):
                self.woken.set()  # it has waited long enough
            return None
        # Meanwhile a spare may have ceased to be wanted, or the other end's call may have won.
        if self.where.spare and (self._incoming or not self.dials):
            sock.close()
            return None
        return sock

    async def _open(
        self,
        sock: socket.socket,
        made: Callable[[_End], None],
        deliver: Callable[[int, bytes], None],
        kind: type[_End] = _End,
    ) -> _End:
        """`made` is called before any data is delivered."""
        end = kind(made, partial(deliver, self._neighbour), self._agenda, self._neighbour)
        await asyncio.get_running_loop().create_connection(lambda: end, sock=sock)
        return end

    async def _carry(self, sock: socket.socket) -> str | None:
        """See one connection through. Returns what was wrong with it, if anything."""
        self.admitted, self.ended = asyncio.Event(), asyncio.Event()

        def made(wire: _End) -> None:
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.wire, wire.last_heard = wire, lab_time.now()
            self._gate.connected(self._neighbour, self.where.their_defences)

        try:
            wire = await self._open(sock, made, self._gate.from_wire)
            over = (wire.lost, self.ended)
            patience = NEXT_WORD_WAIT * self.where.retry_s
            while not await _first(self.admitted, *over, timeout=patience):
                if lab_time.now() - wire.last_heard >= patience:
                    return "ended the connection, as the talk before the OPEN had stalled"
            # For a second or so after a session has ended, bgpd hangs up on a new one.
            while not any(event.is_set() for event in over):
                if router := await self._reach_router():
                    router.other, wire.other = wire, router
                    await _first(router.spoke, router.lost, *over)
                    await _first(router.lost, *over)
                    if router.spoke.is_set():
                        break
                await _first(*over, timeout=ROUTER_RETRY_S)
            return None
        finally:
            self.hang_up()
            self._gate.disconnected(self._neighbour)

    async def _reach_router(self) -> _End | None:
        """Call bgpd from the neighbour's address, so that it takes the gate for the neighbour."""
        sock = self._socket()

        try:
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            sock.setsockopt(socket.IPPROTO_IP, _IP_TRANSPARENT, 1)
            sock.bind((str(self.where.their_address), 0))
            target = (str(self.where.address), ROUTER_PORT)
            async with asyncio.timeout(1):
                await asyncio.get_running_loop().sock_connect(sock, target)
            made = partial(setattr, self, "router")
            return await self._open(sock, made, self._gate.from_router, _RouterEnd)
        except OSError:
            sock.close()
            return None

    def hang_up(self) -> None:
        for end in (self.wire, self.router):
            if end:
                end.close()
                # Closing waits to write what is left, which a dead link would never take.
                asyncio.get_running_loop().call_later(LONGEST_PAUSE_S, end.abort)
        self.wire = self.router = None
        self.ended.set()
