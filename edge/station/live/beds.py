"""The ward as it is now, behind one lock. Nothing here waits for the disk: the history is written behind."""

import re
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from copy import copy
from functools import partial
from typing import Any

from edge.station.live.excerpts import Excerpts
from edge.station.live.filing import StayAssignment
from edge.station.state import reconciliation
from edge.station.state.bed import Bed
from edge.station.state.control import DesiredState
from edge.station.state.episodes import Episode
from edge.station.state.key import Key
from edge.station.state.tracker import AlarmTracker
from edge.station.storage.history import History, StoredBed
from edge.ward.messages import Health, Message, RespirationWaveform, Status, Vitals, Waveform

_MIN_CLOCK_STEP_S = 1
_RETAINED_WITHIN_S = 3
_FAILURES = {
    "conflict": "the box's settings had been changed elsewhere",
    "expired": "the box could not be reached in time",
    "lost": "the box was replaced, or has lost its settings",
}


class Beds:
    """Any thread may call. `changed` is called, from the caller's thread, when there are updates for the pages."""

    def __init__(self, expected: Iterable[Key], most: int, history: History, is_silent: bool = False) -> None:
        self.is_silent, self._excerpts = is_silent, Excerpts(history)
        self._most, self._history, self._lock = most, history, threading.RLock()
        self._beds: dict[Key, Bed] = {}
        self._removed: dict[Key, Bed] = {}
        self._updates: dict[Key, bool] = {}  # Whether each is to be sent whole.
        self._waves: list[dict[str, Any]] = []
        self._respiration_waves: list[dict[str, Any]] = []
        self._clock_offset_s = time.time() - time.monotonic()
        self.filing = StayAssignment(history, self._beds)
        self.changed: Callable[[], None] = lambda: None
        self._merge(history.load(expected := list(expected)))
        for key in expected:
            self._beds[key] = self._beds.get(key) or self._removed.pop(key)
        self._refile()
        self._unreported_since_restore = set(self._beds) if history.restored_s else set()
        self._all_reported = threading.Event()
        history.writer.submit(history.stays.save)
        history.on_reloaded = self._on_reloaded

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
                self._beds[key] = bed = self._removed.pop(key, None) or self._new_bed(key)
                bed.watched_since_s, self._updates[key] = time.monotonic(), True
                self._history.submit_bed(key, True, bed.control)
                if len(self._history.stays.placements(key)) > 1:
                    self._refile()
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

    def holding_video(self, stay: str) -> list[Key]:
        """The beds, removed ones too, whose boxes had video of that stay when they last reported."""
        with self._lock:
            recorders = {key: bed.control.recorder for key, bed in (self._beds | self._removed).items()}
            return sorted(key for key, each in recorders.items() if each and stay in each.stays)

    def recordings_to_end(self, bed: Bed) -> tuple[list[str], list[str]]:
        """The stays that its box must no longer record, and those whose video it must delete."""
        if (recorder := bed.control.recorder) is None or (report := bed.control.confirmed) is None:
            return [], []
        facts = self._history.stays.facts
        has_left = report.recording and report.stay != bed.stay
        unwanted = [each for each in recorder.stays if facts(each).deleted or facts(each).video_deleted]
        return [str(report.stay)] if has_left else [], unwanted

    def shown(self) -> list[tuple[Key, Episode]]:
        with self._lock:
            beds = {} if self.is_silent else self._beds
            return [(key, each) for key, bed in beds.items() for each in bed.tracker.shown]

    def as_known(self, stored: Episode) -> Episode:
        """A standing episode as it is now. If its box is silent, it is known only to have lasted until then."""
        with self._lock:
            bed = self._beds.get(key := stored.measured_in or ("", "")) or self._removed.get(key)
            episode = copy((bed and bed.tracker.find(stored.id)) or stored)
            if episode.active and episode.run and not (bed and bed.current(time.monotonic())):
                episode.end(sure=False)
            return episode

    @contextmanager
    def reading(self) -> Iterator[list[Bed]]:
        """All beds, which do not change meanwhile."""
        with self._lock:
            self._follow_clock()
            yield self.in_any_order()

    @contextmanager
    def changing(self, key: Key, whole: bool = False) -> Iterator[Bed]:
        """Afterwards the bed is stored and sent to the pages. Only a `whole` change may touch its control or trend."""
        with self._lock:
            self._follow_clock()
            bed = self._beds.get(key) or self._removed[key]
            yield bed
            self._updates[key] = whole or self._updates.get(key, False)
            self._save(bed, whole)
        self.changed()

    @contextmanager
    def changing_stays(self) -> Iterator[list[Bed]]:
        """All beds, removed ones too. Afterwards each episode is shown where its infant then is."""
        with self._lock:
            self._follow_clock()
            yield [*self._beds.values(), *self._removed.values()]
            self._refile()
        self.changed()

    def follow_clock(self) -> None:
        """Call it before a message is dated."""
        if abs(time.time() - time.monotonic() - self._clock_offset_s) >= _MIN_CLOCK_STEP_S:
            with self._lock:
                self._follow_clock()

    def take(self, key: Key, message: Message, clock_error: float = 0, retained: bool = False) -> None:
        now_s = time.monotonic()
        if isinstance(message, Waveform):
            with self._lock:
                waves = self._respiration_waves if isinstance(message, RespirationWaveform) else self._waves
                if self._beds[key].in_conflict(now_s):
                    return
                self._excerpts.on_waveform(key, message)
                if len(waves) < 4 * self._most:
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
            self._history.box_log.submit_health(key, message)
        elif isinstance(message, Vitals):
            with self.changing(key) as bed:
                was_occupied, bed.clock_error = bed.control.is_occupied, clock_error
                had_infant = bed.cot.is_occupied
                bed.on_vitals(message, now_s)
                if self.filing.follow_vacancy(bed, had_infant):
                    self._refile()
                bed.tracker.on_vitals(message, time.time())
                self._excerpts.on_vitals(key, message)
                if bed.control.is_occupied != was_occupied:
                    self._updates[key] = True
                    self._save(bed, True)
        elif isinstance(message, Status):
            with self.changing(key, whole=True) as bed, self._logging_control(bed):
                had_stay = bed.control.confirmed is not None and bed.control.confirmed.stay is not None
                if bed.on_status(message, now_s, time.time(), retained):
                    self._follow_stay(bed, had_stay)
                self._history.box_log.submit_status(key, message, bed.stay)
                self._unreported_since_restore.discard(key)
                if not self._unreported_since_restore:
                    self._all_reported.set()

    def await_reports(self) -> None:
        """After a restore, what waited at the broker can be filed only once the boxes have named their stays."""
        if self._unreported_since_restore:
            self._all_reported.wait(_RETAINED_WITHIN_S)
            self._all_reported.set()

    def on_removed_status(self, key: Key, status: Status, retained: bool) -> None:
        """It does not bring its bed back, but must be known if that returns."""
        with self._lock:
            if bed := self._removed.get(key):
                bed.on_status(status, time.monotonic(), time.time(), retained)

    def on_link_lost(self) -> None:
        """From now on, a box's report may be missed."""
        with self._lock:
            for bed in (*self._beds.values(), *self._removed.values()):
                bed.control.is_current, bed.retained = False, None

    def tick(self) -> None:
        """Call it about once a second."""
        for key in list(self._beds):
            with self._lock:
                if (bed := self._beds.get(key)) is None:
                    continue
                self._follow_clock()
                now_s, now, control = time.monotonic(), time.time(), bed.control
                if control.change or control.standby:
                    with self._logging_control(bed):
                        reconciliation.tick(control, now, bed.current(now_s) is not None)
                bed.watch(now_s, now)
                if bed.undo:
                    bed.undo = self.filing.undoable(key)
                if bed.tracker.changed:
                    self._updates.setdefault(key, False)
                if has_changed := (settings := bed.settings(now_s)) != bed.sent_settings:
                    bed.sent_settings, self._updates[key] = settings, True
                self._save(bed, has_changed)
        self.changed()

    def passed_on(self, key: Key, episode: Episode, turn: int) -> None:
        with suppress(KeyError), self.changing(key) as bed:
            episode.passed_on_turn, episode.passed_on, bed.tracker.changed[episode.id] = (
                turn,
                time.time(),
                episode,
            )
            self._history.submit_act(key, "station", "passed_on", episode.name, episode.stay)

    def not_passed_on(self, key: Key, episode: Episode, cause: str) -> None:
        self._history.submit_act(key, "station", "not_passed_on", f"{episode.name}: {cause}", episode.stay)

    def forget(self, key: Key) -> None:
        with self._lock:
            self._removed[key] = bed = self._beds.pop(key)
            self._history.submit_bed(key, False, bed.control)
            self._updates[key] = False
            self._refile()
        self.changed()

    def snapshot(self) -> list[dict[str, Any]]:
        with self._lock:
            return [bed.view(time.monotonic(), True) for bed in self._beds.values()]

    def updates(self) -> dict[str, Any]:
        """What has changed since the last call."""
        with self._lock:
            updates, waves, self._updates, self._waves = self._updates, self._waves, {}, []
            respiration_waves, self._respiration_waves = self._respiration_waves, []
            views = [
                self._beds[key].view(time.monotonic(), whole)
                for key, whole in updates.items()
                if key in self._beds
            ]
            return {
                "beds": views,
                "waves": waves,
                "respiration_waves": respiration_waves,
                "gone": [key for key in updates if key not in self._beds],
            }

    def _merge(self, stored: dict[Key, StoredBed]) -> None:
        """What is in memory is newer than what is stored."""
        for key, (shown, control, episodes) in stored.items():
            if (bed := self._beds.get(key) or self._removed.get(key)) is None:
                bed = (self._beds if shown else self._removed).setdefault(key, self._new_bed(key))
            if bed.control == DesiredState():
                bed.control = control
            bed.tracker.remember(episodes)
            bed.sent_settings = bed.settings(time.monotonic())

    def _on_reloaded(self, stored: dict[Key, StoredBed]) -> None:
        """The history could be opened at last, or is a new file. Each side gets what only the other has."""
        with self._lock:
            self._merge(stored)
            self._refile()
            for key, bed in (self._beds | self._removed).items():
                self._history.submit_bed(key, key in self._beds, bed.control)
                self._history.submit_episodes(key, bed.tracker.episodes)
            self._updates |= dict.fromkeys(self._beds, True)
        self.changed()

    def _follow_clock(self) -> None:
        """A clock that is set back must prolong no silence and delay no page. One set forward only hastens them."""
        offset_s = time.time() - time.monotonic()
        if (back_s := self._clock_offset_s - offset_s) >= _MIN_CLOCK_STEP_S:
            for bed in self._beds.values():
                bed.tracker.on_clock_set_back(back_s)
                bed.control.on_clock_set_back(back_s)
            self._history.on_clock_set_back(back_s)
        self._clock_offset_s = offset_s

    def _follow_stay(self, bed: Bed, had_stay: bool) -> None:
        """A box that has just been upgraded may name a stay that has ended: it was never sent the later ones."""
        stays, stay = self._history.stays, str(bed.control.stay)
        if (
            stay != stays.at(bed.key)
            and not stays.facts(stay).deleted
            and (had_stay or all(each.key != bed.key for each in stays.places(stay)))
        ):
            if bed.control.vacant and not stays.places(stay):
                stays.set_facts(stay, is_vacancy=True)
            if (place := stays.last_place(stay)) and stays.ended(stay) is None:
                # An infant is in one bed. Whoever is in the other is not known until its box reports too.
                stays.set_facts(stays.begin(place.key), is_vacancy=True)
            if bed.key in self._unreported_since_restore and (restored_s := self._history.restored_s):
                # The infant changed at some time since the backup, so nobody knows whose those seconds are.
                stays.set_facts(stays.begin(bed.key, at_s=restored_s), is_vacancy=True)
            stays.begin(bed.key, stay)
            bed.trend.clear()
            self._refile()

    @contextmanager
    def _logging_control(self, bed: Bed) -> Iterator[None]:
        """What becomes of a standby or a change by itself goes into the log, as a nurse's acts do."""
        control = bed.control
        standby, failure = control.standby, control.failure
        yield
        if standby and standby.until and control.standby is None:
            why = "its time was up" if time.time() > standby.until - 2 else "the box ended it"
            self._history.submit_act(bed.key, "station", "resumed", why)
        if control.failure and control.failure is not failure and bed.control_state(0) != "unsupported":
            self._history.submit_act(bed.key, "station", "not_applied", _FAILURES[control.failure.cause])

    def _refile(self) -> None:
        """After any change of stay."""
        for bed in (*self._beds.values(), *self._removed.values()):
            before = bed.stay, bed.undo
            bed.stay, bed.undo = self._history.stays.at(bed.key), self.filing.undoable(bed.key)
            if (bed.stay, bed.undo) != before or any(each.dismissed for each in bed.tracker.shown):
                bed.tracker.amend()
                self._updates |= {bed.key: True} if bed.key in self._beds else {}
            self._route(bed)
            self._save(bed, False)

    def _route(self, bed: Bed) -> None:
        for key in self.filing.route(bed):
            self._updates.setdefault(key, False)

    def _save(self, bed: Bed, whole: bool) -> None:
        if bed.tracker.changed:
            self._history.submit_episodes(bed.key, bed.tracker.changed.values())
            bed.tracker.stored()
            self._route(bed)
        if whole:
            self.filing.note_suspensions(bed)
            self._history.submit_bed(bed.key, bed.key in self._beds, bed.control)

    def _new_bed(self, key: Key) -> Bed:
        bed = Bed(key, AlarmTracker(), DesiredState(), time.monotonic(), stay=self._history.stays.at(key))
        bed.is_silent = self.is_silent
        bed.tracker.file = partial(self.filing.file, key)
        bed.sent_settings = bed.settings(time.monotonic())
        return bed


def _natural(name: str) -> list[tuple[int, str]]:
    """Bed 2 before bed 10."""
    return [
        (int(part), "") if at % 2 else (-1, part.casefold())
        for at, part in enumerate(re.split(r"(\d+)", name))
    ]
