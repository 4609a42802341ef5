"""Serving the live view's page for a few minutes, from a process apart from the daemon."""

import asyncio
import base64
import logging
import secrets
import socket
import threading
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import uvicorn
from fastapi import FastAPI, Request
from fastapi.responses import JSONResponse, PlainTextResponse, Response
from fastapi.staticfiles import StaticFiles

from edge.aiming.link import ask
from edge.config.address import Address, parse_listen
from edge.config.loading import read_secret
from edge.config.settings import AimSettings
from edge.reporting.errors import InputError

log = logging.getLogger(__name__)

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_WRONG_LOGIN_S = 0.5


@contextmanager
def serving(settings: AimSettings, folder: Path, until_s: float) -> Iterator[str]:
    """Gives the page's URL. `until_s`, on the monotonic clock, is only for the page to show."""
    address, password = parse_listen(settings.listen), read_secret(settings.password_file, "AIM_PASSWORD")
    if not (address.is_loopback or password):
        raise InputError("Beyond loopback the live view needs a login. Set aim.password_file.")
    ask(folder)
    if not (address.is_loopback or settings.cert_file):
        log.warning("Others on the network can read the picture and the password. Set aim.cert_file.")
    app = _app(folder, until_s)
    _guard(app, f"{settings.username}:{password}" if password else None)
    config = uvicorn.Config(
        app, log_config=None, log_level="error", access_log=False, lifespan="off", server_header=False, ws="none",
        proxy_headers=False, timeout_graceful_shutdown=1, limit_concurrency=30,
        ssl_certfile=settings.cert_file, ssl_keyfile=settings.key_file,
    )  # fmt: skip
    try:
        config.load()
    except OSError as error:
        raise InputError(f"aim.cert_file or aim.key_file cannot be used ({error.strerror}).") from None
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        listener = socket.create_server((address.host, address.port), family=family)
    except OSError as error:
        raise InputError(f"Cannot listen on {address}: {error.strerror}. Give another --listen.") from None
    server = uvicorn.Server(config)
    (thread := threading.Thread(target=server.run, args=([listener],), name="server", daemon=True)).start()
    try:
        yield f"http{'s' * bool(settings.cert_file)}://{Address(address.host, listener.getsockname()[1])}"
    finally:
        server.should_exit = True
        thread.join(3)


def _app(folder: Path, until_s: float) -> FastAPI:
    app = FastAPI(openapi_url=None)

    @app.get("/view")
    def view() -> Response:
        left = {"X-Seconds-Left": f"{max(0, until_s - time.monotonic()):.0f}"}
        try:
            return Response(ask(folder), media_type="application/json", headers=left)
        except InputError as error:
            return JSONResponse({"problem": str(error)}, headers=left)

    app.mount("/", StaticFiles(directory=Path(__file__).parent / "page", html=True))
    return app


def _guard(app: FastAPI, login: str | None) -> None:
    wrong_login = asyncio.Lock()

    @app.middleware("http")
    async def guard(request: Request, serve: Callable[[Request], Awaitable[Response]]) -> Response:
        given = request.headers.get("authorization", "").encode("latin-1")
        if login is None:
            # Another site can point its own name at loopback, and would then be shown the infant.
            if not Address(request.url.hostname or "", 0).is_loopback:
                return PlainTextResponse("Open the live view as localhost or 127.0.0.1.", 400)
        elif not secrets.compare_digest(given, b"Basic " + base64.b64encode(login.encode())):
            if given:
                async with wrong_login:  # Guesses are answered one at a time, and slowly.
                    await asyncio.sleep(_WRONG_LOGIN_S)
            challenge = {"WWW-Authenticate": 'Basic realm="nicu-edge aim", charset="UTF-8"'}
            return PlainTextResponse("The live view needs a login.", 401, challenge)
        (response := await serve(request)).headers.update(_HEADERS)
        return response
