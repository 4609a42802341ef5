"""From the broker to the live ward and the history, over two connections.

The history's subscription is persistent, so after a restart the broker replays what it kept. Those
messages arrive now but are old, and nothing in them proves it. So live numbers come only from a
second subscription, for which the broker keeps nothing.
"""

import logging
import sqlite3
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from edge.changes import Changes
from edge.station.beds import Beds
from edge.station.history import History
from edge.station.inbox import Key, Letter, opened
from edge.vitals.flags import Flag
from edge.ward.access import Access
from edge.ward.messages import AlarmEvent, Vitals, parse_time
from edge.ward.subscriber import Subscriber

log = logging.getLogger(__name__)

_PRUNE_EVERY_S = 600
_ASTRAY_S = 2


class Feed:
    def __init__(self, access: Access, beds: Beds, history: History) -> None:
        self._beds, self._history = beds, history
        self.counts = Counter({"live": 0, "stored": 0, "junk": 0, "unstored": 0})
        self._heard: dict[Key, tuple[str, float, float]] = {}  # Run, when it began, and its clock's error.
        self._awaited: dict[Key, str] = {}
        self._news, self.storing = threading.Condition(), Changes(log)
        live, kept = ([f"nicu/+/+/{kind}" for kind in kinds] for kinds in (
            ("vitals", "waveform", "status", "health"), ("vitals", "backfill", "alarm")
        ))  # fmt: skip
        self.live = Subscriber(access, f"station-{history.name}-live", live, self._take_live, qos=0)
        self.kept = Subscriber(access, f"station-{history.name}", kept, self._take_kept, persistent=True)

    @contextmanager
    def running(self) -> Iterator[None]:
        stopped = threading.Event()

        def prune() -> None:
            while not stopped.is_set():
                with self._guarded():
                    self._history.prune()
                stopped.wait(_PRUNE_EVERY_S)

        threading.Thread(target=prune, name="prune", daemon=True).start()
        with self.live, self.kept:
            try:
                yield
            finally:
                stopped.set()

    def _open(self, topic: str, payload: bytes, retained: bool, counts: bool) -> Letter | None:
        try:
            letter = opened(topic, payload)
            if (letter.kind == "status" or not retained) and self._beds.admits(letter.key):
                return letter
        except ValueError:
            pass
        self.counts["junk"] += counts
        return None

    def _take_live(self, topic: str, payload: bytes, retained: bool) -> None:
        if (letter := self._open(topic, payload, retained, True)) is None or letter.kind == "backfill":
            return
        self.counts["live"] += 1
        (message,) = letter.messages
        self._beds.take(letter.key, message)
        if isinstance(message, Vitals):
            with self._news:
                now_s = time.time()
                self._heard[letter.key] = (
                    message.run,
                    now_s - message.stream_time_s,
                    now_s - parse_time(message.time),
                )
                self._news.notify_all()

    def _take_kept(self, topic: str, payload: bytes, retained: bool) -> None:
        """Stores before it returns, and so before the broker is told that it may forget the message."""
        if (letter := self._open(topic, payload, retained, not topic.endswith("/vitals"))) is None:
            return
        key, first = letter.key, next(iter(letter.messages), None)
        if letter.kind == "vitals" and first and self._awaited.get(key) != first.run:
            self._awaited[key] = first.run
            with self._news:  # A new run's live copy, which dates it, may be a moment behind.
                self._news.wait_for(lambda: self._heard.get(key, ("",))[0] == first.run, 0.05)
        with self._guarded():
            if isinstance(first, AlarmEvent):
                ended_s = first.ended and self._corrected(key, first.ended)
                self._history.add_alarm(key, first, self._corrected(key, first.started), ended_s or None)
            else:
                readings = [
                    self._dated(key, each, letter.kind)
                    for each in letter.messages
                    if isinstance(each, Vitals)
                ]
                self._history.add_readings(key, readings)
            self.counts["stored"] += len(letter.messages)
            if self.storing.problem:
                self.storing.tell("The history is being written again.")

    def _dated(self, key: Key, vitals: Vitals, kind: str) -> tuple[float, Vitals]:
        """By the run's own steady time where its start is known, and otherwise by the box's clock."""
        began_s, (run, heard_s, _) = self._history.began_s(key, vitals.run), self._heard.get(key, ("", 0, 0))
        if run == vitals.run and (began_s is None or abs(heard_s - began_s) > _ASTRAY_S):
            self._history.set_began(key, run, began_s := heard_s)
        if kind == "vitals" and (bed := self._beds.get(key)) and bed.in_conflict(time.monotonic()):
            vitals = vitals.model_copy(update={"flags": [*{*vitals.flags, Flag.DUPLICATE_BED.value}]})
        if began_s is None:
            return self._corrected(key, vitals.time), vitals
        return min(began_s + vitals.stream_time_s, time.time()), vitals

    def _corrected(self, key: Key, box_time: str) -> float:
        error_s = self._heard.get(key, ("", 0, 0))[2]
        return min(parse_time(box_time) + error_s * (abs(error_s) > _ASTRAY_S), time.time())

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            self.counts["unstored"] += 1
            self.storing.warn(f"The history cannot be written ({error}). Live readings go on.")
