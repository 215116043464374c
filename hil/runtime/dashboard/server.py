"""Serves the page and the state that it polls, from a thread of its own."""

import asyncio
import logging
import math
import os
import socket
import threading
from collections.abc import Awaitable, Callable
from importlib import resources
from ipaddress import ip_address
from typing import Any

from aiohttp import web
from aiohttp.http import HttpProcessingError

from firmware_bridge.errors import InputError
from hil.text import to_json

_ASSETS = {
    "index.html": "text/html",
    "style.css": "text/css",
    "page.js": "text/javascript",
    "plots.js": "text/javascript",
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


def _without_traceback(record: logging.LogRecord) -> bool:
    """A malformed request is its sender's trouble alone. A fault of ours gets one line."""
    error = record.exc_info[1] if record.exc_info else None
    if error:
        record.msg, record.args, record.exc_info = "hil: the dashboard could not answer: %r", (error,), None
    return not isinstance(error, HttpProcessingError)


_LOGGER = logging.getLogger(__name__)
_LOGGER.addFilter(_without_traceback)


class DashboardServer:
    """Serves the page at `/`, and `state_at(SECONDS)` as JSON at `/state?at=SECONDS`."""

    def __init__(self, state_at: Callable[[float], dict[str, Any]], address: str, port: int) -> None:
        """Listens at once; port 0 takes a free one. Raises `InputError` if it cannot."""
        self._state_at = state_at
        address = "127.0.0.1" if address == "localhost" else address
        try:
            self._address = ip_address(address)
            family = socket.AF_INET6 if self._address.version == 6 else socket.AF_INET
            listener = socket.create_server((address, port), family=family)
        except (OSError, OverflowError, ValueError) as error:
            cause = os.strerror(error.errno) if isinstance(error, OSError) and error.errno else error
            raise InputError(f"the dashboard cannot listen on {address}, port {port}: {cause}") from error
        host = f"[{address}]" if self._address.version == 6 else address
        self.url = f"http://{host}:{listener.getsockname()[1]}/"

        app = web.Application(middlewares=[self._guard])
        app.router.add_get("/state", self._state)
        app.router.add_get("/{name:[a-z.]*}", self._asset)
        self._runner = web.AppRunner(app, access_log=None, logger=_LOGGER, shutdown_timeout=0.2)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        asyncio.run_coroutine_threadsafe(self._start(listener), self._loop).result()

    def close(self) -> None:
        """Stops listening, and ends the thread."""
        asyncio.run_coroutine_threadsafe(self._runner.cleanup(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _start(self, listener: socket.socket) -> None:
        await self._runner.setup()
        await web.SockSite(self._runner, listener).start()

    @web.middleware
    async def _guard(self, request: web.Request, handler: _Handler) -> web.StreamResponse:
        # A page from elsewhere could point its own host name at loopback, and so read where the vehicle is.
        if self._address.is_loopback and _host_of(request) not in ("localhost", str(self._address)):
            raise web.HTTPForbidden(text=f"Open {self.url}, or set log.dashboard_address.")
        response = await handler(request)
        response.headers.update(_HEADERS)
        return response

    async def _state(self, request: web.Request) -> web.Response:
        try:
            time_s = float(request.query.get("at", math.inf))
        except ValueError:
            raise web.HTTPBadRequest(text="at must be a time in seconds") from None
        return web.Response(text=to_json(self._state_at(time_s)), content_type="application/json")

    async def _asset(self, request: web.Request) -> web.Response:
        name = request.match_info["name"] or "index.html"
        if name not in _ASSETS:
            raise web.HTTPNotFound
        text = (resources.files(__package__) / "assets" / name).read_text("utf-8")
        return web.Response(text=text, content_type=_ASSETS[name])


def _host_of(request: web.Request) -> str | None:
    try:
        return request.url.host
    except ValueError:
        return None
