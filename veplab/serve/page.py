"""The page's routes and its WebSocket."""

import asyncio
import base64
import contextlib
import json
import re
import socket
import sys
from collections.abc import AsyncIterator, Iterator, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path
from typing import Any, Protocol

from aiohttp import WSMsgType, web
from pydantic import BaseModel, ValidationError

from daq.errors import InputError
from veplab.live.orders import MOST_ORDER_BYTES, decode_order
from veplab.serve.form import form_view
from veplab.serve.guard import Guard, add_headers, is_loopback
from veplab.serve.outputs import open_in_browser
from veplab.terminal import say

DEFAULT_PORT = 8765

_STATIC = Path(__file__).with_name("static")
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
    ".png": "image/png",
    ".json": "application/json",
}
_FRAME_S = 0.17
_MOST_VIEWERS = 32
# A viewer that takes this long over one message is dropped; its page reconnects by itself.
_STALLED_S = 30.0
# A report may run the script of its turning head, and no other.
_HEAD_SCRIPT = (_STATIC.parents[1] / "report" / "head.js").read_text("utf-8").removesuffix("\n")
_REPORT_POLICY = (
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'none'; "
    f"script-src 'sha256-{base64.b64encode(sha256(_HEAD_SCRIPT.encode()).digest()).decode()}'"
)


@dataclass(frozen=True)
class Address:
    host: str = "127.0.0.1"
    #: None takes the default port or, if that is busy, any free one.
    port: int | None = None
    #: None draws one.
    token: str | None = field(default=None, repr=False)


def listen(address: Address) -> socket.socket:
    """Claim the port, which is done first so that a refusal comes before any recording."""
    if address.token is not None and not re.fullmatch(r"[A-Za-z0-9_-]{16,200}", address.token):
        raise InputError("The page's token must be 16 to 200 letters, digits, - or _.")
    if not is_loopback(address.host) and not address.token:
        raise InputError(
            f"On {address.host} the page is open to other machines, unencrypted. To allow that, "
            "set VEPLAB_HTTP_TOKEN to a secret of 16 or more letters and digits; else drop "
            "--http-host."
        )
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        if address.port is None:
            with contextlib.suppress(OSError):
                return socket.create_server((address.host, DEFAULT_PORT), family=family)
        return socket.create_server((address.host, address.port or 0), family=family)
    except OSError as error:
        raise InputError(
            f"Cannot serve the page on {address.host}, port {address.port}: {error.strerror}. "
            "Choose another with --http-port or --http-host."
        ) from error


def encode_view(name: str, data: Any) -> str:
    return json.dumps({"view": name, "data": data}, separators=(",", ":"))


class Choice(BaseModel, frozen=True):
    """What a viewer looks at. Runs are chosen only in review."""

    channel: str | None = None
    run: int | None = None
    overlaid: tuple[int, ...] = ()


class Shown(Protocol):
    """A live session, or a folder under review. What it refuses raises InputError."""

    most_order_bytes: int

    @property
    def status(self) -> dict[str, Any]: ...

    def average(self) -> dict[str, Any]: ...

    def file(self, run: int | None, name: str) -> Future[Path]:
        """Done once the file is up to date. With no run, it is that of the exam under way."""

    def submit(self, message: Mapping[str, Any]) -> Future[None]: ...

    def current(self, choice: Choice) -> Iterator[tuple[str, str]]:
        """The name and JSON of each view. One that has not changed is the same object."""


class Page:
    """It holds its port from the moment that it is made until it is closed."""

    _shown: Shown

    def __init__(self, address: Address) -> None:
        self._listener = listen(address)
        self._guard = Guard(address.token)
        self._viewers = 0
        self._closing = False
        host, port = self._listener.getsockname()[:2]
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        self._root = f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
        self.url = f"{self._root}?token={self._guard.token}"

    def announce(self, kind: str, browse: bool) -> bool:
        """Print the page's address. Returns whether a browser was opened."""
        if self._guard.is_drawn or sys.stderr.isatty():
            say(f"The {kind} page is at {self.url}")
        else:  # A token that was set outlives the session, and so stays out of logs.
            say(f"The {kind} page is at {self._root}")
            say("Add ?token= and the value of VEPLAB_HTTP_TOKEN to that address.")
        return browse and open_in_browser(f"{self._root}?token={self._guard.token_for_browser()}")

    def close(self) -> None:
        self._listener.close()

    @contextlib.asynccontextmanager
    async def serving(self, shown: Shown) -> AsyncIterator[None]:
        self._shown = shown
        app = web.Application(
            middlewares=[self._guard.check], client_max_size=shown.most_order_bytes
        )
        app.on_response_prepare.append(add_headers)
        app.add_routes(
            [
                web.get("/", self._static),
                web.get(r"/static/{name:[a-z-]+\.[a-z]+}", self._static),
                web.get("/api/state", self._state),
                web.get("/api/average", self._average),
                web.post("/api/command", self._command),
                web.get("/ws", self._viewer),
                web.get(r"/{name:report\.html}", self._run_file),
                web.get(
                    r"/runs/{run:[0-9]{1,6}}/{name:(?:reviewed/)?report\.html}", self._run_file
                ),
                web.get(r"/runs/{run:[0-9]{1,6}}/{name:result\.json}", self._run_file),
                web.get(r"/runs/{run:[0-9]{1,6}}/{name:analysis/[\w-]+\.[a-z]+}", self._run_file),
            ]
        )
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=1.0)
        await runner.setup()
        await web.SockSite(runner, self._listener).start()
        try:
            yield
        finally:
            self._closing = True
            if self._viewers:
                await asyncio.sleep(3 * _FRAME_S)  # For the last state to go out.
            await runner.cleanup()

    async def _static(self, request: web.Request) -> web.Response:
        return _file(_STATIC / request.match_info.get("name", "index.html"))

    async def _state(self, request: web.Request) -> web.Response:
        return web.json_response(self._shown.status)

    async def _average(self, request: web.Request) -> web.Response:
        return web.json_response(self._shown.average())

    async def _run_file(self, request: web.Request) -> web.Response:
        try:
            run, name = request.match_info.get("run"), request.match_info["name"]
            path = await asyncio.wrap_future(self._shown.file(int(run) if run else None, name))
        except InputError as error:
            raise web.HTTPNotFound(text=str(error)) from None
        response = _file(path)
        response.headers["Content-Security-Policy"] = _REPORT_POLICY
        return response

    async def _command(self, request: web.Request) -> web.Response:
        # A form on another site cannot send this type.
        if request.content_type != "application/json":
            return web.json_response({"error": "Send application/json."}, status=415)
        try:
            order = decode_order(await request.read(), self._shown.most_order_bytes)
        except InputError as error:
            return web.json_response({"error": str(error)}, status=400)
        try:
            await asyncio.wrap_future(self._shown.submit(order))
        except InputError as error:
            return web.json_response({"error": str(error)}, status=409)
        return web.json_response(self._shown.status)

    async def _viewer(self, request: web.Request) -> web.WebSocketResponse:
        if self._viewers >= _MOST_VIEWERS:
            raise web.HTTPServiceUnavailable(text="There are too many viewers. Close one.")
        viewer = web.WebSocketResponse(max_msg_size=MOST_ORDER_BYTES, compress=False, timeout=1.0)
        await viewer.prepare(request)
        self._viewers += 1
        try:
            await self._show(viewer)
        except (ConnectionError, TimeoutError):
            if request.transport:
                request.transport.abort()
        finally:
            self._viewers -= 1
        return viewer

    async def _show(self, viewer: web.WebSocketResponse) -> None:
        """Send what has changed. Nothing is queued: a slow viewer just sees fewer frames."""
        sent: dict[str, str] = {}
        choice = Choice()
        await viewer.send_str(form_view())
        while not viewer.closed:
            last_frame = self._closing
            for name, text in list(self._shown.current(choice)):
                if sent.get(name) is not text:
                    sent[name] = text
                    await asyncio.wait_for(viewer.send_str(text), _STALLED_S)
            if last_frame:
                await viewer.close(code=1001)
            choice = await _choice_after_a_frame(viewer, choice)


async def _choice_after_a_frame(viewer: web.WebSocketResponse, choice: Choice) -> Choice:
    """All that a viewer says here is what it looks at."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(_FRAME_S):
            async for message in viewer:
                if message.type == WSMsgType.TEXT:
                    with contextlib.suppress(ValidationError):
                        choice = Choice.model_validate_json(message.data)
            await viewer.close()
    return choice


def _file(path: Path) -> web.Response:
    try:
        return web.Response(body=path.read_bytes(), content_type=_TYPES[path.suffix])
    except (OSError, KeyError):
        raise web.HTTPNotFound(text="There is no such file, or not yet.") from None
