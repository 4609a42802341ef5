"""From the broker to the live ward and the history, over two connections.

The history's subscription is persistent, so after a restart the broker replays what it kept. Those
messages arrive now but are old, and nothing in them proves it. So live numbers come only from a
second subscription, for which the broker keeps nothing.
"""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from edge.station.live.beds import Beds
from edge.station.mqtt.control_publisher import ControlPublisher
from edge.station.mqtt.decoding import Envelope, decode
from edge.station.state.key import Key
from edge.station.storage.history import History
from edge.station.storage.spells import Spells
from edge.vitals.flags import Flag
from edge.ward.access import Access
from edge.ward.messages import AlarmEvent, Vitals, parse_time
from edge.ward.subscriber import Subscriber

log = logging.getLogger(__name__)

_PRUNE_EVERY_S = 600
_ASTRAY_S = 2


class Feed:
    def __init__(self, access: Access, beds: Beds, history: History, courier: ControlPublisher) -> None:
        self._beds, self._history, self._courier = beds, history, courier
        self._counts = Counter({"live": 0, "stored": 0, "junk": 0})
        self._heard: dict[Key, tuple[str, float, float]] = {}  # Run, when it began, and its clock's error.
        self._awaited: dict[Key, str] = {}
        self._news = threading.Condition()
        live, kept = ([f"nicu/+/+/{kind}" for kind in kinds] for kinds in (
            ("vitals", "waveform", "respiration_waveform", "status", "health", "control"),
            ("vitals", "backfill", "alarm"),
        ))  # fmt: skip
        self.live = Subscriber(access, f"station-{history.name}-live", live, self._take_live, qos=0)
        self.kept = Subscriber(access, f"station-{history.name}", kept, self._take_kept, persistent=True)

    @property
    def counts(self) -> dict[str, int]:
        return {**self._counts, "unstored": self._history.failures}

    @contextmanager
    def running(self) -> Iterator[None]:
        stopped = threading.Event()

        def repeat(job: Callable[[], None], every_s: float) -> None:
            while not stopped.is_set():
                try:
                    with self._history.guarded():
                        job()
                except Exception:
                    log.exception("A chore of the station failed, and is tried again.")
                stopped.wait(every_s)

        for chore in (
            (self._beds.pass_time, 1),
            (lambda: self._courier.publish(self.live), 0.25),
            (self._history.hours.flush, 10),
            (self._prune, _PRUNE_EVERY_S),
        ):
            threading.Thread(target=repeat, args=chore, name="chore", daemon=True).start()
        with self.live, self.kept:
            try:
                yield
            finally:
                stopped.set()

    def _prune(self) -> None:
        Spells(self._history).keep_strips(self._history.oldest_second_s + 2 * _PRUNE_EVERY_S)
        self._history.prune()

    def _open(self, topic: str, payload: bytes, retained: bool, counts: bool) -> Envelope | None:
        try:
            letter = decode(topic, payload)
            is_alive = counts and letter.kind in ("vitals", "alarm", "backfill")
            if (letter.kind == "status" or not retained) and self._beds.admits(letter.key, is_alive):
                return letter
        except ValueError:
            pass
        self._counts["junk"] += counts
        return None

    def _take_live(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic.endswith("/control") and len(levels := topic.split("/")) == 4:
            return self._courier.on_control((levels[1], levels[2]), payload)
        if (letter := self._open(topic, payload, retained, True)) is None or letter.kind == "backfill":
            return
        self._counts["live"] += 1
        (message,) = letter.messages
        now_s, error_s = time.time(), 0.0
        if isinstance(message, Vitals):
            with self._news:
                error_s = now_s - parse_time(message.time)
                self._heard[letter.key] = message.run, now_s - message.stream_time_s, error_s
                self._news.notify_all()
        self._beds.take(letter.key, message, error_s)

    def _take_kept(self, topic: str, payload: bytes, retained: bool) -> None:
        """Stores before it returns, and so before the broker is told that it may forget the message."""
        if topic.endswith("/control"):  # amqtt also sends retained topics that were not asked for.
            return
        if (letter := self._open(topic, payload, retained, not topic.endswith("/vitals"))) is None:
            return
        key, first = letter.key, next(iter(letter.messages), None)
        if letter.kind == "vitals" and first and self._awaited.get(key) != first.run:
            self._awaited[key] = first.run
            with self._news:  # A new run's live copy, which dates it, may be a moment behind.
                self._news.wait_for(lambda: self._heard.get(key, ("",))[0] == first.run, 0.05)
        if isinstance(first, AlarmEvent):
            with self._beds.changing(key) as bed:
                bed.tracker.on_alarm(first, self._when(key, first), time.time())
            self._counts["stored"] += 1
            return
        readings = [
            self._dated(key, each, letter.kind) for each in letter.messages if isinstance(each, Vitals)
        ]
        if alarming := [each for each in readings if each[1].alarms]:
            with self._beds.changing(key) as bed:
                for time_s, vitals in alarming:
                    bed.tracker.on_backfill(vitals, time_s, time.time())
        with self._history.guarded():
            self._history.add_readings(key, readings)
            self._counts["stored"] += len(readings)
            if self._history.storing.problem:
                self._history.storing.tell("The history is being written again.")

    def _dated(self, key: Key, vitals: Vitals, kind: str) -> tuple[float, Vitals]:
        if kind == "vitals" and (bed := self._beds.get(key)) and bed.in_conflict(time.monotonic()):
            vitals = vitals.model_copy(update={"flags": [*{*vitals.flags, Flag.DUPLICATE_BED.value}]})
        return self._when(key, vitals), vitals

    def _when(self, key: Key, message: Vitals | AlarmEvent) -> float:
        """By the run's own steady time where its start is known, and otherwise by the box's clock."""
        run, heard_s, error_s = self._heard.get(key, ("", 0, 0))
        began_s = heard_s if run == message.run else None
        with self._history.guarded():
            stored_s = self._history.began_s(key, message.run)
            if began_s is None or (stored_s is not None and abs(began_s - stored_s) <= _ASTRAY_S):
                began_s = stored_s
            else:
                self._history.set_began(key, run, began_s)
        if began_s is None:
            return min(parse_time(message.time) + error_s * (abs(error_s) > _ASTRAY_S), time.time())
        return min(
            began_s + (message.seq + 1 if message.stream_time_s is None else message.stream_time_s),
            time.time(),
        )
