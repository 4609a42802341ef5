"""Spells: apnoea, bradycardia and lost pulse that overlap are one event."""

import json
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from typing import Any

from edge.station.state.episodes import Episode
from edge.station.storage.history import History

NAMES = ("apnoea", "bradycardia", "pulse_lost")
ENDINGS = ("by_itself", "with_stimulation")
STRIP_S = 60
"""Either side of a spell's start."""
_TOUCHING_S = 1.5
_LOOK_BACK_S = 6 * 3600
"""No episode that began this long before another is joined to it."""
_EXACT_UNDER_S = 2 * 3600


@dataclass
class Spell:
    episodes: list[Episode]  # Oldest first.
    is_false: bool = False
    ending: str | None = None

    @property
    def started(self) -> float:
        return self.episodes[0].started

    @property
    def ended(self) -> float:
        return max(_end_of(each) for each in self.episodes)

    def summary(self) -> dict[str, Any]:
        return {
            "id": self.episodes[0].id,
            "started": self.started,
            "duration_s": round(self.ended - self.started, 1),
            "active": any(each.active for each in self.episodes),
            "alarms": sorted({each.name for each in self.episodes}),
            "lowest_bpm": min((each.lowest_bpm for each in self.episodes if each.lowest_bpm), default=None),
            "false": self.is_false,
            "ending": self.ending,
        }


class Spells:
    def __init__(self, history: History) -> None:
        self._history, self._store = history, history.store

    def newest_first(self, stay: str, end_s: float = math.inf) -> Iterator[Spell]:
        """It reads no further back than it is asked to."""
        later: list[list[Episode]] = []  # Groups that an earlier, long episode may still join.
        for episode in self._history.logbook.episodes(stay, end_s=end_s):
            while later and later[0][0].started > episode.started + _LOOK_BACK_S:
                yield self._marked(stay, later.pop(0))
            if episode.name in NAMES:
                group = [episode]
                while later and later[-1][0].started <= max(map(_end_of, group)) + _TOUCHING_S:
                    group += later.pop()
                later.append(group)
        yield from (self._marked(stay, each) for each in later)

    def find(self, stay: str, name: str) -> Spell | None:
        return next(
            (each for each in self.newest_first(stay) if any(one.id == name for one in each.episodes)), None
        )

    def mark(self, stay: str, spell: Spell, is_false: bool, ending: str | None) -> None:
        with self._store.writing() as database:
            database.executemany(
                "INSERT INTO spells (stay, episode, is_false, ending) VALUES (?, ?, ?, ?) ON CONFLICT (stay, episode) "
                "DO UPDATE SET is_false = excluded.is_false, ending = excluded.ending",
                [(stay, each.id, is_false, ending) for each in spell.episodes],
            )

    def summary(self, stay: str, start_s: float, end_s: float, zone: tzinfo | None) -> dict[str, Any]:
        """Every count stands beside the shares of its time with a heart rate, and with readable breathing."""
        spells, last = [], None
        for spell in self.newest_first(stay, end_s):
            last = last or (None if spell.is_false else spell)
            if spell.started >= start_s:
                spells.append(spell)
            elif last:
                break
        first_s = min([self._history.hours.first_s(stay) or end_s, *(each.started for each in spells)])
        free_from_s = min(end_s, last.ended if last else first_s)
        start_s = min(end_s, max(start_s, first_s))
        return {
            "spells": [each.summary() for each in spells],
            "monitored_share": self._share(stay, start_s, end_s),
            "respiration_share": self._respiration_share(stay, start_s, end_s),
            "spell_free_s": round(end_s - free_from_s, 1),
            "spell_free_monitored_share": self._share(stay, free_from_s, end_s),
            "spell_free_respiration_share": self._respiration_share(stay, free_from_s, end_s),
            "any_spell": last is not None,
            "start": start_s,
            "days": [
                {
                    "date": date,
                    "spells": sum(low <= each.started < high and not each.is_false for each in spells),
                    "monitored_share": self._share(stay, max(low, start_s), min(high, end_s)),
                    "respiration_share": self._respiration_share(stay, max(low, start_s), min(high, end_s)),
                }
                for date, low, high in _days(start_s, end_s, zone)
            ],
        }

    def strip(self, stay: str, spell: Spell) -> list[list[float | None]]:
        """Seconds from its start, heart rate and breathing: from the readings, or as kept when they expired."""
        for (kept,) in self._store.few(
            "SELECT strip FROM spells WHERE stay = ? AND episode = ?", stay, spell.episodes[0].id
        ):
            if kept:
                return json.loads(kept)
        rows = self._history.readings_of(stay, spell.started - STRIP_S, spell.started + STRIP_S)
        return [[round(row[0] - spell.started), row[1], row[4]] for row in rows]

    def keep_strips(self, before_s: float) -> None:
        """Of the spells whose seconds are about to expire."""
        query = (
            "SELECT stay, id, started FROM episodes WHERE name IN (?, ?, ?) AND started < ? AND NOT EXISTS "
            "(SELECT 1 FROM spells WHERE (spells.stay, episode) = (episodes.stay, id) AND strip IS NOT NULL)"
        )
        for stay, name, started in list(
            self._store.many(query, *NAMES, min(before_s + STRIP_S, time.time() - STRIP_S))
        ):
            strip = self.strip(stay, Spell([Episode(name, "", "", started)]))
            with self._store.writing() as database:
                database.execute(
                    "INSERT INTO spells (stay, episode, strip) VALUES (?, ?, ?) "
                    "ON CONFLICT (stay, episode) DO UPDATE SET strip = excluded.strip",
                    (stay, name, json.dumps(strip, separators=(",", ":"))),
                )

    def _marked(self, stay: str, episodes: list[Episode]) -> Spell:
        query = "SELECT is_false, ending FROM spells WHERE stay = ? AND episode = ?"
        marks = [next(iter(self._store.few(query, stay, each.id)), (False, None)) for each in episodes]
        return Spell(
            episodes, all(each for each, _ in marks), next((each for _, each in marks if each), None)
        )

    def _share(self, stay: str, start_s: float, end_s: float) -> float:
        if end_s - start_s < 1:
            return 0.0
        if self._counts_seconds(start_s, end_s):
            rows = self._history.readings_of(stay, start_s, end_s)
            monitored_s = float(sum(row[1] is not None and "duplicate_bed" not in row[-2] for row in rows))
        else:
            monitored_s = self._history.hours.monitored_s(stay, start_s, end_s)
        return round(min(1.0, monitored_s / (end_s - start_s)), 3)

    def _respiration_share(self, stay: str, start_s: float, end_s: float) -> float | None:
        """Of the time in which an apnoea could have been noticed. None if no second has a status."""
        if end_s - start_s < 1:
            return None
        if self._counts_seconds(start_s, end_s):
            rows = self._history.readings_with_respiration(stay, start_s, end_s)
            statuses = ["unreadable" if "duplicate_bed" in row[-4] else row[-2] for row in rows]
            readable_s = float(statuses.count("breathing") + statuses.count("paused"))
            unreadable_s = float(statuses.count("unreadable"))
        else:
            readable_s, unreadable_s = self._history.hours.respiration_s(stay, start_s, end_s)
        return round(min(1.0, readable_s / (end_s - start_s)), 3) if readable_s or unreadable_s else None

    def _counts_seconds(self, start_s: float, end_s: float) -> bool:
        """Whether a share is counted from the seconds, and not from the hours' sums."""
        return end_s - start_s < _EXACT_UNDER_S and start_s > self._history.oldest_second_s


def _end_of(episode: Episode) -> float:
    return max(time.time(), episode.started) if episode.ended is None else episode.ended


def _days(start_s: float, end_s: float, zone: tzinfo | None) -> Iterator[tuple[str, float, float]]:
    day = datetime.fromtimestamp(start_s, zone).replace(hour=0, minute=0, second=0, microsecond=0)
    while day.timestamp() < end_s:
        yield day.date().isoformat(), day.timestamp(), (day := day + timedelta(days=1)).timestamp()
