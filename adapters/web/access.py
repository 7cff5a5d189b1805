"""Who may read the page, and how fast."""

import asyncio
import base64
import binascii
import hmac
import time
from contextlib import suppress
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ..daemon.endpoints import is_loopback_address

_PACE_SECONDS, _BURST = 0.01, 20  # for each request, from all clients together
_HEADERS = {
    # The chart library styles its elements inline.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline';"
    " img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}


class Guard:
    """A foreign `Host` is how another site's script would reach a page on loopback."""

    def __init__(self, app: ASGIApp, hosts: list[str], token: str | None) -> None:
        self._app, self._hosts, self._token = app, {host.lower() for host in hosts}, token
        self._free_at = 0.0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        await (await self._refusal(scope) or self._app)(scope, receive, with_headers)

    async def _refusal(self, scope: Scope) -> Response | None:
        # Each request takes time from the daemon's thread, so they wait their turn.
        now = time.monotonic()
        wait = max(self._free_at, now - _BURST * _PACE_SECONDS) - now
        self._free_at = now + wait + _PACE_SECONDS
        await asyncio.sleep(max(wait, 0))
        headers = Headers(scope=scope)
        if not self._is_ours(headers.get("host", ""), scope["server"][0]):
            return PlainTextResponse("This Host is not in `http_hosts`.\n", 400)
        if self._token and not hmac.compare_digest(_given_token(headers), self._token.encode()):
            challenge = {"WWW-Authenticate": 'Basic realm="online-bsi"'}
            return PlainTextResponse("Give the token, as a password or a bearer.\n", 401, challenge)
        return None

    def _is_ours(self, host: str, reached_at: str) -> bool:
        try:
            name = urlsplit("//" + host).hostname or ""
        except ValueError:
            return False
        return name in {*self._hosts, reached_at, "localhost"} or is_loopback_address(name)


def _given_token(headers: Headers) -> bytes:
    scheme, _, value = headers.get("authorization", "").partition(" ")
    if scheme.lower() == "basic":
        with suppress(binascii.Error, ValueError):
            return base64.b64decode(value).partition(b":")[2]
    return value.encode("latin-1") if scheme.lower() == "bearer" else b""
