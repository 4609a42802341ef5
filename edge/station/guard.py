"""Who may see the station."""

import asyncio
import base64
import ipaddress
import secrets
import socket
from contextlib import suppress
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from edge.config.address import parse_listen
from edge.config.loading import read_secret
from edge.config.settings import StationSettings
from edge.errors import InputError

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_WRONG_LOGIN_S = 0.5


class Policy:
    """Refuses to exist for settings that would show the ward to the network."""

    def __init__(self, settings: StationSettings) -> None:
        self.address = parse_listen(settings.listen)
        password = read_secret(settings.password_file, "STATION_PASSWORD")
        exposed = not self.address.is_loopback
        if (exposed or settings.behind_proxy) and not password:
            raise InputError("Beyond loopback the station needs a login. Set station.password_file.")
        if exposed and not (settings.cert_file or settings.behind_proxy):
            raise InputError(
                "Beyond loopback the station needs TLS. Set station.cert_file and station.key_file, "
                "or station.behind_proxy if a proxy adds it."
            )
        self._login = password and b"Basic " + base64.b64encode(f"{settings.username}:{password}".encode())
        self._named = {name.lower() for name in settings.hosts}
        self._hosts = {
            "localhost",
            self.address.host,
            *self._named,
            *[socket.gethostname().lower()] * exposed,
        }

    def refusal(self, headers: Headers) -> tuple[int, str] | None:
        host, origin = headers.get("host", "").lower(), headers.get("origin")
        if not self._is_ours(_name_in(f"//{host}")):
            return 400, "This host name is not the station's. Add it to station.hosts."
        if (
            origin is not None
            and origin.lower().partition("://")[2] != host
            and _name_in(origin) not in self._named
        ):
            return 403, "Pages from other sites may not use the station."
        if self._login and not secrets.compare_digest(
            headers.get("authorization", "").encode("latin-1"), self._login
        ):
            return 401, "The station needs a login."
        return None

    def _is_ours(self, name: str) -> bool:
        """Another site can point its own name at us, but it cannot pose as a bare address."""
        with suppress(ValueError):
            return (
                ipaddress.ip_address(name).is_loopback or not self.address.is_loopback or name in self._hosts
            )
        return name in self._hosts


def _name_in(url: str) -> str:
    with suppress(ValueError):
        return urlsplit(url).hostname or ""
    return ""


class Guard:
    def __init__(self, app: ASGIApp, policy: Policy) -> None:
        self._app, self._policy = app, policy
        self._wrong_login = asyncio.Lock()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        app = self._app
        if scope["type"] != "lifespan" and (refusal := self._policy.refusal(headers := Headers(scope=scope))):
            status, why = refusal
            if status == 401 and "authorization" in headers:
                async with self._wrong_login:  # Guesses are answered one at a time, and slowly.
                    await asyncio.sleep(_WRONG_LOGIN_S)
            app = PlainTextResponse(
                why,
                status,
                {"WWW-Authenticate": 'Basic realm="nicu-edge", charset="UTF-8"'} if status == 401 else None,
            )
        await app(scope, receive, send_guarded)
