"""Who may see the station, and who may act at it."""

import asyncio
import base64
import ipaddress
import secrets
import socket
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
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
_SEARCHES = ("/fhir/Observation/_search", "/fhir/Patient/_search")
"""They are posted, and change nothing."""


class Policy:
    """Refuses to exist for settings that would show the ward to the network."""

    def __init__(self, settings: StationSettings) -> None:
        self.address = parse_listen(settings.listen)
        password = read_secret(settings.password_file, "STATION_PASSWORD")
        exposed = not self.address.is_loopback
        self._settings, self._file_state = settings, (0, 0)
        self._logins: dict[str, Login] = {}
        self._known: dict[str, Login] = {}  # By their Authorization header, as a hash takes 50 ms.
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
        self._login, self._password_state = self._header_of(password), _state_of(settings.password_file)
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
        if name := self.name_from_proxy(headers, client):
            return self._with_role(Person(name, True))
        self._refresh()
        if self._is_shared_login(given):
            return self._with_role(Person(settings.username, True))
        login = self._known.get(given)
        return self._with_role(login.person) if login and not self._why_ended(login) else None

    def name_from_proxy(self, headers: Headers, client: str) -> str | None:
        settings = self._settings
        if settings.name_header and len(names := headers.getlist(settings.name_header)) == 1:
            with suppress(ValueError):
                if any(ipaddress.ip_address(client) in each for each in settings.proxies):
                    return names[0].encode("latin-1").decode(errors="replace").strip()[:64]
        return None

    def watch(self, given: str) -> Callable[[], str | None]:
        """For a login that has just been accepted. The function says why it no longer holds, once it does not."""
        login, is_shared = self._known.get(given), self._is_shared_login(given)

        def why_ended() -> str | None:
            self._refresh()
            if is_shared:
                return None if self._is_shared_login(given) else "password_changed"
            return self._why_ended(login) if login else None

        return why_ended

    def may_read_ended(self, person: Person) -> bool:
        """Whether that person may see stays that have ended, and with a right to act also delete them."""
        keepers = self._settings.record_keepers
        return (
            folded(person.name) in map(folded, keepers) if keepers and self._needs_login else person.may_act
        )

    def scheme(self, headers: Headers, own: str) -> str:
        """As the browser sees it. A proxy is there to add TLS, unless it says otherwise."""
        if not self._settings.behind_proxy:
            return own
        return "http" if headers.get("x-forwarded-proto", "").partition(",")[0].strip() == "http" else "https"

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
        self._known[given] = login
        return self._with_role(login.person)

    def _why_ended(self, login: Login) -> str | None:
        if (present := self._logins.get(folded(login.person.name))) is None:
            return "removed"
        if present.person.may_act != login.person.may_act:
            return "role_changed"
        return None if present == login else "password_changed"

    def _is_shared_login(self, given: str) -> bool:
        return bool(self._login) and secrets.compare_digest(given.encode("latin-1"), self._login)

    def _header_of(self, password: str | None) -> bytes:
        return (
            b"Basic " + base64.b64encode(f"{self._settings.username}:{password}".encode())
            if password
            else b""
        )

    def _refresh(self) -> None:
        """While a file cannot be read, as when it is being written, the last logins hold."""
        with suppress(InputError, OSError):
            self._read_logins()
        with suppress(InputError, OSError):
            if (state := _state_of(path := self._settings.password_file)) != self._password_state:
                self._login, self._password_state = (
                    self._header_of(read_secret(path, "STATION_PASSWORD")),
                    state,
                )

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
        if (state := _state_of(path)) != self._file_state:
            self._logins, self._file_state = read_logins(path), state

    def _is_ours(self, name: str) -> bool:
        """Another site can point its own name at us, but it cannot pose as a bare address."""
        with suppress(ValueError):
            return (
                ipaddress.ip_address(name).is_loopback or not self.address.is_loopback or name in self._hosts
            )
        return name in self._hosts


def _state_of(path: Path | None) -> tuple[int, int]:
    return (path.stat().st_mtime_ns, path.stat().st_size) if path else (0, 0)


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
        person = self._policy.known(headers, client := (scope.get("client") or ("",))[0])
        if person is None and "authorization" in headers:
            async with self._wrong_login:  # Guesses are answered one at a time, and slowly.
                if (person := await run_in_threadpool(self._policy.check, headers["authorization"])) is None:
                    await asyncio.sleep(_WRONG_LOGIN_S)
        # A browser forgets a login only when it is refused, so this route refuses the one that is leaving.
        leaving = scope["path"] == "/api/switch" and QueryParams(scope["query_string"]).get("from")
        if person is None or leaving == person.name:
            return 401, "The station needs a login."
        by_proxy = bool(self._policy.name_from_proxy(headers, client))
        scope.update(
            {
                "person": person,
                "by_proxy": by_proxy,
                "may_read_ended": self._policy.may_read_ended(person),
                "login_ended": self._policy.watch("" if by_proxy else headers.get("authorization", "")),
                "scheme": self._policy.scheme(headers, scope["scheme"]),
            }
        )
        if scope["method"] not in ("GET", "HEAD") and not (person.may_act or scope["path"] in _SEARCHES):
            return 403, "This login may only look."
        return None
