"""Spells: apnoea, bradycardia and lost pulse that overlap are one event."""

import json
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from itertools import zip_longest
from typing import Any

from edge.station.state.episodes import SPELL_ALARMS, Episode
from edge.station.storage.history import History
from edge.station.storage.totals import shares_of, totals_of

NAMES = SPELL_ALARMS
ENDINGS = ("by_itself", "with_stimulation")
STRIP_S = 60
"""Either side of a spell's start."""
_STRIP_FIELDS = (
    "second", "heart", "breathing", "heart_low", "heart_high", "breathing_low", "breathing_high", "flags",
    "respiration", "respiration_flags",
)  # fmt: skip
_ROUNDING_BIAS_S = 0.01
"""Readings that fall on half seconds must all be rounded the same way."""
_TOUCHING_S = 1.5
_LOOK_BACK_S = 6 * 3600
"""No episode that began this long before another is joined to it."""


@dataclass
class Spell:
    episodes: list[Episode]  # In the order of their alarms.
    is_false: bool = False
    ending: str | None = None

    @property
    def first(self) -> Episode:
        return min(self.episodes, key=lambda each: each.onset)

    @property
    def started(self) -> float:
        return self.first.onset

    @property
    def ended(self) -> float:
        return max(_end_of(each) for each in self.episodes)

    def summary(self) -> dict[str, Any]:
        ward, bed = self.first.measured_in or (None, None)
        return {
            "id": self.episodes[0].id,
            "started": self.started,
            "duration_s": round(self.ended - self.started, 1),
            "active": any(each.active and each.left is None for each in self.episodes),
            "end_seen": all(
                each.end_is_sure and (each.left or math.inf) >= (each.ended or 0) for each in self.episodes
            ),
            "start_seen": all(each.name != "apnoea" or each.pause_s is not None for each in self.episodes),
            "alarms": sorted({each.name for each in self.episodes}),
            "lowest_bpm": min((each.lowest_bpm for each in self.episodes if each.lowest_bpm), default=None),
            "false": self.is_false,
            "ending": self.ending,
            "ward": ward,
            "bed": bed,
        }


class Spells:
    def __init__(self, history: History, as_known: Callable[[Episode], Episode] = lambda each: each) -> None:
        """`as_known` brings an episode that was stored as standing up to date."""
        self._history, self._store, self._as_known = history, history.store, as_known

    def newest_first(self, stay: str, end_s: float = math.inf) -> Iterator[Spell]:
        """Those that began before `end_s`, each whole. It reads no further back than it is asked to."""
        return (self._marked(stay, each) for each in self._groups(stay, end_s) if _onset(each) < end_s)

    def find(self, stay: str, name: str) -> Spell | None:
        groups = (each for each in self._groups(stay, math.inf) if any(one.id == name for one in each))
        return next((self._marked(stay, each) for each in groups), None)

    def alone(self, stay: str, name: str) -> Spell | None:
        """Any episode, as if it were a spell."""
        stored = self._history.logbook.episode(stay, name)
        return Spell([self._as_known(stored) if stored.active else stored]) if stored else None

    def mark(self, stay: str, spell: Spell, is_false: bool, ending: str | None) -> None:
        with self._store.writing() as database:
            database.executemany(
                "INSERT INTO spells (stay, episode, is_false, ending) VALUES (?, ?, ?, ?) ON CONFLICT (stay, episode) "
                "DO UPDATE SET is_false = excluded.is_false, ending = excluded.ending",
                [(stay, each.id, is_false, ending) for each in spell.episodes],
            )

    def summary(
        self, stay: str, start_s: float, end_s: float, zone: tzinfo | None, whole_days: bool = False
    ) -> dict[str, Any]:
        """Every count stands beside the shares of its time in which a spell could have been noticed.

        The span is cut to the stay. With `whole_days`, the first of `days` goes back to its midnight.
        """
        stay_end_s = self._history.stays.ended(stay) or time.time()
        # A span that reaches the stay's end takes all of its last hour, which is summed already.
        open_end_s, end_s = math.inf if end_s >= stay_end_s - 1 else end_s, min(end_s, stay_end_s)
        days_start_s = midnight_before(start_s, zone) if whole_days else start_s
        spells, last = [], None
        for spell in self.newest_first(stay, open_end_s):
            last = last or (None if spell.is_false else spell)
            if spell.started >= days_start_s:
                spells.append(spell)
            elif last:
                break
        first_s = min([self._history.first_s(stay) or end_s, *(each.started for each in spells)])
        free_from_s = min(end_s, last.ended if last else first_s)
        listed = [each.summary() for each in spells if each.started >= start_s]
        start_s, days_start_s = (min(end_s, max(each, first_s)) for each in (start_s, days_start_s))
        totals = totals_of(self._history, stay, start_s, open_end_s)

        def shares(low_s: float, high_s: float) -> dict[str, Any]:
            if (low_s, high_s) == (start_s, end_s):
                return totals.shares(high_s - low_s)
            until_s = high_s if high_s < end_s else open_end_s
            return shares_of(self._history, stay, low_s, until_s, high_s - low_s)

        return {
            "spells": listed,
            **totals.shares(end_s - start_s),
            "spell_free_s": round(end_s - free_from_s, 1),
            **{f"spell_free_{name}": share for name, share in shares(free_from_s, end_s).items()},
            "any_spell": last is not None,
            "in_spell": last is not None and last.ended >= end_s,
            "start": start_s,
            "end": end_s,
            "heart": totals.heart,
            "breathing": totals.breathing,
            "exact": totals.is_exact,
            "days": [
                {
                    "date": date,
                    "spells": sum(low <= each.started < high and not each.is_false for each in spells),
                    "whole": days_start_s <= low and high <= end_s,
                    **shares(max(low, days_start_s), min(high, end_s)),
                }
                for date, low, high in _days(days_start_s, end_s, zone)
            ],
        }

    def strip(self, stay: str, spell: Spell) -> list[list[float | None]]:
        """Seconds from its start, heart rate and breathing."""
        return [each[:3] for each in self._seconds(stay, spell)]

    def review(self, stay: str, spell: Spell) -> dict[str, Any]:
        """All that is known of the time around its start. Times are seconds from then."""
        rows, started = self._seconds(stay, spell), spell.started
        return {
            "strip": [each[:3] for each in rows],
            "seconds": [dict(zip_longest(_STRIP_FIELDS, each)) for each in rows],
            "waveforms": self._history.waveforms.around(stay, started, STRIP_S),
            "episodes": [
                {
                    "name": each.name,
                    "priority": each.highest_priority,
                    "start_s": round(each.started - started, 1),
                    "end_s": round(_end_of(each) + each.recovery_s - started, 1),
                }
                for each in spell.episodes
            ],
        }

    def save_strips(self, before_s: float) -> None:
        """Of the alarms whose seconds are about to expire."""
        for episode in self._history.logbook.without_strip(
            min(before_s + 2 * STRIP_S, time.time() - STRIP_S)
        ):
            strip = self._seconds(episode.stay, Spell([episode]))
            with self._store.writing() as database:
                if not self._history.stays.facts(episode.stay).deleted:
                    database.execute(
                        "INSERT INTO spells (stay, episode, strip) VALUES (?, ?, ?) "
                        "ON CONFLICT (stay, episode) DO UPDATE SET strip = excluded.strip",
                        (episode.stay, episode.id, json.dumps(strip, separators=(",", ":"))),
                    )

    def _seconds(self, stay: str, spell: Spell) -> list[list[Any]]:
        """From the readings, or as kept when they expired. Release 0.2 kept only the first three fields."""
        query = "SELECT strip FROM spells WHERE stay = ? AND episode = ?"
        for (kept,) in self._store.fetch_all(query, stay, spell.first.id):
            if kept:
                return json.loads(kept)
        seconds = self._history.seconds.of(stay, spell.started - STRIP_S, spell.started + STRIP_S)
        return [
            [
                round(each.time - spell.started + _ROUNDING_BIAS_S),
                *(getattr(each, name) for name in _STRIP_FIELDS[1:]),
            ]
            for each in seconds
        ]

    def _groups(self, stay: str, end_s: float) -> Iterator[list[Episode]]:
        later: list[list[Episode]] = []  # Newest first. An earlier, long episode may still join them.
        for stored in self._history.logbook.spell_episodes(stay, end_s + _LOOK_BACK_S):
            episode = self._as_known(stored) if stored.active else stored
            while later and _onset(later[0]) > episode.started + _LOOK_BACK_S:
                yield later.pop(0)
            group = [episode]
            while later and _onset(later[-1]) <= max(map(_end_of, group)) + _TOUCHING_S:
                group += later.pop()
            later.append(group)
        yield from later

    def _marked(self, stay: str, episodes: list[Episode]) -> Spell:
        query = "SELECT is_false, ending FROM spells WHERE stay = ? AND episode = ?"
        marks = [next(iter(self._store.fetch_all(query, stay, each.id)), (False, None)) for each in episodes]
        return Spell(
            episodes, all(each for each, _ in marks), next((each for _, each in marks if each), None)
        )


def midnight_before(time_s: float, zone: tzinfo | None) -> float:
    return _midnight(time_s, zone).timestamp()


def _midnight(time_s: float, zone: tzinfo | None) -> datetime:
    return datetime.fromtimestamp(time_s, zone).replace(hour=0, minute=0, second=0, microsecond=0, fold=0)


def _onset(episodes: list[Episode]) -> float:
    return min(each.onset for each in episodes)


def _end_of(episode: Episode) -> float:
    """For its own infant, it ends at the latest when that leaves the bed."""
    ended = time.time() if episode.ended is None else episode.ended - episode.recovery_s
    return max(episode.started, min(ended, episode.left or math.inf))


def _days(start_s: float, end_s: float, zone: tzinfo | None) -> Iterator[tuple[str, float, float]]:
    """From midnight to midnight, and so of 23 or 25 hours when the clocks change."""
    day = _midnight(start_s, zone)
    while day.timestamp() < end_s:
        yield day.date().isoformat(), day.timestamp(), (day := day + timedelta(days=1)).timestamp()
