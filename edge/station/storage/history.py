"""The ward's past, in SQLite. Times are on the station's clock."""

import json
import logging
import math
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from edge.reporting.changes import Changes
from edge.station.state.control import DesiredState
from edge.station.state.key import Key
from edge.station.storage.hours import Hours
from edge.station.storage.logbook import Logbook, log_entry
from edge.station.storage.stays import Stays
from edge.station.storage.store import Store
from edge.station.storage.trends import SUMS, merged
from edge.ward.messages import Vitals

log = logging.getLogger(__name__)

_IN_PLACE = (
    "FROM readings WHERE run IN (SELECT id FROM runs WHERE ward = ? AND bed = ?) AND time >= ? AND time < ?"
)
COLUMNS = (
    "time",
    "heart",
    "heart_low",
    "heart_high",
    "breathing",
    "breathing_low",
    "breathing_high",
    "flags",
    "alarms",
)


class History:
    """Any thread may call. Seconds are kept for `retention_s`, and all else for `keep_s`."""

    def __init__(self, folder: Path, retention_s: float, keep_s: float = 180 * 86400) -> None:
        self._retention_s, self._keep_s = retention_s, max(keep_s, retention_s)
        self.store = store = Store(folder)
        self.stays, self.hours = Stays(store), Hours(store)
        self.logbook = Logbook(store, self.stays)
        self._runs: dict[tuple[Key, str], tuple[int, float | None]] = {}
        self.name: str = store.few("SELECT name FROM station")[0][0]
        self.storing, self.failures = Changes(log), 0

    @property
    def oldest_second_s(self) -> float:
        return time.time() - self._retention_s

    def close(self) -> None:
        with self.guarded():
            self.hours.flush()
        self.store.close()

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """For a write that may fail without stopping its caller."""
        try:
            yield
        except sqlite3.Error as error:
            self.failures += 1
            self.storing.warn(f"The history cannot be written ({error}). Live readings go on.")

    def beds(self, shown: bool = True) -> list[Key]:
        return self.store.few("SELECT ward, bed FROM beds WHERE shown = ?", shown)

    def show(self, key: Key, shown: bool) -> None:
        with self.store.writing() as database:
            database.execute("INSERT OR REPLACE INTO beds (ward, bed, shown) VALUES (?, ?, ?)", (*key, shown))

    def control(self, key: Key) -> DesiredState:
        found = self.store.few("SELECT state FROM wishes WHERE ward = ? AND bed = ?", *key)
        return DesiredState.model_validate_json(found[0][0]) if found else DesiredState()

    def keep_control(self, key: Key, wish: DesiredState) -> None:
        with self.store.writing() as database:
            database.execute("INSERT OR REPLACE INTO wishes VALUES (?, ?, ?)", (*key, wish.model_dump_json()))

    def began_s(self, key: Key, run: str) -> float | None:
        """When the run's stream time was zero, if it was ever heard live."""
        return self._run(key, run)[1]

    def set_began(self, key: Key, run: str, began_s: float) -> None:
        number = self._run(key, run)[0]
        with self.store.writing() as database:
            self._runs[key, run] = number, began_s
            database.execute("UPDATE runs SET began = ? WHERE id = ?", (began_s, number))

    def add_readings(self, key: Key, readings: Sequence[tuple[float, Vitals]]) -> None:
        """A reading that is already there is left as it is."""
        insert = "INSERT OR IGNORE INTO readings VALUES (?,?,?,?,?,?,?,?,?,?,?,?,?)"
        with self.store.lock:
            rows = [
                (self._run(key, each.run)[0], each.seq, time_s, *_values(each)) for time_s, each in readings
            ]
            with self.store.writing() as database:
                new = [
                    each
                    for each, row in zip(readings, rows, strict=True)
                    if database.execute(insert, row).rowcount
                ]
            for time_s, vitals in new:
                self.hours.add(self.stays.at(key, time_s), time_s, vitals)

    def prune(self) -> None:
        """A run at a time, so that writing goes on between them."""
        first = "SELECT seq FROM readings WHERE run = ? AND time >= ? ORDER BY seq LIMIT 1"
        for number, ward, bed, run in self.store.few("SELECT id, ward, bed, run FROM runs"):
            with self.store.writing() as database:
                if kept := database.execute(first, (number, self.oldest_second_s)).fetchone():
                    database.execute("DELETE FROM readings WHERE run = ? AND seq < ?", (number, kept[0]))
                else:
                    database.execute("DELETE FROM readings WHERE run = ?", (number,))
                    database.execute("DELETE FROM runs WHERE id = ?", (number,))
                    self._runs.pop(((ward, bed), run), None)
        oldest_s = time.time() - self._keep_s
        self.store.drop_old_copies(oldest_s)
        for (stay,) in self.store.few("SELECT DISTINCT stay FROM places"):
            expired = "FROM episodes WHERE stay = ?1 AND started < ?2 AND NOT open"
            with self.store.writing() as database:
                for statement in (
                    f"DELETE FROM spells WHERE stay = ?1 AND episode IN (SELECT id {expired})",
                    f"DELETE {expired}",
                    "DELETE FROM acts WHERE stay = ?1 AND time < ?2",
                    "DELETE FROM hours WHERE stay = ?1 AND hour < ?2 / 3600 - 1",
                ):
                    database.execute(statement, (stay, oldest_s))

    def trend(self, key: Key, start_s: float, step_s: float, end_s: float = math.inf) -> list[dict[str, Any]]:
        """Each step keeps its extremes, so that a short bradycardia shows at any zoom. Empty steps are left out."""
        query = (
            f"SELECT CAST((time - ?) / ? AS INTEGER) AS step, {SUMS} {_IN_PLACE} GROUP BY step, flags, alarms"
        )
        steps: dict[int, list[Any]] = {}
        for place in self._places(self.stays.at(key), start_s, end_s):
            for step, *row in self.store.many(query, start_s, step_s, *place):
                steps.setdefault(step, []).append(row)
        return [merged(start_s + (step + 0.5) * step_s, rows) for step, rows in sorted(steps.items())]

    def readings(self, key: Key, start_s: float, end_s: float = math.inf) -> Iterator[tuple[Any, ...]]:
        """Of the infant that is in the bed now."""
        return self.readings_of(self.stays.at(key), start_s, end_s)

    def readings_of(self, stay: str, start_s: float, end_s: float) -> Iterator[tuple[Any, ...]]:
        """COLUMNS, oldest first, with the flags and alarms as lists."""
        return (row[: len(COLUMNS)] for row in self.readings_with_respiration(stay, start_s, end_s))

    def readings_with_respiration(self, stay: str, start_s: float, end_s: float) -> Iterator[tuple[Any, ...]]:
        """As `readings_of`, followed by the respiration status, which is None if not known, and its flags."""
        query = f"SELECT {', '.join(COLUMNS)}, respiration, respiration_flags {_IN_PLACE} ORDER BY time"
        for place in self._places(stay, start_s, end_s):
            for *numbers, flags, alarms, respiration, reasons in self.store.many(query, *place):
                yield *numbers, _list(flags), _list(alarms), respiration, _list(reasons)

    def alarms(self, key: Key) -> list[dict[str, Any]]:
        """Newest first."""
        return [log_entry(each) for each in self.logbook.episodes(self.stays.at(key))]

    def _places(self, stay: str, start_s: float, end_s: float) -> list[tuple[str, str, float, float]]:
        spans = [
            (*each.key, max(each.since, start_s), min(each.until, end_s)) for each in self.stays.places(stay)
        ]
        return [each for each in spans if each[2] < each[3]]

    def _run(self, key: Key, run: str) -> tuple[int, float | None]:
        if (found := self._runs.get((key, run))) is None:
            with self.store.lock:
                with self.store.writing() as database:
                    database.execute("INSERT OR IGNORE INTO beds (ward, bed) VALUES (?, ?)", key)
                    database.execute(
                        "INSERT OR IGNORE INTO runs (ward, bed, run) VALUES (?, ?, ?)", (*key, run)
                    )
                # Only once it is committed: a row that was rolled back could go to another bed.
                query = "SELECT id, began FROM runs WHERE ward = ? AND bed = ? AND run = ?"
                found = self._runs[key, run] = self.store.few(query, *key, run)[0]
        return found


def _values(vitals: Vitals) -> list[object]:
    rates = (vitals.heart_rate, vitals.respiratory_rate)
    numbers = [
        each for rate in rates for each in ((rate.value, rate.low, rate.high) if rate else (None,) * 3)
    ]
    alarms = [[alarm.name, alarm.priority] for alarm in vitals.alarms]
    return [*numbers, _text(vitals.flags), _text(alarms), vitals.respiration, _text(vitals.respiration_flags)]


def _text(items: list[Any]) -> str | None:
    return json.dumps(items) if items else None


def _list(text: str | None) -> list[Any]:
    return json.loads(text) if text else []
