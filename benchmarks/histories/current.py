"""The model's box and station, on the present code."""

import sqlite3
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

from benchmarks.histories.box import LIMITS, Box
from benchmarks.histories.station import PAGE_AFTER_S, PAGE_UNMONITORED_S, Station
from benchmarks.histories.world import Parts
from edge.config.settings import MqttSettings, StationSettings
from edge.daemon.control import ControlHandler
from edge.daemon.memory import StateFile
from edge.files.database import open_database
from edge.station.live.actions import Actions
from edge.station.live.beds import Beds
from edge.station.live.records import Records
from edge.station.mqtt import dating
from edge.station.mqtt.control_publisher import ControlPublisher
from edge.station.mqtt.feed import Feed
from edge.station.paging.pager import Pager
from edge.station.storage import store
from edge.station.storage.history import History
from edge.ward.access import Access

_SETTINGS = StationSettings(webhook_after_s=PAGE_AFTER_S, webhook_unmonitored_s=PAGE_UNMONITORED_S)
_NEVER_CONNECTED = Access("mqtt://127.0.0.1:1", MqttSettings())


class CurrentBox(Box):
    def open_parts(self, confirm: Callable[[Any], None]) -> tuple[StateFile, ControlHandler]:
        memory = StateFile(self.folder, "a", self.bed, background=False)
        return memory, ControlHandler(("a", self.bed), LIMITS, memory, confirm)

    def settle_disk(self) -> None:
        self.memory.flush()


class CurrentStation(Station):
    def open_parts(self) -> None:
        self.history = History(self.folder, 1e7)
        self.beds = Beds(self.expected, 10, self.history)
        self.actions = Actions(self.beds, self.history)
        self.records = Records(self.beds, self.history)
        self._feed = Feed(_NEVER_CONNECTED, self.beds, self.history, ControlPublisher(self.beds))
        self._feed.live = self.link  # type: ignore[assignment]
        self._pager = Pager(_SETTINGS, self.beds, self)  # type: ignore[arg-type]

    @contextmanager
    def running(self) -> Iterator[None]:
        self._clock.error_s, timeout_s = self.clock_error_s, dating.LIVE_COPY_WITHIN_S
        store.open_database, dating.LIVE_COPY_WITHIN_S = _no_room if self.disk_fails else open_database, 0
        try:
            yield
        finally:
            store.open_database, dating.LIVE_COPY_WITHIN_S = open_database, timeout_s

    def on_message(self, topic: str, payload: bytes, retained: bool, is_live: bool) -> None:
        (self._feed.on_live if is_live else self._feed.on_persistent)(topic, payload, retained)

    def pass_second(self) -> None:
        self.beds.tick()
        self._feed.check_link()
        self._pager.poll()
        self.history.writer.flush()

    def unlink(self) -> None:
        super().unlink()
        self.beds.on_link_lost()

    def post(self, body: dict[str, Any]) -> Future[str | None]:
        """As the webhook."""
        self.pages.append(body)
        outcome: Future[str | None] = Future()
        outcome.set_result(None)
        return outcome


def _no_room(*_: Any, **__: Any) -> sqlite3.Connection:
    raise sqlite3.OperationalError("database or disk is full")


PARTS = Parts(CurrentBox, CurrentStation, is_current=True)
