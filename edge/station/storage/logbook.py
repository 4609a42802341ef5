"""What is kept for a whole stay: its episodes, and who did what."""

import json
import logging
import math
import sqlite3
import time
from collections.abc import Iterable, Iterator
from typing import Any

from pydantic import TypeAdapter

from edge.station.state.episodes import Episode
from edge.station.state.key import Key
from edge.station.state.tracker import OWN
from edge.station.storage.schema import IS_SPELL
from edge.station.storage.stays import Stays
from edge.station.storage.store import Store

log = logging.getLogger(__name__)

_EPISODE = TypeAdapter(Episode)
_STORED = "ward, bed, state"
_NEWEST = "stay = ? AND {0} >= ? AND {0} < ? ORDER BY {0} DESC LIMIT ?"


class EventLog:
    def __init__(self, store: Store, stays: Stays) -> None:
        self._store, self._stays = store, stays

    def save(self, key: Key, episodes: Iterable[Episode]) -> None:
        rows, identities = [], []
        for each in episodes:
            if not each.stay:
                each.stay = self._stays.at(key, each.started if not each.active else math.inf)
            each.stay, each.measured_in = self._stays.resolve(each.stay), key
            if self._stays.facts(each.stay).deleted:
                continue
            identities.append((*key, each.id, each.stay, each.first_seen))
            rows.append(
                (
                    *key,
                    each.id,
                    each.alias,
                    each.stay,
                    each.name,
                    each.started,
                    each.is_shown or each.active,
                    json.dumps(vars(each)),
                )
            )
        self._stays.save()
        with self._store.writing() as database:
            for identity in identities:
                _rename_duplicate_id(database, *identity)
            database.executemany("INSERT OR REPLACE INTO episodes VALUES (?,?,?,?,?,?,?,?,?)", rows)

    def open_episodes(self, key: Key) -> list[Episode]:
        query = f"SELECT {_STORED} FROM episodes INDEXED BY open_episodes WHERE ward = ? AND bed = ? AND open"
        return sorted(_episodes(self._store.fetch_all(query, *key)), key=lambda each: each.started)

    def latest_episodes(self, key: Key, most: int) -> list[Episode]:
        """Of the bed's present stay, and raised in this bed. Oldest first."""
        query = (
            f"SELECT {_STORED} FROM episodes INDEXED BY episodes_in_time WHERE stay = ? AND ward = ? AND bed = ? "
            "ORDER BY started DESC LIMIT ?"
        )
        return list(_episodes(self._store.fetch_all(query, self._stays.at(key), *key, most)))[::-1]

    def recall(self, key: Key, name: str) -> Episode | None:
        part = f"SELECT {_STORED} FROM episodes WHERE ward = ?1 AND bed = ?2 AND {{}} = ?3"
        return next(
            _episodes(
                self._store.fetch_all(f"{part.format('id')} UNION ALL {part.format('alias')}", *key, name)
            ),
            None,
        )

    def episodes(
        self, stay: str, start_s: float = 0, end_s: float = math.inf, most: int = -1
    ) -> Iterator[Episode]:
        """Those that started in the span, newest first."""
        query = f"SELECT {_STORED} FROM episodes WHERE {_NEWEST.format('started')}"
        return _episodes(self._store.iterate(query, stay, start_s, end_s, most))

    def episode(self, stay: str, name: str) -> Episode | None:
        query = f"SELECT {_STORED} FROM episodes WHERE stay = ? AND id = ?"
        return next(_episodes(self._store.fetch_all(query, stay, name)), None)

    def spell_episodes(self, stay: str, end_s: float) -> Iterator[Episode]:
        """As `episodes`, but only those that make a spell."""
        query = f"SELECT {_STORED} FROM episodes WHERE {IS_SPELL} AND {_NEWEST.format('started')}"
        return _episodes(self._store.iterate(query, stay, 0, end_s, -1))

    def without_strip(self, before_s: float) -> list[Episode]:
        """Of any alarm that a box raised."""
        query = (
            f"SELECT {_STORED} FROM episodes WHERE name != '{OWN}' AND started < ? AND NOT EXISTS "
            "(SELECT 1 FROM spells WHERE (spells.stay, episode) = (episodes.stay, id) AND strip IS NOT NULL)"
        )
        return list(_episodes(self._store.iterate(query, before_s)))

    def record(
        self, key: Key, who: str, act: str, detail: str = "", stay: str | None = None, at: float | None = None
    ) -> None:
        row = (self._stays.resolve(stay or self._stays.at(key)), at or time.time(), *key, who, act, detail)
        if self._stays.facts(row[0]).deleted and act != "deleted":
            return
        self._stays.save()
        with self._store.writing() as database:
            database.execute("INSERT INTO acts VALUES (?,?,?,?,?,?,?)", row)

    def acts(
        self, stay: str, start_s: float = 0, end_s: float = math.inf, most: int = -1
    ) -> list[dict[str, Any]]:
        """Newest first."""
        names = ("time", "ward", "bed", "who", "act", "detail")
        query = f"SELECT {', '.join(names)} FROM acts WHERE {_NEWEST.format('time')}"
        return [
            dict(zip(names, row, strict=True))
            for row in self._store.iterate(query, stay, start_s, end_s, most)
        ]


def log_entry(episode: Episode) -> dict[str, Any]:
    names = (
        "id",
        "name",
        "started",
        "ended",
        "duration_s",
        "pause_s",
        "lowest_bpm",
        "highest_bpm",
        "acknowledged",
        "acknowledged_by",
        "run",
    )
    entry = {name: getattr(episode, name) for name in names} | {"priority": episode.highest_priority}
    entry["ward"], entry["bed"] = episode.measured_in or (None, None)
    # Without a sure end, all that is known is that it lasted this long or longer.
    return entry | {"end_seen": bool(episode.end_is_sure)}


def _rename_duplicate_id(
    database: sqlite3.Connection, ward: str, bed: str, name: str, stay: str, first_seen: float
) -> None:
    """A box that is put back into service may raise an id again, which must not replace the last infant's record."""
    query = (
        "SELECT ward, bed, state FROM episodes WHERE (ward, bed, id) = (?, ?, ?) AND stay != ? AND NOT open"
    )
    for stored in _episodes(database.execute(query, (ward, bed, name, stay)).fetchall()):
        if stored.first_seen != first_seen:
            stored.id, stored.alias, stored.run = f"{name}~{1000 * stored.started:.0f}", None, ""
            database.execute(
                "UPDATE OR REPLACE episodes SET id = ?, alias = NULL, state = ? WHERE (ward, bed, id) = (?, ?, ?)",
                (stored.id, json.dumps(vars(stored)), ward, bed, name),
            )
            database.execute(
                "UPDATE OR REPLACE spells SET episode = ? WHERE (stay, episode) = (?, ?)",
                (stored.id, stored.stay, name),
            )


def _episodes(rows: Iterable[tuple[str, str, str]]) -> Iterator[Episode]:
    for ward, bed, state in rows:
        try:
            episode = _EPISODE.validate_json(state)
        except ValueError:
            log.warning("A damaged episode in the history is left out.")
            continue
        episode.measured_in = ward, bed
        yield episode
