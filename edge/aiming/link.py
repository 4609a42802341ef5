"""The daemon's local socket, on which its own user and root can ask what the camera sees.

It is an abstract Unix socket, so it needs no disk and no network port. Each connection gets one JSON object.
"""

import hashlib
import logging
import os
import socket
import struct
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from edge.reporting.errors import InputError

log = logging.getLogger(__name__)

_TIMEOUT_S = 10
_CREDENTIALS = struct.Struct("iII")


@contextmanager
def answering(folder: Path, answer: Callable[[], bytes]) -> Iterator[None]:
    """`folder` is the box's state folder, and only names the socket. No failure here stops the monitoring."""
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            listener.bind(_address(folder))
            listener.listen()
        except OSError as error:
            log.warning("`nicu-edge aim` cannot reach this box: %s.", error.strerror)
        else:
            threading.Thread(target=_serve, args=(listener, answer), name="aiming", daemon=True).start()
        try:
            yield
        finally:
            with suppress(OSError):
                listener.shutdown(socket.SHUT_RDWR)


def ask(folder: Path) -> bytes:
    try:
        with socket.socket(socket.AF_UNIX) as link:
            link.settimeout(_TIMEOUT_S)
            link.connect(_address(folder))
            with link.makefile("rb") as file:
                answer = file.read()
    except OSError:
        raise InputError(
            f"No box that runs from {folder} answers. Start the service, and give its --config or --state-dir."
        ) from None
    if not answer:
        raise InputError("The box gave no view. Run this as the service's user or as root, and see its log.")
    return answer


def _serve(listener: socket.socket, answer: Callable[[], bytes]) -> None:
    with suppress(OSError):
        os.nice(5)  # On Linux each thread has its own priority.
    with suppress(OSError):
        while True:
            with listener.accept()[0] as link:
                try:
                    link.settimeout(_TIMEOUT_S)
                    if _user_of(link) in (0, os.geteuid()):
                        link.sendall(answer())
                except OSError:
                    pass  # The viewer has gone.
                except Exception:
                    log.exception("The live view failed. Monitoring goes on.")


def _user_of(link: socket.socket) -> int:
    return _CREDENTIALS.unpack(link.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size))[1]


def _address(folder: Path) -> str:
    return f"\0nicu-edge-aim-{hashlib.sha256(os.fsencode(folder.resolve())).hexdigest()[:32]}"
