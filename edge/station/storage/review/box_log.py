"""What each box has said of itself: its software and settings whenever they changed, and its health."""

import json
import math
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from edge.station.state.key import Key
from edge.station.storage.store import Store
from edge.station.storage.writer import Writer
from edge.ward.messages import Health, Status

HEALTH_EVERY_S = 60
HEALTH_KEPT_S = 14 * 86400


class BoxLog:
    def __init__(self, store: Store, writer: Writer) -> None:
        self._store, self._writer = store, writer
        self._reports: dict[Key, tuple[str, str]] = {}
        self._health: dict[Key, tuple[float, list[str]]] = {}

    def submit_status(self, key: Key, status: Status, stay: str) -> None:
        """Each stay gets a report of its own, as deleting one takes its reports."""
        limits = status.control.limits if status.control and status.state != "offline" else None
        about = status.model_dump(include={"run", "state", "versions", "backend", "extractor"})
        if self._reports.get(key) != (stay, report := json.dumps(about | {"limits": limits})):
            self._reports[key] = stay, report
            self._writer.submit(partial(self._write, "box_reports", key, time.time(), report))

    def submit_health(self, key: Key, health: Health) -> None:
        """One a minute, and any whose problems are new."""
        last_s, problems = self._health.get(key, (-math.inf, []))
        if time.monotonic() - last_s >= HEALTH_EVERY_S - 1 or health.problems != problems:
            self._health[key] = time.monotonic(), health.problems
            self._writer.submit_readings(
                partial(self._write, "health", key, time.time(), health.model_dump_json()), 1
            )

    def reports(self, key: Key, start_s: float, end_s: float) -> Iterator[tuple[float, dict[str, Any]]]:
        """With the last one before the span, which still held at its start."""
        query = "SELECT coalesce(max(time), ?3) FROM box_reports WHERE ward = ?1 AND bed = ?2 AND time <= ?3"
        return self._read(
            "report", "box_reports", key, self._store.fetch_all(query, *key, start_s)[0][0], end_s
        )

    def health(self, key: Key, start_s: float, end_s: float) -> Iterator[tuple[float, dict[str, Any]]]:
        return self._read("message", "health", key, start_s, end_s)

    def prune(self, key: Key, before_s: float) -> None:
        older = "WHERE ward = ?1 AND bed = ?2 AND time < "
        with self._store.writing() as database:
            database.execute(
                f"DELETE FROM health {older} ?3", (*key, max(before_s, time.time() - HEALTH_KEPT_S))
            )
            database.execute(
                f"DELETE FROM box_reports {older} (SELECT max(time) FROM box_reports {older} ?3)",
                (*key, before_s),
            )

    def _read(
        self, column: str, table: str, key: Key, start_s: float, end_s: float
    ) -> Iterator[tuple[float, dict[str, Any]]]:
        query = f"SELECT time, {column} FROM {table} WHERE (ward, bed) = (?, ?) AND time >= ? AND time < ? ORDER BY 1"
        for time_s, text in self._store.iterate(query, *key, start_s, end_s):
            with suppress(ValueError, TypeError):
                yield time_s, json.loads(text)

    def _write(self, table: str, key: Key, time_s: float, text: str) -> None:
        with self._store.writing() as database:
            database.execute(f"INSERT OR REPLACE INTO {table} VALUES (?, ?, ?, ?)", (*key, time_s, text))
