"""Keeps other websites, and other machines without the token, away from the page."""

import hmac
import ipaddress
from collections.abc import Awaitable, Callable
from typing import Any

from aiohttp import web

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


def guard(token: str | None) -> Any:
    """Middleware for every route, the WebSocket included.

    A site that points its own name at 127.0.0.1 shows in Host; a script on another site shows in
    Origin. With a token the page may be reached by any name, since such a site lacks the token.
    """

    @web.middleware
    async def check(
        request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        host = request.headers.get("Host", "")
        if not token and not is_loopback(_without_port(host)):
            raise web.HTTPForbidden(text="Open this page as 127.0.0.1 or localhost.")
        if request.headers.get("Origin", f"http://{host}") not in (
            f"http://{host}",
            f"https://{host}",
        ):
            raise web.HTTPForbidden(text="Other sites may not use this page.")
        if token:
            _check_token(request, token)
        return await handler(request)

    return check


async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)


def _check_token(request: web.Request, token: str) -> None:
    def is_right(offered: str | None) -> bool:
        return hmac.compare_digest((offered or "").encode(errors="replace"), token.encode())

    # Cookies are shared between the ports of a host, and each rig has its own token.
    cookie = f"veplab-{request.get_extra_info('sockname', ('', 0))[1]}"
    if request.path == "/" and is_right(request.query.get("token")):
        moved = web.HTTPSeeOther("/")  # Takes the token out of the address bar.
        moved.set_cookie(cookie, token, httponly=True, samesite="Lax")
        raise moved
    bearer = request.headers.get("Authorization", "").removeprefix("Bearer ")
    if not is_right(bearer) and not is_right(request.cookies.get(cookie)):
        raise web.HTTPUnauthorized(text="Add ?token=... to the address, with this rig's token.")


def _without_port(host: str) -> str:
    name, _, port = host.rpartition(":")
    return (name if name and port.isdigit() else host).removeprefix("[").removesuffix("]")
