"""Posting to the unit's webhook. Its address may hold a token, and is never shown."""

import http.client
import json
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

DEADLINE_S = 5
_UNKNOWN_HOST = "its host name is not known"

Outcome = Future[str | None]
"""Why it failed, or None. It is set by the deadline, whatever the webhook or the name server does."""


class Webhook:
    """Each request has a thread of its own, so that none waits for another."""

    def __init__(self, url: str) -> None:
        self._parts = urlsplit(url)

    def post(self, body: dict[str, Any]) -> Outcome:
        parts = self._parts
        kind = http.client.HTTPSConnection if parts.scheme == "https" else http.client.HTTPConnection
        link = kind(str(parts.hostname), parts.port or kind.default_port, timeout=DEADLINE_S)

        def request() -> str | None:
            try:
                path = (parts.path or "/") + f"?{parts.query}" * bool(parts.query)
                link.request("POST", path, json.dumps(body), {"Content-Type": "application/json"})
                status = link.getresponse().status
            finally:
                link.close()
            return None if 200 <= status < 300 else f"it answered with status {status}"

        def abort() -> None:
            with suppress(OSError, TypeError):  # It may have no socket yet, or none any more.
                socket.socket.shutdown(link.sock, socket.SHUT_RDWR)

        return _with_deadline(request, abort)

    def resolve(self) -> Outcome:
        """Only looks the host up, so that nobody is paged."""

        def look_up() -> None:
            socket.getaddrinfo(self._parts.hostname, None)

        return _with_deadline(look_up, lambda: None)


def _with_deadline(job: Callable[[], str | None], abort: Callable[[], None]) -> Outcome:
    outcome: Outcome = Future()

    def finish(cause: str | None) -> None:
        with suppress(InvalidStateError):
            outcome.set_result(cause)

    def give_up() -> None:
        finish(f"it did not answer within {DEADLINE_S} s")
        abort()

    def run() -> None:
        try:
            finish(job())
        except socket.gaierror:
            finish(_UNKNOWN_HOST)
        except TimeoutError:
            give_up()
        except Exception as error:
            finish(getattr(error, "strerror", None) or type(error).__name__)
        timer.cancel()

    timer = threading.Timer(DEADLINE_S, give_up)
    timer.daemon = True
    timer.start()
    threading.Thread(target=run, name="webhook", daemon=True).start()
    return outcome
