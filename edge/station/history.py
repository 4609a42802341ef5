"""The ward's past, in SQLite. Times are on the station's clock."""

import json
import sqlite3
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from edge.database import is_damage, open_database, set_aside
from edge.errors import InputError
from edge.station.inbox import Key
from edge.vitals.flags import Flag
from edge.ward.messages import AlarmEvent, Vitals

VERSION = 1
_SCHEMA = """
CREATE TABLE IF NOT EXISTS station (name TEXT NOT NULL);
INSERT INTO station SELECT lower(hex(randomblob(4))) WHERE NOT EXISTS (SELECT * FROM station);
CREATE TABLE IF NOT EXISTS beds (ward TEXT, bed TEXT, since REAL NOT NULL DEFAULT 0, shown INTEGER NOT NULL DEFAULT 1,
    PRIMARY KEY (ward, bed));
CREATE TABLE IF NOT EXISTS runs (id INTEGER PRIMARY KEY, ward TEXT, bed TEXT, run TEXT, began REAL,
    UNIQUE (ward, bed, run));
CREATE TABLE IF NOT EXISTS readings (run INTEGER, seq INTEGER, time REAL NOT NULL,
    heart REAL, heart_low REAL, heart_high REAL, breathing REAL, breathing_low REAL, breathing_high REAL,
    flags TEXT, alarms TEXT, PRIMARY KEY (run, seq)) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS alarms (run INTEGER, name TEXT, box_started TEXT, priority TEXT, started REAL, ended REAL,
    acknowledged REAL, PRIMARY KEY (run, name, box_started))"""
_RUNS = "(SELECT id FROM runs WHERE ward = :ward AND bed = :bed)"
_SINCE = "max(:start, (SELECT since FROM beds WHERE ward = :ward AND bed = :bed))"
_RANK = "instr('low medium high', {})"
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
    """Any thread may call. Queries use their own connections, so that a long one holds up no writing."""

    def __init__(self, folder: Path, retention_s: float) -> None:
        self._path, self._retention_s = folder / "history.sqlite3", retention_s
        self._lock = threading.RLock()
        self._runs: dict[tuple[Key, str], tuple[int, float | None]] = {}
        try:
            try:
                self._database = open_database(self._path, _SCHEMA, VERSION, 1024)
            except sqlite3.Error as error:
                if not is_damage(error):
                    raise
                set_aside(self._path, error)
                self._database = open_database(self._path, _SCHEMA, VERSION, 1024)
        except sqlite3.Error as error:
            raise InputError(
                f"{self._path} cannot be opened ({error}). Check the folder and its free space."
            ) from None
        self.name: str = self._database.execute("SELECT name FROM station").fetchone()[0]

    def close(self) -> None:
        with self._lock:
            self._database.close()

    def beds(self) -> list[Key]:
        with self._lock:
            return self._database.execute("SELECT ward, bed FROM beds WHERE shown").fetchall()

    def began_s(self, key: Key, run: str) -> float | None:
        """When the run's stream time was zero, if it was ever heard live."""
        with self._lock, self._database:
            return self._run(key, run)[1]

    def set_began(self, key: Key, run: str, began_s: float) -> None:
        with self._lock, self._database:
            self._runs[key, run] = (number := self._run(key, run)[0]), began_s
            self._database.execute("UPDATE runs SET began = ? WHERE id = ?", (began_s, number))

    def add_readings(self, key: Key, readings: Sequence[tuple[float, Vitals]]) -> None:
        """A reading that is already there is left as it is."""
        with self._lock, self._database:
            rows = [
                (self._run(key, each.run)[0], each.seq, time_s, *_values(each)) for time_s, each in readings
            ]
            self._database.executemany("INSERT OR IGNORE INTO readings VALUES (?,?,?,?,?,?,?,?,?,?,?)", rows)

    def add_alarm(self, key: Key, event: AlarmEvent, started_s: float, ended_s: float | None) -> None:
        """One row for each alarm, at its highest priority. A rise must be acknowledged afresh."""
        risen = f"{_RANK.format('excluded.priority')} > {_RANK.format('priority')}"
        with self._lock, self._database:
            self._database.execute(
                "INSERT INTO alarms VALUES (?, ?, ?, ?, ?, ?, NULL) ON CONFLICT (run, name, box_started) DO UPDATE SET "
                f"ended = coalesce(ended, excluded.ended), "
                f"priority = CASE WHEN {risen} THEN excluded.priority ELSE priority END, "
                f"acknowledged = CASE WHEN {risen} THEN NULL ELSE acknowledged END",
                (self._run(key, event.run)[0], event.name, event.started, event.priority, started_s, ended_s),
            )

    def acknowledge(self, key: Key, name: str | None) -> None:
        waiting = f"acknowledged IS NULL AND name = coalesce(:name, name) AND run IN {_RUNS}"
        self._change(f"UPDATE alarms SET acknowledged = :now WHERE {waiting}", key, name=name)

    def begin_afresh(self, key: Key) -> None:
        """What went before is no longer shown or exported, even if it arrives later as backfill."""
        self._change("INSERT OR REPLACE INTO beds VALUES (:ward, :bed, :now, 1)", key)

    def forget(self, key: Key) -> None:
        self._change("UPDATE beds SET shown = 0 WHERE ward = :ward AND bed = :bed", key)
        with self._lock:
            self._runs = {name: run for name, run in self._runs.items() if name[0] != key}

    def prune(self) -> None:
        """A run at a time, so that writing goes on between them."""
        oldest_s = time.time() - self._retention_s
        with self._lock:
            runs = self._database.execute("SELECT id, ward, bed, run, began FROM runs").fetchall()
        for number, ward, bed, run, _ in runs:
            with self._lock, self._database as database:
                first = "SELECT seq FROM readings WHERE run = ? AND time >= ? ORDER BY seq LIMIT 1"
                kept = database.execute(first, (number, oldest_s)).fetchone()
                database.execute(
                    "DELETE FROM readings WHERE run = ? AND seq < ?", (number, kept[0] if kept else 2**62)
                )
                database.execute(
                    "DELETE FROM alarms WHERE run = ? AND coalesce(ended, started) < ?", (number, oldest_s)
                )
                if (
                    not kept
                    and not database.execute("SELECT 1 FROM alarms WHERE run = ?", (number,)).fetchone()
                ):
                    database.execute("DELETE FROM runs WHERE id = ?", (number,))
                    self._runs.pop(((ward, bed), run), None)

    def trend(self, key: Key, start_s: float, step_s: float) -> list[dict[str, Any]]:
        """Each step keeps its extremes, so that a short bradycardia shows at any zoom. Empty steps are left out."""
        query = (
            "SELECT CAST((time - :start) / :step AS INTEGER) AS step, avg(heart), min(heart), max(heart), "
            "min(heart_low), max(heart_high), avg(breathing), min(breathing_low), max(breathing_high), "
            "count(heart), count(*), flags, alarms "
            f"FROM readings WHERE run IN {_RUNS} AND time >= {_SINCE} GROUP BY step, flags, alarms"
        )
        steps: dict[int, list[Any]] = {}
        for step, *row in self._rows(query, key, start_s, step=step_s):
            steps.setdefault(step, []).append(row)
        return [_merged(start_s + (step + 0.5) * step_s, rows) for step, rows in sorted(steps.items())]

    def readings(self, key: Key, start_s: float) -> Iterator[tuple[Any, ...]]:
        """COLUMNS, oldest first, with the flags and alarms as lists."""
        query = f"SELECT {', '.join(COLUMNS)} FROM readings WHERE run IN {_RUNS} AND time >= {_SINCE} ORDER BY time"
        for *numbers, flags, alarms in self._rows(query, key, start_s):
            yield *numbers, json.loads(flags or "[]"), json.loads(alarms or "[]")

    def alarms(self, key: Key) -> list[dict[str, Any]]:
        """The newest 500, newest first."""
        names = ("name", "priority", "started", "ended", "acknowledged", "run")
        query = (
            "SELECT name, priority, started, ended, acknowledged, runs.run "
            "FROM alarms JOIN runs ON runs.id = alarms.run "
            f"WHERE ward = :ward AND bed = :bed AND started >= {_SINCE} ORDER BY started DESC LIMIT 500"
        )
        return [dict(zip(names, row, strict=True)) for row in self._rows(query, key, 0)]

    def _run(self, key: Key, run: str) -> tuple[int, float | None]:
        if (key, run) not in self._runs:
            database = self._database
            database.execute(
                "INSERT INTO beds (ward, bed) VALUES (?, ?) ON CONFLICT (ward, bed) DO UPDATE SET shown = 1",
                key,
            )
            database.execute("INSERT OR IGNORE INTO runs (ward, bed, run) VALUES (?, ?, ?)", (*key, run))
            query = "SELECT id, began FROM runs WHERE ward = ? AND bed = ? AND run = ?"
            found = database.execute(query, (*key, run)).fetchone()
            database.commit()  # Before it is remembered: a row that was rolled back could go to another bed.
            self._runs[key, run] = found
        return self._runs[key, run]

    def _change(self, statement: str, key: Key, **more: object) -> None:
        with self._lock, self._database:
            self._database.execute(statement, {"ward": key[0], "bed": key[1], "now": time.time(), **more})

    def _rows(self, query: str, key: Key, start_s: float, **more: float) -> Iterator[Any]:
        with closing(sqlite3.connect(self._path, check_same_thread=False)) as database:
            yield from database.execute(query, {"ward": key[0], "bed": key[1], "start": start_s, **more})


def _values(vitals: Vitals) -> list[object]:
    rates = (vitals.heart_rate, vitals.respiratory_rate)
    numbers = [
        each for rate in rates for each in ((rate.value, rate.low, rate.high) if rate else (None,) * 3)
    ]
    alarms = [[alarm.name, alarm.priority] for alarm in vitals.alarms]
    return [*numbers, *(json.dumps(each) if each else None for each in (vitals.flags, alarms))]


def _merged(time_s: float, groups: list[Any]) -> dict[str, Any]:
    """One step from its groups, each of which has one set of flags and alarms."""
    flags = [json.loads(group[-2] or "[]") for group in groups]
    single = [group for group, own in zip(groups, flags, strict=True) if Flag.DUPLICATE_BED not in own]
    hearts, breaths = ([group for group in single if group[at] is not None] for at in (0, 5))
    step: dict[str, Any] = {"time": round(time_s, 1), "heart": None, "breathing": None}
    if hearts:
        mean = sum(each[0] * each[8] for each in hearts) / sum(each[8] for each in hearts)
        extremes = {"min": min(e[1] for e in hearts), "max": max(e[2] for e in hearts)}
        step["heart"] = {
            "value": round(mean, 1),
            "low": min(e[3] for e in hearts),
            "high": max(e[4] for e in hearts),
            **extremes,
        }
    if breaths:
        mean = sum(each[5] * each[9] for each in breaths) / sum(each[9] for each in breaths)
        step["breathing"] = {
            "value": round(mean, 1),
            "low": min(e[6] for e in breaths),
            "high": max(e[7] for e in breaths),
        }
    seconds: dict[str, int] = {}
    for group, own in zip(groups, flags, strict=True):
        for flag in own:
            seconds[flag] = seconds.get(flag, 0) + group[9]
    alarms = {tuple(alarm) for group in groups for alarm in json.loads(group[-1] or "[]")}
    return step | {
        "seconds": sum(group[9] for group in groups),
        "flags": seconds,
        "alarms": [{"name": name, "priority": priority} for name, priority in sorted(alarms)],
    }
