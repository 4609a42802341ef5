"""Each stay's readings summed by the hour, which outlast the seconds."""

import sqlite3
import time
from contextlib import suppress
from dataclasses import astuple, dataclass
from typing import Any

from edge.station.storage.store import Store
from edge.vitals.flags import Flag
from edge.ward.messages import Vitals

_ADD = """INSERT INTO hours VALUES (?,?,?,?,?,?,?,?,?,?,?,?) ON CONFLICT (stay, hour) DO UPDATE SET
    first = min(first, excluded.first), seconds = seconds + excluded.seconds, hearts = hearts + excluded.hearts,
    heart_sum = heart_sum + excluded.heart_sum, breaths = breaths + excluded.breaths,
    breath_sum = breath_sum + excluded.breath_sum,
    respiration_readable = respiration_readable + excluded.respiration_readable,
    respiration_unreadable = respiration_unreadable + excluded.respiration_unreadable,
    heart_min = coalesce(min(heart_min, excluded.heart_min), heart_min, excluded.heart_min),
    heart_max = coalesce(max(heart_max, excluded.heart_max), heart_max, excluded.heart_max)"""
_SUMS = (
    "sum(seconds), sum(hearts), sum(heart_sum), min(heart_min), max(heart_max), sum(breaths), sum(breath_sum), "
    "sum(respiration_readable), sum(respiration_unreadable)"
)


@dataclass
class Hour:
    first: float
    seconds: int = 0
    hearts: int = 0
    heart_sum: float = 0
    heart_min: float | None = None
    heart_max: float | None = None
    breaths: int = 0
    breath_sum: float = 0
    respiration_readable: int = 0  # Seconds. Those of a box that sends no status are in neither.
    respiration_unreadable: int = 0


class Hours:
    """Sums wait in memory for `flush`. A kill loses a few seconds of them, and so understates what was monitored."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._waiting: dict[tuple[str, int], Hour] = {}

    def add(self, stay: str, time_s: float, vitals: Vitals) -> None:
        """Hold the store's lock."""
        key = stay, int(time_s // 3600)
        hour = self._waiting.get(key) or self._waiting.setdefault(key, Hour(time_s))
        hour.first, hour.seconds = min(hour.first, time_s), hour.seconds + 1
        if Flag.DUPLICATE_BED.value in vitals.flags:
            hour.respiration_unreadable += 1
            return
        hour.respiration_readable += vitals.respiration_readable is True
        hour.respiration_unreadable += vitals.respiration_readable is False
        if vitals.heart_rate:
            bpm = vitals.heart_rate.value
            hour.hearts, hour.heart_sum = hour.hearts + 1, hour.heart_sum + bpm
            hour.heart_min, hour.heart_max = min(hour.heart_min or bpm, bpm), max(hour.heart_max or bpm, bpm)
        if vitals.respiratory_rate:
            hour.breaths, hour.breath_sum = hour.breaths + 1, hour.breath_sum + vitals.respiratory_rate.value

    def flush(self) -> None:
        with self._store.lock:
            with self._store.writing() as database:
                database.executemany(_ADD, [(*key, *astuple(hour)) for key, hour in self._waiting.items()])
            self._waiting = {}

    def _flush_if_possible(self) -> None:
        """The past can still be read from a full disk."""
        with suppress(sqlite3.Error):
            self.flush()

    def first_s(self, stay: str) -> float | None:
        self._flush_if_possible()
        found = self._store.few("SELECT first FROM hours WHERE stay = ? ORDER BY hour LIMIT 1", stay)
        return found[0][0] if found else None

    def monitored_s(self, stay: str, start_s: float, end_s: float) -> float:
        """The seconds with a heart rate. An hour that the span cuts counts by its share."""
        return self._total("hearts", stay, start_s, end_s)

    def respiration_s(self, stay: str, start_s: float, end_s: float) -> tuple[float, float]:
        """Likewise, the seconds in which breathing was readable, and those in which it was not."""
        return (
            self._total("respiration_readable", stay, start_s, end_s),
            self._total("respiration_unreadable", stay, start_s, end_s),
        )

    def _total(self, column: str, stay: str, start_s: float, end_s: float) -> float:
        query = (
            f"SELECT total({column} * max(0, min(?2, hour * 3600 + 3600, ?3) - max(?1, first))"
            " / max(1, min(hour * 3600 + 3600, ?3) - first)) FROM hours WHERE stay = ?4 AND hour BETWEEN ?5 AND ?6"
        )
        return self._store.few(query, start_s, end_s, time.time(), stay, start_s // 3600, end_s // 3600)[0][0]

    def trend(self, stay: str, start_s: float, end_s: float, step_s: float) -> list[dict[str, Any]]:
        """As the seconds' trend, in steps of whole hours. The band is the lowest and highest rate."""
        self._flush_if_possible()
        query = (
            f"SELECT CAST((hour * 3600 - ?1) / ?2 AS INTEGER) AS step, {_SUMS} FROM hours "
            "WHERE stay = ?3 AND hour * 3600 >= ?1 AND hour >= ?1 / 3600 AND hour < ?4 / 3600.0 GROUP BY step"
        )
        points = []
        for step, seconds, *sums in self._store.many(query, start_s, step_s, stay, end_s):
            hearts, total, low, high, breaths, breathed, readable, unreadable = sums
            heart = hearts and {
                "value": round(total / hearts, 1),
                "low": low,
                "high": high,
                "min": low,
                "max": high,
            }
            breathing = breaths and dict.fromkeys(("value", "low", "high"), round(breathed / breaths, 1))
            point = {
                "time": start_s + (step + 0.5) * step_s,
                "seconds": int(seconds),
                "respiration": {"readable_s": readable, "unreadable_s": unreadable},
                "flags": {},
                "alarms": [],
            }
            points.append(point | {"heart": heart or None, "breathing": breathing or None})
        return points
