"""A subscription that outlives the broker's restarts."""

import logging
import threading
from collections.abc import Callable, Sequence
from typing import Any

from edge.reporting.changes import StateLogger
from edge.ward.access import Access
from edge.ward.connection import Connection, Event

log = logging.getLogger(__name__)

_RETRY_S = 0.5
_TIMEOUT_S = 4


class Subscriber:
    """Calls `receive(topic, payload, retained)` from the network thread, and acknowledges afterwards."""

    def __init__(
        self,
        access: Access,
        name: str,
        topics: Sequence[str],
        receive: Callable[[str, bytes, bool], None],
        persistent: bool = False,
        qos: int = 1,
        on_lost: Callable[[], None] = lambda: None,
    ) -> None:
        self._access, self._name, self._receive, self._persistent = access, name, receive, persistent
        self._topics, self._on_lost = [(each, qos) for each in topics], on_lost
        self.connected, self._lost, self._closed = threading.Event(), threading.Event(), threading.Event()
        self.state = StateLogger(log)
        self.connection: Connection | None = None
        self._thread = threading.Thread(target=self._keep_connected, name="subscriber", daemon=True)

    def __enter__(self) -> "Subscriber":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        if self.connection is not None and self.connected.is_set():
            self.connection.close()
            self._thread.join(1)
        self._lost.set()

    def retain(self, topic: str, payload: str) -> None:
        """Publishes if there is a link. Only its echo says that the broker took it."""
        self.send(topic, payload, retain=True)

    def send(self, topic: str, payload: str, retain: bool = False) -> None:
        if self.connection is not None and self.connected.is_set():
            self.connection.client.publish(topic, payload, 1, retain)

    def reconnect(self) -> None:
        """Gives up the connection, with all that waits in it."""
        self._lost.set()

    def _keep_connected(self) -> None:
        while not self._closed.is_set():
            self._lost.clear()
            self.connection = Connection(
                self._access, self._name, self._on_event, persistent=self._persistent
            )
            self.connection.open()
            if not self._lost.wait(_TIMEOUT_S) and self.connected.is_set():
                self._lost.wait()
            self.connection.abort()
            self.connected.clear()
            self._on_lost()
            self._closed.wait(_RETRY_S)

    def _on_event(self, connection: Connection, event: Event, detail: Any) -> None:
        if event == "message":
            try:
                self._receive(detail.topic, detail.payload, detail.retain)
            except Exception:
                log.exception("A message could not be handled, and is dropped.")
        elif event == "connected":
            connection.client.on_subscribe = lambda *_: self.connected.set()
            connection.client.subscribe(self._topics)
            self.state.info(f"Connected to the broker at {self._access.address}.")
        elif event == "lost":
            self.connected.clear()
            if not self._closed.is_set():
                self.state.warn(f"No link to the broker at {self._access.address}: {detail} Retrying.")
            self._lost.set()
