"""Keeps other websites, and everybody without the token, away from the page."""

import hmac
import ipaddress
import secrets
from collections.abc import Awaitable, Callable

from aiohttp import web

from daq import system

_NO_TOKEN = (
    "This page needs its token, which is new each time that veplab starts unless VEPLAB_HTTP_TOKEN "
    "sets it. Open the address that veplab printed, with ?token=TOKEN at its end. A script sends "
    "the header 'Authorization: Bearer TOKEN'."
)
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; "
    "base-uri 'none'; form-action 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Guard:
    """Checks every request, the WebSocket's included. Without a `token`, it draws one.

    A site that points its own name at 127.0.0.1 shows in Host; a script on another site shows in
    Origin. Whoever sets a token may reach the page by any name, as from a tablet.
    """

    def __init__(self, token: str | None) -> None:
        self.is_drawn = not token
        self.token = token or secrets.token_hex(16)
        self._browser_token: str | None = None

    def token_for_browser(self) -> str:
        """One that works once, and for this user only: others can read a browser's command line."""
        self._browser_token = secrets.token_hex(16)
        return self._browser_token

    @web.middleware
    async def check(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        host = request.headers.get("Host", "")
        name, port = _split(host)
        if self.is_drawn and not is_loopback(name):
            raise web.HTTPForbidden(text="Open this page as 127.0.0.1 or localhost.")
        if request.headers.get("Origin") not in (None, f"http://{host}", f"https://{host}"):
            raise web.HTTPForbidden(text="Other sites may not use this page.")
        # A host's ports share their cookies. Through a tunnel, the browser's port is not ours.
        cookie, in_address = f"veplab-{port}", request.query.get("token")
        bearer = request.headers.get("Authorization", "").removeprefix("Bearer ")
        offered = (in_address, bearer, request.cookies.get(cookie))
        if not (self._spends_browser_token(request) or any(_same(o, self.token) for o in offered)):
            raise web.HTTPUnauthorized(text=_NO_TOKEN, headers={"WWW-Authenticate": "Bearer"})
        if in_address and request.path == "/":
            moved = web.HTTPSeeOther("/")  # Takes the token out of the address bar.
            moved.set_cookie(cookie, self.token, httponly=True, samesite="Lax")
            raise moved
        return await handler(request)

    def _spends_browser_token(self, request: web.Request) -> bool:
        if not (self._browser_token and _same(request.query.get("token"), self._browser_token)):
            return False
        theirs, ours = (request.get_extra_info(end, ("", 0))[1] for end in ("peername", "sockname"))
        if not system.is_own_connection(theirs, ours):
            return False
        self._browser_token = None
        return True


async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)


def _same(offered: str | None, token: str) -> bool:
    return hmac.compare_digest((offered or "").encode(errors="replace"), token.encode())


def _split(host: str) -> tuple[str, str]:
    """The name and the port in a Host header."""
    name, _, port = host.rpartition(":")
    if not (name and port.isascii() and port.isdigit()):
        name, port = host, ""
    return name.removeprefix("[").removesuffix("]"), port
