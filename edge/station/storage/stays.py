"""Which infant was in which bed, and when. An infant is only ever a random id."""

import math
import secrets
import sqlite3
import threading
import time
from contextlib import suppress
from typing import NamedTuple

from edge.station.state.key import Key
from edge.station.storage.store import Store


class Place(NamedTuple):
    key: Key
    since: float
    until: float


class Stays:
    """In memory, so that an act never waits for the disk. Only `load` and `save` use that."""

    def __init__(self, store: Store) -> None:
        self._store, self._lock = store, threading.RLock()
        self._by_bed: dict[Key, list[tuple[float, str]]] = {}
        self._unsaved: list[tuple[Key, float, str]] = []
        self._stands_for: dict[str, str] = {}
        with suppress(sqlite3.Error):
            self.load()

    def load(self) -> None:
        """Adds what is stored. A first stay that was made up without sight of the file stands for its latest."""
        stored: dict[Key, dict[float, str]] = {}
        for ward, bed, since, stay in self._store.few(
            "SELECT ward, bed, since, stay FROM places ORDER BY since"
        ):
            if isinstance(since, float):
                stored.setdefault((ward, bed), {})[since] = stay
        with self._lock:
            for key, since, stay in self._unsaved:
                if since == 0 and key in stored and stay not in stored[key].values():
                    self._stands_for[stay] = [*stored[key].values()][-1]
            known = {
                key: {since: self.resolve(stay) for since, stay in places}
                for key, places in self._by_bed.items()
            }
            self._by_bed = {
                key: sorted((known.get(key, {}) | stored.get(key, {})).items()) for key in {*known, *stored}
            }
            self._unsaved = [
                (key, since, stay)
                for key, places in self._by_bed.items()
                for since, stay in places
                if since not in stored.get(key, ())
            ]

    def save(self) -> None:
        if not self._unsaved:
            return
        with self._store.lock:
            rows = [(*key, since, stay) for key, since, stay in list(self._unsaved)]
            with self._store.writing() as database:
                database.executemany("INSERT OR IGNORE INTO places VALUES (?, ?, ?, ?)", rows)
            with self._lock:
                del self._unsaved[: len(rows)]

    def resolve(self, stay: str) -> str:
        return self._stands_for.get(stay, stay)

    def at(self, key: Key, time_s: float = math.inf) -> str:
        """The stay in a bed at that time, or now."""
        if key not in self._by_bed:
            with self._lock:
                if key not in self._by_bed:
                    self._add(key, 0, secrets.token_hex(8))
        places = self._by_bed[key]
        return next((stay for since, stay in reversed(places) if since <= time_s), places[0][1])

    def begin(self, key: Key, stay: str | None = None) -> str:
        """From now on the bed holds this stay, or a new one. What went before stays with the last, even as backfill."""
        with self._lock:
            self.at(key)
            self._add(
                key, max(time.time(), self._by_bed[key][-1][0] + 1e-3), stay := stay or secrets.token_hex(8)
            )
        return stay

    def places(self, stay: str) -> list[Place]:
        """Oldest first."""
        found = [
            Place(key, since, places[at + 1][0] if at + 1 < len(places) else math.inf)
            for key, places in list(self._by_bed.items())
            for at, (since, whose) in enumerate(places)
            if whose == stay
        ]
        return sorted(found, key=lambda place: place.since)

    def _add(self, key: Key, since: float, stay: str) -> None:
        self._unsaved.append((key, since, stay))
        self._by_bed[key] = [*self._by_bed.get(key, ()), (since, stay)]
