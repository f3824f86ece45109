"""The page's server. It can move a real plant, so it trusts only this machine, and its own page."""

import asyncio
import json
import re
import socket
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from aiohttp import WSCloseCode, WSMsgType, web

from cctmpc_ros.errors import CctmpcError, InputError
from cctmpc_ros.paths import data_folder
from cctmpc_ros.view.board import Board
from cctmpc_ros.view.session import Session

if TYPE_CHECKING:
    from cctmpc_ros.ros.clients.view_link import ViewLink

_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
# Any port, since a tunnel may change it. Any other name may have been pointed here by a stranger.
_OWN_HOST = re.compile(r"(localhost|127\.0\.0\.1|\[::1\])(:\d{1,5})?", re.IGNORECASE)
_MOST_BYTES = 64 * 1024
_MOST_BROWSERS = 8
_FRAME = 1 / 15


class Budget:
    """Allows ``burst`` events at once, and ``rate`` a second in the long run."""

    def __init__(self, rate: float, burst: float) -> None:
        self._rate, self._burst, self._left, self._time = rate, burst, burst, time.monotonic()

    def spend(self) -> bool:
        """Return whether one more event is allowed now."""
        now = time.monotonic()
        self._left, self._time = min(self._left + self._rate * (now - self._time), self._burst), now
        self._left -= (allowed := self._left >= 1)
        return allowed


def listen(port: int) -> socket.socket:
    """Return a socket on loopback, or raise `InputError`."""
    try:
        return socket.create_server(("127.0.0.1", port))
    except (OSError, OverflowError) as error:
        cause = str(getattr(error, "strerror", None) or error).partition(" (")[0]
        raise InputError(f"port {port}: {cause}; choose another, or 0 for a free one") from None


class Server:
    """Serves the page's files, and a WebSocket for each browser."""

    def __init__(self, link: "ViewLink") -> None:
        self._browsers = set[web.WebSocketResponse]()
        self._actions = Budget(2, 5)  # for all browsers together
        self._board = Board(link)
        files = (data_folder() / "resource" / "view").iterdir()
        self._files = {
            f.name: (f.read_bytes(), _TYPES[f.suffix]) for f in files if f.suffix in _TYPES
        }

    async def serve(self, listener: socket.socket, done: asyncio.Event) -> None:
        """Serve until ``done``."""
        app = web.Application(middlewares=[_guard], client_max_size=_MOST_BYTES)
        app.add_routes([web.get("/live", self._live), web.get("/{name:[^/]*}", self._file)])
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
        await runner.setup()
        try:
            await web.SockSite(runner, listener).start()
            await done.wait()
        finally:
            await runner.cleanup()

    async def _file(self, request: web.Request) -> web.Response:
        if (name := request.match_info["name"] or "index.html") not in self._files:
            raise web.HTTPNotFound
        policy = (
            f"default-src 'self'; connect-src ws://{request.host} 'self'; frame-ancestors 'none'"
        )
        headers = {
            "Content-Security-Policy": policy,
            "X-Content-Type-Options": "nosniff",
            "Cache-Control": "no-store",
        }
        body, kind = self._files[name]
        return web.Response(body=body, content_type=kind, charset="utf-8", headers=headers)

    async def _live(self, request: web.Request) -> web.WebSocketResponse:
        browser = web.WebSocketResponse(
            max_msg_size=_MOST_BYTES, heartbeat=20, compress=False, timeout=1
        )
        if len(self._browsers) >= _MOST_BROWSERS:  # a page cannot read why a request was refused
            await browser.prepare(request)
            why = f"{_MOST_BROWSERS} pages are open already; close one of them"
            await browser.close(code=WSCloseCode.TRY_AGAIN_LATER, message=why.encode())
            return browser
        session, ready, messages = (
            Session(self._board.link, self._board),
            asyncio.Event(),
            Budget(40, 60),
        )
        self._browsers.add(browser)
        sender = asyncio.create_task(_send_frames(browser, session, ready))
        try:
            await browser.prepare(request)
            ready.set()
            async for message in browser:
                if message.type is not WSMsgType.TEXT or not messages.spend():
                    await browser.close(
                        code=WSCloseCode.POLICY_VIOLATION,
                        message=b"this page sent too many messages",
                    )
                elif message.data == "next":
                    ready.set()
                else:
                    self._handle(session, message.data)
        finally:
            self._browsers.discard(browser)
            sender.cancel()
            session.let_go()
        return browser

    def _handle(self, session: Session, text: str) -> None:
        request = None
        try:
            with suppress(ValueError, RecursionError):
                request = json.loads(text)
            if not isinstance(request, dict):
                raise InputError("expected a JSON object")
            if request.get("type") not in ("plane", "drive") and not self._actions.spend():
                raise InputError("too many requests; wait a moment")
            session.handle(request)
        except CctmpcError as error:
            session.refuse(str(error), request.get("type") if isinstance(request, dict) else None)


async def _send_frames(
    browser: web.WebSocketResponse, session: Session, ready: asyncio.Event
) -> None:
    """Send a frame only once the last has been drawn, so a slow browser builds up no queue."""
    with suppress(ConnectionError):
        while await ready.wait():
            ready.clear()
            await browser.send_str(json.dumps(session.frame(), separators=(",", ":")))
            await asyncio.sleep(_FRAME)


@web.middleware
async def _guard(
    request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
) -> web.StreamResponse:
    host = request.headers.get("Host", "")
    if not _OWN_HOST.fullmatch(host):
        raise web.HTTPForbidden(text="open this page as localhost; from afar, use an SSH tunnel")
    if request.headers.get("Origin", f"http://{host}").lower() != f"http://{host}".lower():
        raise web.HTTPForbidden(text="another page may not use this server")
    return await handler(request)
