"""The web server of the live view. It has a thread of its own, and knows nothing of the lab.

It listens on the loopback, and answers only under a random path, which is its token. A page of
another origin, or one whose name has been rebound to the loopback, is refused even with that.
"""

import asyncio
import json
import re
import secrets
import socket
import threading
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from concurrent.futures import Future
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Any, Protocol

from aiohttp import WSMsgType, web

from testbed.collectors import subscriptions
from testbed.collectors.subscriptions import Message, Subscriptions
from testbed.inputs.errors import BadInput

LOOPBACK, USUAL_PORT = "127.0.0.1", 8179
LARGEST_REQUEST = 1 << 16
MOST_UNSENT = 100_000  # messages of the feed, for one client

_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?", re.IGNORECASE)
_HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}
_Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


class Source(Protocol):
    """What the server shows and steers."""

    has_collector: bool

    def page(self) -> str: ...
    def routes(self, phase: str, router: str) -> dict[str, str]: ...
    def submit(self, line: str) -> "Future[None]": ...
    def set_paused(self, paused: bool) -> None: ...
    def note_viewer(self) -> None: ...


def _listening(port: int | None) -> socket.socket:
    with suppress(OSError):
        if port is None:
            return socket.create_server((LOOPBACK, USUAL_PORT))
    try:
        return socket.create_server((LOOPBACK, port or 0))
    except OSError as error:
        raise BadInput(f"--port: cannot listen on {port}: {error.strerror}") from None


class Server:
    def __init__(self, source: Source, port: int | None) -> None:
        """Without a port it takes the usual one, or any if that is in use."""
        self._source, self._socket = source, _listening(port)
        self._token = secrets.token_urlsafe(24)
        self.url = f"http://{LOOPBACK}:{self._socket.getsockname()[1]}/{self._token}/"
        self._loop = asyncio.new_event_loop()
        self._shown: dict[str, str] = {}  # as JSON, by kind
        self._changed: set[asyncio.Event] = set()
        self._feeds: dict[asyncio.Queue[Message], Subscriptions] = {}

    @contextmanager
    def running(self) -> Iterator[None]:
        app = web.Application(middlewares=[self._guard], client_max_size=LARGEST_REQUEST)
        gets = {"": self._page, "state": self._state, "routes": self._routes}
        gets |= {
            "v1/ws/": self._ris_socket,
            "v1/ws": self._ris_socket,
            "v1/stream/": self._ris_stream,
        }
        app.add_routes(web.get(f"/{self._token}/{path}", each) for path, each in gets.items())
        app.add_routes([web.post(f"/{self._token}/{{order:event|pace}}", self._order)])
        runner = web.AppRunner(
            app, access_log=None, shutdown_timeout=0.2, handler_cancellation=True
        )
        self._loop.run_until_complete(runner.setup())
        self._loop.run_until_complete(web.SockSite(runner, self._socket).start())
        (thread := threading.Thread(target=self._loop.run_forever, daemon=True)).start()
        try:
            yield
        finally:
            asyncio.run_coroutine_threadsafe(runner.cleanup(), self._loop).result()
            self._loop.call_soon_threadsafe(self._loop.stop)
            thread.join()
            self._loop.close()

    def show(self, kind: str, content: Any) -> None:
        """Each page gets the latest of each kind."""

        def change(text: str) -> None:
            self._shown[kind] = text
            for each in self._changed:
                each.set()

        self._loop.call_soon_threadsafe(change, json.dumps({kind: content}))

    def publish(self, data: Message) -> None:
        """One message of the collector's feed."""

        def queue() -> None:
            for unsent, wanted in self._feeds.items():
                if unsent.qsize() <= MOST_UNSENT and (message := wanted.message_for(data)):
                    is_behind = unsent.qsize() == MOST_UNSENT
                    unsent.put_nowait(
                        subscriptions.error("too slow; messages are lost") if is_behind else message
                    )

        self._loop.call_soon_threadsafe(queue)

    @web.middleware
    async def _guard(self, request: web.Request, handler: _Handler) -> web.StreamResponse:
        host, token = (
            request.headers.get("Host", ""),
            request.raw_path.split("?")[0].split("/")[1:2],
        )
        if (
            not _OWN_HOST.fullmatch(host)
            or request.headers.get("Origin", f"http://{host}") != f"http://{host}"
        ):
            raise web.HTTPForbidden(text="only this machine's own page may ask")
        if not secrets.compare_digest(
            "".join(token).encode(errors="replace"), self._token.encode()
        ):
            raise web.HTTPForbidden(text="open the address that `testbed run --live` has printed")
        if request.path == f"/{self._token}":
            raise web.HTTPFound(f"{request.path}/")
        try:
            return await handler(request)
        except BadInput as error:
            raise web.HTTPBadRequest(text=str(error), headers=_HEADERS) from None

    async def _page(self, _: web.Request) -> web.Response:
        return web.Response(text=self._source.page(), content_type="text/html", headers=_HEADERS)

    async def _routes(self, request: web.Request) -> web.Response:
        found = self._source.routes(request.query.get("phase", ""), request.query.get("as", ""))
        return web.json_response(found, headers=_HEADERS)

    async def _order(self, request: web.Request) -> web.Response:
        text = (await request.read()).decode(errors="replace")
        if request.match_info["order"] == "pace":
            self._source.set_paused(text == "pause")
        else:
            await asyncio.shield(asyncio.wrap_future(self._source.submit(text)))
        return web.Response(text="done", headers=_HEADERS)

    async def _state(self, request: web.Request) -> web.WebSocketResponse:
        changed, sent = asyncio.Event(), dict[str, str]()

        async def send(page: web.WebSocketResponse) -> None:
            while True:
                changed.clear()
                for kind, text in list(self._shown.items()):
                    if sent.get(kind) is not text:
                        sent[kind] = text
                        await page.send_str(text)
                await changed.wait()

        self._changed.add(changed)
        try:
            async with _socket(request, send) as page:
                self._source.note_viewer()
                async for _ in page:
                    pass
        finally:
            self._changed.remove(changed)
        return page

    @contextmanager
    def _feed(self) -> Iterator[tuple[asyncio.Queue[Message], Subscriptions]]:
        if not self._source.has_collector:
            raise BadInput("there is no feed; give the scenario a collector, like {peers: all}")
        self._feeds[unsent := asyncio.Queue[Message]()] = wanted = Subscriptions()
        try:
            yield unsent, wanted
        finally:
            del self._feeds[unsent]

    async def _ris_socket(self, request: web.Request) -> web.WebSocketResponse:
        with self._feed() as (unsent, wanted):

            async def send(client: web.WebSocketResponse) -> None:
                while True:
                    await client.send_json(await unsent.get())

            async with _socket(request, send) as client:
                async for frame in client:
                    for answer in wanted.hear(frame.data) if frame.type is WSMsgType.TEXT else ():
                        await client.send_json(answer)
                    self._source.note_viewer()
        return client

    async def _ris_stream(self, request: web.Request) -> web.StreamResponse:
        with self._feed() as (unsent, wanted):
            asked = request.headers.get("X-RIS-Subscribe", "{}")
            for answer in wanted.hear(f'{{"type": "ris_subscribe", "data": {asked}}}'):
                unsent.put_nowait(answer)
            response = web.StreamResponse(headers=_HEADERS | {"Content-Type": "application/json"})
            await response.prepare(request)
            self._source.note_viewer()
            while True:
                await response.write(json.dumps(await unsent.get()).encode() + b"\n")


@asynccontextmanager
async def _socket(
    request: web.Request, send: Callable[[web.WebSocketResponse], Awaitable[None]]
) -> AsyncIterator[web.WebSocketResponse]:
    """`send` runs for as long as the block."""
    await (opened := web.WebSocketResponse(max_msg_size=LARGEST_REQUEST)).prepare(request)
    sending = asyncio.ensure_future(send(opened))
    try:
        yield opened
    finally:
        sending.cancel()
        await asyncio.gather(sending, return_exceptions=True)
