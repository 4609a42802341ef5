"""Which infant was in which bed, and when."""

import math
import secrets
import sqlite3
import threading
import time
from contextlib import suppress
from dataclasses import astuple, replace
from itertools import pairwise

from edge.station.state.key import Key
from edge.station.state.stays import Place, Placement, StayChangeRecord, StayFacts
from edge.station.storage.store import Store

_UNKNOWN_CHANGE, _NO_FACTS = StayChangeRecord(), StayFacts()


class Stays:
    """In memory, so that an act never waits for the disk. Only `load` and `save` use that."""

    def __init__(self, store: Store) -> None:
        self._store, self._lock = store, threading.RLock()
        self._by_bed: dict[Key, list[Placement]] = {}
        self._beds_of: dict[str, frozenset[Key]] = {}
        self._facts: dict[str, StayFacts] = {}
        self._unsaved: list[tuple[Key, Placement]] = []
        self._unsaved_facts: list[str] = []
        self._stands_for: dict[str, str] = {}
        with suppress(sqlite3.Error):
            self.load()

    def load(self) -> None:
        """Adds what is stored. A first stay that was made up without sight of the file stands for its latest."""
        stored, facts = self._read()
        with self._lock:
            for key, each in self._unsaved:
                stays = [one.stay for one in stored.get(key, {}).values()]
                if each.since == 0 and stays and each.stay not in stays:
                    self._stands_for[each.stay] = stays[-1]
            changed = {(key, each.since) for key, each in self._unsaved if each.since}
            self._unsaved = []
            for key in {*self._by_bed, *stored}:
                merged = dict(stored.get(key, {}))
                for each in self._by_bed.get(key, ()):
                    each.stay = self.resolve(each.stay)
                    if each.since not in merged or (key, each.since) in changed:
                        merged[each.since] = each
                        self._unsaved.append((key, each))
                    else:
                        merged[each.since].boundary = each.boundary
                self._set(key, [merged[since] for since in sorted(merged)])
            self._unsaved_facts += [stay for stay in self._facts if stay not in facts]
            self._facts = facts | self._facts

    def save(self) -> None:
        if not (self._unsaved or self._unsaved_facts):
            return
        with self._store.lock:
            with self._lock:
                places = [(*key, each.since, each.stay) for key, each in self._unsaved]
                changes = [
                    (*key, each.since, each.change.model_dump_json(exclude_defaults=True))
                    for key, each in self._unsaved
                    if each.since
                ]
                facts = [(stay, *astuple(self._facts[stay])) for stay in self._unsaved_facts]
            with self._store.writing() as database:
                database.executemany(
                    "INSERT INTO places VALUES (?, ?, ?, ?) "
                    "ON CONFLICT (ward, bed, since) DO UPDATE SET stay = excluded.stay WHERE since > 0",
                    places,
                )
                database.executemany("INSERT OR REPLACE INTO stay_changes VALUES (?, ?, ?, ?)", changes)
                database.executemany("INSERT OR REPLACE INTO stays VALUES (?, ?, ?, ?, ?)", facts)
            with self._lock:
                del self._unsaved[: len(places)], self._unsaved_facts[: len(facts)]

    def resolve(self, stay: str) -> str:
        return self._stands_for.get(stay, stay)

    def at(self, key: Key, time_s: float = math.inf) -> str:
        """The stay in a bed at that time, or now."""
        return self.placement_at(key, time_s).stay

    def placement_at(self, key: Key, time_s: float = math.inf) -> Placement:
        placements = self.placements(key)
        if placements[-1].boundary <= time_s:
            return placements[-1]
        return next((each for each in reversed(placements) if each.boundary <= time_s), placements[0])

    def placements(self, key: Key) -> list[Placement]:
        """Oldest first. A bed that is new has had one stay all along."""
        if key not in self._by_bed:
            with self._lock:
                if key not in self._by_bed:
                    self._add(key, Placement(0, secrets.token_hex(8), _UNKNOWN_CHANGE, 0))
        return self._by_bed[key]

    def stay_in(self, key: Key, since: float) -> str:
        """Of the placement that began then."""
        placements = self.placements(key)
        return next((each for each in reversed(placements) if each.since <= since), placements[0]).stay

    def begin(
        self,
        key: Key,
        stay: str | None = None,
        change: StayChangeRecord = _UNKNOWN_CHANGE,
        at_s: float = math.inf,
    ) -> str:
        """From now on the bed holds this stay, or a new one. What went before stays with the last, even as backfill.

        An earlier `at_s` refiles nothing that has been stored.
        """
        with self._lock:
            now, stay = min(time.time(), at_s), stay or secrets.token_hex(8)
            change = change if change.time else change.model_copy(update={"time": now})
            self._add(key, Placement(max(now, self.placement_at(key).since + 1e-3), stay, change, now))
        return stay

    def reassign(self, key: Key, placement: Placement, stay: str) -> None:
        """That placement was recorded in error, and was this stay's."""
        with self._lock:
            placement.stay, placement.change = (
                stay,
                StayChangeRecord(cause="undone", time=placement.change.time),
            )
            self._unsaved.append((key, placement))
            self._set(key, self._by_bed[key])

    def on_clock_set_back(self, by_s: float) -> None:
        with self._lock:
            for key, placements in self._by_bed.items():
                for each in placements[1:]:
                    each.boundary -= by_s
                self._set(key, placements)

    def places(self, stay: str) -> list[Place]:
        """Oldest first."""
        found = []
        for key in self._beds_of.get(stay, ()):
            placements = self._by_bed[key]
            ends = [*(each.since for each in placements[1:]), math.inf]
            found += [
                Place(key, each.since, until)
                for each, until in zip(placements, ends, strict=True)
                if each.stay == stay
            ]
        return sorted(found, key=lambda place: place.since)

    def last_place(self, stay: str) -> Place | None:
        """The present one, if it has not ended."""
        return max(self.places(stay), key=lambda place: (place.until, place.since), default=None)

    def ended(self, stay: str) -> float | None:
        place = self.last_place(stay)
        return place.until if place and place.until < math.inf else None

    def every(self) -> list[str]:
        return [stay for stay in list(self._beds_of) if self.places(stay)]

    def facts(self, stay: str) -> StayFacts:
        return self._facts.get(stay) or _NO_FACTS

    def set_facts(self, stay: str, **changes: object) -> None:
        with self._lock:
            self._facts[stay] = replace(self.facts(stay), **changes)  # type: ignore[arg-type]
            self._unsaved_facts.append(stay)

    def _read(self) -> tuple[dict[Key, dict[float, Placement]], dict[str, StayFacts]]:
        fetch, now = self._store.fetch_all, time.time()
        stored: dict[Key, dict[float, Placement]] = {}
        for ward, bed, since, stay in fetch("SELECT ward, bed, since, stay FROM places ORDER BY since"):
            if isinstance(since, float):
                placement = Placement(since, stay, _UNKNOWN_CHANGE, min(since, now))
                stored.setdefault((ward, bed), {})[since] = placement
        if not fetch("SELECT 1 FROM sqlite_master WHERE name = 'stays'"):
            return stored, {}  # An earlier release's file, on a disk too full to migrate it.
        for ward, bed, since, change in fetch("SELECT ward, bed, since, change FROM stay_changes"):
            with suppress(KeyError, ValueError):
                placement = stored[ward, bed][since]
                placement.change = StayChangeRecord.model_validate_json(change)
                placement.boundary = min(placement.boundary, placement.change.time or since)
        rows = fetch("SELECT id, is_vacancy, study_code, deleted, video_deleted FROM stays")
        return stored, {stay: StayFacts(bool(is_vacancy), *rest) for stay, is_vacancy, *rest in rows}

    def _add(self, key: Key, placement: Placement) -> None:
        self._unsaved.append((key, placement))
        self._set(key, [*self._by_bed.get(key, ()), placement])

    def _set(self, key: Key, placements: list[Placement]) -> None:
        for each, following in pairwise(placements):
            each.next_boundary = following.boundary
        self._by_bed[key] = placements
        for each in placements:
            if key not in (beds := self._beds_of.get(each.stay, frozenset())):
                self._beds_of[each.stay] = beds | {key}
