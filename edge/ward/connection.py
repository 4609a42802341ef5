"""One connection to the broker. It is never reused, so nothing old is sent again from a client's queue."""

import socket
import struct
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Literal

from edge.ward.access import Access

KEEPALIVE_S = 5

Event = Literal["opened", "connected", "lost", "acknowledged", "message"]


class Connection:
    """Connects in the background, and calls `listener` with each event from its own threads."""

    def __init__(
        self,
        access: Access,
        name: str,
        listener: Callable[["Connection", Event, Any], None],
        will: tuple[str, str] | None = None,
        persistent: bool = False,
    ) -> None:
        self._access, self._on_event = access, listener
        self._accepted = self._abandoned = False
        self.client = access.client(name, reconnect_on_failure=False, clean_session=not persistent)
        if will:
            self.client.will_set(*will, qos=1, retain=True)
        self.client.on_connect = self._on_connect
        self.client.on_disconnect = self._on_disconnect
        self.client.on_publish = lambda _client, _data, number, *_: self._emit("acknowledged", number)
        self.client.on_message = lambda _client, _data, message: self._emit("message", message)

    def open(self) -> "Connection":
        threading.Thread(target=self._connect, name="connect", daemon=True).start()
        return self

    def abort(self) -> None:
        """Resets the socket, which throws away whatever it has not yet delivered."""
        self._abandoned = True
        if isinstance(link := self.client.socket(), socket.socket):
            with suppress(OSError):
                link.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                # This wakes the network thread, which then closes the socket.
                socket.socket.shutdown(link, socket.SHUT_RD)

    def close(self) -> None:
        """Sends DISCONNECT, so that the broker does not publish the will."""
        self.client.disconnect()

    def _connect(self) -> None:
        try:
            self.client.connect(self._access.address.host, self._access.address.port, KEEPALIVE_S)
        except (OSError, ValueError) as error:
            self._emit("lost", self._access.explain(error))
            return
        self._emit("opened", None)
        self.client.loop_start()

    def _on_connect(
        self, _client: object, _data: object, _flags: object, reason: Any, _properties: object
    ) -> None:
        self._accepted = not reason.is_failure
        if self._accepted:
            self._emit("connected", None)
        else:
            self._emit("lost", self._access.explain_refusal(reason))

    def _on_disconnect(self, *_: object) -> None:
        self._emit("lost", "the connection broke." if self._accepted else self._access.explain_hang_up())

    def _emit(self, event: Event, detail: object) -> None:
        if not self._abandoned:
            self._abandoned = event == "lost"
            self._on_event(self, event, detail)
