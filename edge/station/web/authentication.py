"""Who may see the station, and who may act at it."""

import asyncio
import base64
import ipaddress
import secrets
import socket
from contextlib import suppress
from urllib.parse import urlsplit

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers, MutableHeaders, QueryParams
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from edge.config.address import parse_listen
from edge.config.loading import read_secret
from edge.config.settings import StationSettings
from edge.reporting.errors import InputError
from edge.station.web.logins import NOBODY, Login, Person, folded, read_logins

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
        self._settings, self._file_state = settings, (0, 0)
        self._logins: dict[str, Login] = {}
        self._known: dict[str, Person] = {}  # By their Authorization header, as a hash takes 50 ms.
        self._read_logins()
        if settings.name_header and not (settings.behind_proxy and settings.proxies):
            raise InputError(
                "station.name_header needs station.behind_proxy, and the proxy's address in station.proxies. "
                "Anybody else could send that header."
            )
        self._needs_login = bool(password or settings.logins_file or settings.name_header)
        if (exposed or settings.behind_proxy) and not self._needs_login:
            raise InputError(
                "Beyond loopback the station needs a login. Set station.password_file or logins_file."
            )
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
        return None

    def known(self, headers: Headers, client: str) -> Person | None:
        """Who is asking, where that can be told at once."""
        settings, given = self._settings, headers.get("authorization", "")
        if not self._needs_login:
            return Person("desk", True)
        if (
            settings.name_header
            and len(names := headers.getlist(settings.name_header)) == 1
            and names[0].strip()
        ):
            with suppress(ValueError):
                if any(ipaddress.ip_address(client) in each for each in settings.proxies):
                    return self._with_role(
                        Person(names[0].encode("latin-1").decode(errors="replace").strip()[:64], True)
                    )
        if self._login and secrets.compare_digest(given.encode("latin-1"), self._login):
            return self._with_role(Person(settings.username, True))
        with suppress(InputError, OSError):  # While the file is being written, the last logins hold.
            self._read_logins()
        return self._known.get(given)

    def check(self, given: str) -> Person | None:
        """A person's own login, from an Authorization header. This is slow."""
        try:
            name, _, password = (
                base64.b64decode(given.removeprefix("Basic "), validate=True).decode().partition(":")
            )
        except ValueError:
            return None
        if not self._logins or not (login := self._logins.get(folded(name), NOBODY)).fits(password):
            return None
        self._known[given] = self._with_role(login.person)
        return self._known[given]

    def _with_role(self, person: Person) -> Person:
        return Person(
            person.name, person.may_act and folded(person.name) not in map(folded, self._settings.read_only)
        )

    def _read_logins(self) -> None:
        if (path := self._settings.logins_file) is None:
            return
        if not path.is_file():
            raise InputError(
                f"station.logins_file: {path} does not exist. Make it with `nicu-edge login NAME`."
            )
        if (state := (path.stat().st_mtime_ns, path.stat().st_size)) != self._file_state:
            self._logins, self._known, self._file_state = read_logins(path), {}, state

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


class Authentication:
    def __init__(self, app: ASGIApp, policy: Policy) -> None:
        self._app, self._policy = app, policy
        self._wrong_login = asyncio.Lock()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        app = self._app
        if scope["type"] != "lifespan" and (refusal := await self._refusal(scope)):
            status, why = refusal
            challenge = {"WWW-Authenticate": 'Basic realm="nicu-edge", charset="UTF-8"'}
            app = PlainTextResponse(why, status, challenge if status == 401 else None)
        await app(scope, receive, send_guarded)

    async def _refusal(self, scope: Scope) -> tuple[int, str] | None:
        headers = Headers(scope=scope)
        if refusal := self._policy.refusal(headers):
            return refusal
        person = self._policy.known(headers, (scope.get("client") or ("",))[0])
        if person is None and "authorization" in headers:
            async with self._wrong_login:  # Guesses are answered one at a time, and slowly.
                if (person := await run_in_threadpool(self._policy.check, headers["authorization"])) is None:
                    await asyncio.sleep(_WRONG_LOGIN_S)
        # A browser forgets a login only when it is refused, so this route refuses the one that is leaving.
        leaving = scope["path"] == "/api/switch" and QueryParams(scope["query_string"]).get("from")
        if person is None or leaving == person.name:
            return 401, "The station needs a login."
        scope["person"] = person
        if scope["method"] not in ("GET", "HEAD") and not person.may_act:
            return 403, "This login may only look."
        return None
