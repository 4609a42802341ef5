"""When each bed's alarms could not have been raised: in standby, or switched off. That time is not monitored."""

import math
import sqlite3
import threading
import time
from contextlib import suppress
from enum import IntFlag

from edge.station.state.key import Key
from edge.station.storage.store import Store


class Suspended(IntFlag):
    STANDBY = 1
    HEART = 2
    RESPIRATION = 4


NO_HEART_ALARMS = int(Suspended.STANDBY | Suspended.HEART)
NO_APNOEA_ALARM = int(Suspended.STANDBY | Suspended.RESPIRATION)


class Suspensions:
    """In memory. Each reading is marked from these as it arrives, however late."""

    def __init__(self, store: Store) -> None:
        self._store, self._lock = store, threading.Lock()
        self._spans: dict[Key, dict[int, list[tuple[float, float]]]] = {}
        self._unsaved: set[Key] = set()
        with suppress(sqlite3.Error):
            self.load()

    def load(self) -> None:
        """What is in memory is newer than what is stored."""
        rows = self._store.fetch_all(
            "SELECT ward, bed, kind, since, until FROM suspensions ORDER BY since DESC"
        )
        with self._lock:
            self._unsaved |= {*self._spans}
            for ward, bed, kind, since, until in rows:
                if isinstance(since, float) and isinstance(until, float):
                    spans = self._spans.setdefault((ward, bed), {}).setdefault(kind, [])
                    if not spans or since < spans[0][0]:
                        spans.insert(0, (since, min(until, spans[0][0]) if spans else until))

    def save(self) -> None:
        if not self._unsaved:
            return
        with self._store.lock:
            with self._lock:
                keys, self._unsaved = self._unsaved, set()
                rows = [
                    (*key, kind, *span)
                    for key in keys
                    for kind, spans in self._spans[key].items()
                    for span in spans
                ]
            try:
                with self._store.writing() as database:
                    database.executemany("DELETE FROM suspensions WHERE ward = ? AND bed = ?", keys)
                    database.executemany("INSERT OR REPLACE INTO suspensions VALUES (?, ?, ?, ?, ?)", rows)
            except sqlite3.Error:
                with self._lock:
                    self._unsaved |= keys
                raise

    def at(self, key: Key, time_s: float) -> int:
        """`Suspended` flags."""
        if not (kinds := self._spans.get(key)):
            return 0
        with self._lock:
            return sum(
                kind
                for kind, spans in kinds.items()
                if any(since <= time_s < until for since, until in spans)
            )

    def suspend(self, key: Key, kind: Suspended, since: float, until: float = math.inf) -> None:
        """One that is running only gets its new end."""
        with self._lock:
            spans = self._spans.setdefault(key, {}).setdefault(int(kind), [])
            if not spans or spans[-1][1] < since:
                spans.append((since, until))
            elif spans[-1][1] != until:
                spans[-1] = min(since, spans[-1][0]), until
            else:
                return
            self._unsaved.add(key)

    def end(self, key: Key, kind: Suspended) -> None:
        with self._lock:
            if (spans := self._spans.get(key, {}).get(kind)) and spans[-1][1] > (now := time.time()):
                spans[-1] = spans[-1][0], now
                self._unsaved.add(key)

    def on_clock_set_back(self, by_s: float) -> None:
        with self._lock:
            for key, kinds in self._spans.items():
                for spans in kinds.values():
                    spans[:] = [(since - by_s, until - by_s) for since, until in spans]
                self._unsaved.add(key)

    def prune(self, before_s: float) -> None:
        with self._lock:
            for key, kinds in self._spans.items():
                for spans in kinds.values():
                    if spans and spans[0][1] < before_s:
                        spans[:] = [each for each in spans if each[1] >= before_s]
                        self._unsaved.add(key)
