"""The ward as it is now, behind one lock. What must outlast the station is written through to its history."""

import re
import sqlite3
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from edge.station.state.bed import Bed
from edge.station.state.episodes import Episode
from edge.station.state.key import Key
from edge.station.state.tracker import AlarmTracker
from edge.station.storage.history import History
from edge.ward.messages import Health, Message, RespirationWaveform, Status, Vitals, Waveform


class Beds:
    """Any thread may call. `changed` is called, from the caller's thread, when there is news."""

    def __init__(self, expected: Iterable[Key], most: int, history: History) -> None:
        self._most, self._history, self._lock = most, history, threading.RLock()
        self._beds = {key: self._loaded(key) for key in (*expected, *history.beds())}
        self._removed = set(history.beds(shown=False)) - set(self._beds)
        self._news: dict[Key, bool] = {}  # Whether each is to be sent whole.
        self._unsaved: set[Key] = set()
        self._waves: list[dict[str, Any]] = []
        self._respiration_waves: list[dict[str, Any]] = []
        self.changed: Callable[[], None] = lambda: None

    def admits(self, key: Key, is_alive: bool = True) -> bool:
        """A bed that was removed comes back only for a box that `is_alive`, not for what the broker has kept."""
        if key in self._beds:
            return True
        with self._lock:
            if (
                key not in self._beds
                and len(self._beds) < self._most
                and (is_alive or key not in self._removed)
            ):
                self._beds[key], self._news[key] = self._loaded(key), True
                self._removed.discard(key)
                self._unsaved.add(key)
            return key in self._beds

    def get(self, key: Key) -> Bed | None:
        return self._beds.get(key)

    def in_any_order(self) -> list[Bed]:
        return list(self._beds.values())

    def in_order(self) -> list[Bed]:
        with self._lock:
            return sorted(self._beds.values(), key=lambda bed: [_natural(name) for name in bed.key])

    def summaries(self) -> list[dict[str, Any]]:
        with self._lock:
            return [bed.summary(time.monotonic()) for bed in self.in_order()]

    def shown(self) -> list[tuple[Key, Episode]]:
        with self._lock:
            return [(key, each) for key, bed in self._beds.items() for each in bed.tracker.shown]

    @contextmanager
    def changing(self, key: Key, whole: bool = False) -> Iterator[Bed]:
        """Afterwards the bed is stored and the pages are told. Only a `whole` change may touch its wish or trend."""
        with self._lock:
            bed = self._beds[key]
            yield bed
            self._news[key] = whole or self._news.get(key, False)
            if whole:
                self._unsaved.add(key)
            self._save(bed)
        self.changed()

    def take(self, key: Key, message: Message, clock_error: float = 0) -> None:
        now_s = time.monotonic()
        if isinstance(message, Waveform):
            with self._lock:
                waves = self._respiration_waves if isinstance(message, RespirationWaveform) else self._waves
                if not self._beds[key].in_conflict(now_s) and len(waves) < 4 * self._most:
                    wave = {
                        "ward": key[0],
                        "bed": key[1],
                        "hz": message.sample_rate_hz,
                        "samples": message.samples,
                    }
                    waves.append(wave)
            self.changed()
        elif isinstance(message, Health):
            self._beds[key].health = message
        elif isinstance(message, Vitals):
            with self.changing(key) as bed:
                bed.on_vitals(message, now_s)
                bed.clock_error = clock_error
                bed.tracker.on_vitals(message, time.time())
        elif isinstance(message, Status):
            with self.changing(key, whole=True) as bed:
                live = bed.current(now_s)
                # An earlier run's will says nothing about the one that is speaking now.
                if message.state == "online" or not live or live.run == message.run:
                    bed.status, bed.state = message, message.state
                if (
                    message.state == "online"
                ):  # A will was written when the box connected, and is out of date.
                    bed.control.confirmed = message.control

    def pass_time(self) -> None:
        """Call it about once a second."""
        for key in list(self._beds):
            with self._lock:
                if (bed := self._beds.get(key)) is None:
                    continue
                now_s, now = time.monotonic(), time.time()
                cause, for_s = bed.unmonitored(now_s)
                bed.tracker.watch(cause, now - for_s, now)
                if bed.tracker.changed:
                    self._news.setdefault(key, False)
                if (settings := bed.settings(now_s)) != bed.told:
                    bed.told, self._news[key] = settings, True
                self._save(bed)
        self.changed()

    def passed_on(self, key: Key, episode: Episode, turn: int) -> None:
        with suppress(KeyError, sqlite3.Error), self.changing(key) as bed:
            episode.passed_on_turn, bed.tracker.changed[episode.id] = turn, episode
            self._history.logbook.record(key, "station", "passed_on", episode.name, episode.stay)

    def forget(self, key: Key) -> None:
        with self._lock:
            self._history.show(key, False)
            self._news[self._beds.pop(key).key] = False
            self._removed.add(key)
        self.changed()

    def everything(self) -> list[dict[str, Any]]:
        with self._lock:
            return [bed.view(time.monotonic(), True) for bed in self._beds.values()]

    def news(self) -> dict[str, Any]:
        """What has changed since the last call."""
        with self._lock:
            news, waves, self._news, self._waves = self._news, self._waves, {}, []
            respiration_waves, self._respiration_waves = self._respiration_waves, []
            views = [
                self._beds[key].view(time.monotonic(), whole)
                for key, whole in news.items()
                if key in self._beds
            ]
            return {
                "beds": views,
                "waves": waves,
                "respiration_waves": respiration_waves,
                "gone": [key for key in news if key not in self._beds],
            }

    def _loaded(self, key: Key) -> Bed:
        logbook = self._history.logbook
        board = AlarmTracker(logbook.open_episodes(key), partial(logbook.recall, key))
        bed = Bed(key, board, self._history.control(key), time.monotonic())
        bed.told = bed.settings(time.monotonic())
        return bed

    def _save(self, bed: Bed) -> None:
        """A disk that fails must not stop an alarm. What could not be written is tried again each second."""
        if not bed.tracker.changed and bed.key not in self._unsaved:
            return
        with self._history.guarded():
            self._history.logbook.keep(bed.key, bed.tracker.changed.values())
            bed.tracker.stored()
            if bed.key in self._unsaved:
                self._history.keep_control(bed.key, bed.control)
                self._history.show(bed.key, True)
                self._unsaved.remove(bed.key)


def _natural(name: str) -> list[tuple[int, str]]:
    """Bed 2 before bed 10."""
    return [
        (int(part), "") if at % 2 else (-1, part.casefold())
        for at, part in enumerate(re.split(r"(\d+)", name))
    ]
