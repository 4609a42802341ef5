"""Each stay's readings summed by the hour, which outlast the seconds."""

import math
import sqlite3
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, fields
from typing import Any

from edge.station.state.stays import Place
from edge.station.storage.seconds import selection
from edge.station.storage.store import Store
from edge.station.storage.suspensions import NO_APNOEA_ALARM, NO_HEART_ALARMS, Suspended
from edge.vitals.flags import Flag
from edge.ward.messages import Vitals


@dataclass
class Sums:
    """Of some seconds. Those in which two boxes had one bed's name have no rate, and unreadable breathing."""

    seconds: int = 0
    hearts: int = 0
    heart_sum: float = 0
    heart_min: float | None = None
    heart_max: float | None = None
    breaths: int = 0
    breath_sum: float = 0
    respiration_readable: int = 0  # Those of a box that sends no status are in neither.
    respiration_unreadable: int = 0
    heart_monitored: int = 0  # With a heart rate, and its alarms armed.
    apnoea_monitored: int = 0  # With readable breathing, and its alarms armed.
    standby: int = 0

    @property
    def heart(self) -> dict[str, Any] | None:
        """The band is the lowest and highest rate."""
        if not self.hearts:
            return None
        low, high = self.heart_min, self.heart_max
        return {
            "value": round(self.heart_sum / self.hearts, 1),
            "low": low,
            "high": high,
            "min": low,
            "max": high,
        }

    @property
    def breathing(self) -> dict[str, Any] | None:
        if not self.breaths:
            return None
        return dict.fromkeys(("value", "low", "high"), round(self.breath_sum / self.breaths, 1))


class Hour(Sums):
    first: float  # The time of its first second.

    def __init__(self, first: float, *sums: Any, **named: Any) -> None:
        super().__init__(*sums, **named)
        self.first = first


_NAMES = [each.name for each in fields(Sums)]
COUNTS = ("seconds", *_NAMES[7:])
"""The sums that count seconds, and are no part of a rate."""
_EXTREMES = {"heart_min": "min", "heart_max": "max"}
SUMS_OF_HOURS = ", ".join(f"{_EXTREMES.get(name, 'total')}({name})" for name in _NAMES)
SHARES_OF_HOURS = ", ".join(f"total({name})" if name in COUNTS else "0" for name in _NAMES)
"""As SUMS_OF_HOURS, but only what the shares of monitored time need. Those may span months."""

_IS_SINGLE = f"""instr(coalesce(flags, ''), '"{Flag.DUPLICATE_BED.value}"') = 0"""
_HEART, _BREATHING = (f"CASE WHEN {_IS_SINGLE} THEN {name} END" for name in ("heart", "breathing"))
_IS_READABLE = f"{_IS_SINGLE} AND respiration IN ('breathing', 'paused')"
SUMS_OF_SECONDS = f"""count(*), count({_HEART}), total({_HEART}), min({_HEART}), max({_HEART}),
    count({_BREATHING}), total({_BREATHING}), total({_IS_READABLE}),
    total(respiration = 'unreadable' OR NOT {_IS_SINGLE}),
    total({_HEART} IS NOT NULL AND coalesce(suspended, 0) & {NO_HEART_ALARMS} = 0),
    total({_IS_READABLE} AND coalesce(suspended, 0) & {NO_APNOEA_ALARM} = 0),
    total(suspended & {Suspended.STANDBY:d} > 0)"""

_ADD = (
    f"INSERT INTO hours VALUES (?, ?, ?{', ?' * len(_NAMES)}) ON CONFLICT (stay, hour) DO UPDATE SET "
    "first = min(first, excluded.first), "
) + ", ".join(
    f"{name} = coalesce({_EXTREMES[name]}({name}, excluded.{name}), {name}, excluded.{name})"
    if name in _EXTREMES
    else f"{name} = {name} + excluded.{name}"
    for name in _NAMES
)


class Hours:
    """Sums wait in memory for `flush`. Those that a kill loses are counted again from the seconds."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._waiting: dict[tuple[str, int], Hour] = {}

    def add(self, stay: str, time_s: float, vitals: Vitals, suspended: int = 0) -> None:
        """Hold the store's lock."""
        key = stay, int(time_s // 3600)
        hour = self._waiting.get(key) or self._waiting.setdefault(key, Hour(time_s))
        hour.first, hour.seconds = min(hour.first, time_s), hour.seconds + 1
        if suspended:
            hour.standby += bool(suspended & Suspended.STANDBY)
        if Flag.DUPLICATE_BED.value in vitals.flags:
            hour.respiration_unreadable += 1
            return
        is_readable = vitals.respiration_readable
        hour.respiration_readable += is_readable is True
        hour.respiration_unreadable += is_readable is False
        hour.apnoea_monitored += is_readable is True and not suspended & NO_APNOEA_ALARM
        if vitals.heart_rate:
            bpm = vitals.heart_rate.value
            hour.hearts, hour.heart_sum = hour.hearts + 1, hour.heart_sum + bpm
            hour.heart_min, hour.heart_max = min(hour.heart_min or bpm, bpm), max(hour.heart_max or bpm, bpm)
            hour.heart_monitored += not suspended & NO_HEART_ALARMS
        if vitals.respiratory_rate:
            hour.breaths, hour.breath_sum = hour.breaths + 1, hour.breath_sum + vitals.respiratory_rate.value

    def recount(self, stay: str, places: list[Place], start_s: float, end_s: float = math.inf) -> None:
        """From the seconds, beginning with the hour of `start_s`. `end_s` is on the hour."""
        clause, values = selection(places, (first := start_s // 3600) * 3600, end_s)
        with self._store.lock:
            self.flush()
            with self._store.writing() as database:
                database.execute(
                    "DELETE FROM hours WHERE stay = ? AND hour >= ? AND hour < ?", (stay, first, end_s / 3600)
                )
                database.execute(
                    "INSERT INTO hours SELECT ?, CAST(time / 3600 AS INTEGER) AS hour, min(time), "
                    f"{SUMS_OF_SECONDS} {clause} GROUP BY hour",
                    (stay, *values),
                )

    def flush(self) -> None:
        with self._store.lock:
            rows = [
                (*key, hour.first, *(getattr(hour, name) for name in _NAMES))
                for key, hour in self._waiting.items()
            ]
            if not rows:
                return
            with self._store.writing() as database:
                database.executemany(_ADD, rows)
            self._waiting = {}

    def flush_if_possible(self) -> None:
        """The past can still be read from a full disk."""
        with suppress(sqlite3.Error):
            self.flush()

    def first_s(self, stay: str) -> float | None:
        self.flush_if_possible()
        found = self._store.fetch_all("SELECT first FROM hours WHERE stay = ? ORDER BY hour LIMIT 1", stay)
        return found[0][0] if found else None

    def monitored_s(self, stay: str, start_s: float, end_s: float) -> float:
        """The seconds with a heart rate and its alarms armed. An hour that the span cuts counts by its share."""
        query = (
            "SELECT total(heart_monitored * max(0, min(?2, hour * 3600 + 3600, ?3) - max(?1, first))"
            " / max(1, min(hour * 3600 + 3600, ?3) - first)) FROM hours WHERE stay = ?4 AND hour BETWEEN ?5 AND ?6"
        )
        return self._store.fetch_all(
            query, start_s, end_s, time.time(), stay, start_s // 3600, end_s // 3600
        )[0][0]

    def steps(self, stay: str, start_s: float, end_s: float, step_s: float) -> Iterator[tuple[float, Sums]]:
        """Each step of whole hours that has any second, with its start."""
        self.flush_if_possible()
        query = (
            f"SELECT CAST((hour * 3600 - ?1) / ?2 AS INTEGER) AS step, {SUMS_OF_HOURS} FROM hours "
            "WHERE stay = ?3 AND hour * 3600 >= ?1 AND hour >= ?1 / 3600 AND hour < ?4 / 3600.0 GROUP BY step"
        )
        for step, *sums in self._store.iterate(query, start_s, step_s, stay, end_s):
            yield start_s + step * step_s, Sums(*sums)

    def trend(self, stay: str, start_s: float, end_s: float, step_s: float) -> list[dict[str, Any]]:
        """As the seconds' trend, in steps of whole hours."""
        return [
            {
                "time": time_s + 0.5 * step_s,
                "seconds": int(sums.seconds),
                "standby_s": int(sums.standby),
                "respiration": {
                    "readable_s": int(sums.respiration_readable),
                    "unreadable_s": int(sums.respiration_unreadable),
                },
                "flags": {},
                "alarms": [],
                "heart": sums.heart,
                "breathing": sums.breathing,
            }
            for time_s, sums in self.steps(stay, start_s, end_s, step_s)
        ]
