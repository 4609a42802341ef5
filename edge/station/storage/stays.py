"""Which infant was in which bed, and when. An infant is only ever a random id."""

import math
import secrets
import time
from typing import NamedTuple

from edge.station.state.key import Key
from edge.station.storage.store import Store


class Place(NamedTuple):
    key: Key
    since: float
    until: float


class Stays:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._by_bed: dict[Key, list[tuple[float, str]]] = {}
        for ward, bed, since, stay in store.few("SELECT ward, bed, since, stay FROM places ORDER BY since"):
            self._by_bed.setdefault((ward, bed), []).append((since, stay))

    def at(self, key: Key, time_s: float = math.inf) -> str:
        """The stay in a bed at that time, or now."""
        if key not in self._by_bed:
            with self._store.lock:
                if key not in self._by_bed:
                    self._add(key, 0, secrets.token_hex(8))
        places = self._by_bed[key]
        return next((stay for since, stay in reversed(places) if since <= time_s), places[0][1])

    def begin(self, key: Key, stay: str | None = None) -> str:
        """From now on the bed holds this stay, or a new one. What went before stays with the last, even as backfill."""
        with self._store.lock:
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
        with self._store.writing() as database:
            database.execute("INSERT INTO places VALUES (?, ?, ?, ?)", (*key, since, stay))
        self._by_bed[key] = [*self._by_bed.get(key, ()), (since, stay)]
