"""From the broker to the live ward and the history, over two connections.

The history's subscription is persistent, so after a restart the broker replays what it kept. Those
messages arrive now but are old, and nothing in them proves it. So live numbers come only from a
second subscription, for which the broker keeps nothing.
"""

import logging
import secrets
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from edge.station.live.beds import Beds
from edge.station.mqtt.control_publisher import ControlPublisher
from edge.station.mqtt.dating import TimestampResolver
from edge.station.mqtt.decoding import Envelope, decode
from edge.station.state.key import Key
from edge.station.state.tracker import name_of
from edge.station.storage.history import History
from edge.station.storage.spells import Spells
from edge.vitals.flags import Flag
from edge.ward.access import Access
from edge.ward.messages import AlarmEvent, Status, Vitals
from edge.ward.subscriber import Subscriber

log = logging.getLogger(__name__)

_CHECKPOINT_EVERY_S, _PRUNE_EVERY_S, _CHECK_EVERY_S = 30, 600, 86400
_MAX_STALL_S = 3


class Feed:
    def __init__(self, access: Access, beds: Beds, history: History, publisher: ControlPublisher) -> None:
        self._beds, self._history, self._publisher = beds, history, publisher
        self._counts, self._dating = Counter({"live": 0, "junk": 0, "events": 0}), TimestampResolver(history)
        self._awake, self._stall_lock = (time.monotonic(), time.time()), threading.Lock()
        self._stalled_link: object = False
        self._has_recounted_hours = False
        self._last_vitals: dict[str, tuple[bytes, Envelope]] = {}
        live, kept = ([f"nicu/+/+/{kind}" for kind in kinds] for kinds in (
            ("vitals", "waveform", "respiration_waveform", "status", "health", "control"),
            ("vitals", "backfill", "alarm"),
        ))  # fmt: skip
        # Its own name, so that a station which runs from a copy of this one's folder cannot take over the link.
        name = f"station-{secrets.token_hex(4)}"
        self.live = Subscriber(access, f"{name}-live", live, self.on_live, qos=0, on_lost=beds.on_link_lost)
        # Without the history's name, a persistent session would never be taken up again.
        is_named = history.name is not None
        self.kept = Subscriber(
            access, f"station-{history.name}" if is_named else name, kept, self.on_persistent, is_named
        )

    @property
    def counts(self) -> dict[str, int]:
        counts = {name: self._counts[name] for name in ("live", "junk")}
        stored, writer = self._history.stored_readings + self._counts["events"], self._history.writer
        return counts | {"stored": stored, "unstored": writer.failures, "dropped": writer.dropped}

    @contextmanager
    def running(self) -> Iterator[None]:
        stopped = threading.Event()

        def repeat(job: Callable[[], object], every_s: float) -> None:
            while not stopped.is_set():
                try:
                    with self._history.guarded():
                        job()
                except Exception:
                    log.exception("A periodic task of the station failed, and is tried again.")
                stopped.wait(every_s)

        for task in (
            (self._beds.tick, 1),
            (self.check_link, 0.25),
            (self._history.hours.flush, 10),
            (self._history.store.checkpoint, _CHECKPOINT_EVERY_S),
            (self._prune, _PRUNE_EVERY_S),
            (self._history.store.check, _CHECK_EVERY_S),
        ):
            threading.Thread(target=repeat, args=task, name="periodic", daemon=True).start()
        with self._history.writer.running(), self.live, self.kept:
            try:
                yield
            finally:
                stopped.set()

    def check_link(self) -> None:
        """Call it several times a second."""
        if not self._has_stalled():
            self._publisher.publish(self.live)

    def on_live(self, topic: str, payload: bytes, retained: bool) -> None:
        if self._has_stalled():
            return
        if topic.endswith("/control") and len(levels := topic.split("/")) == 4:
            return self._publisher.on_control((levels[1], levels[2]), payload)
        if (envelope := self._decode(topic, payload, retained, True)) is None or envelope.kind == "backfill":
            return
        self._counts["live"] += 1
        self._beds.follow_clock()
        key, (message,), clock_error_s = envelope.key, envelope.messages, 0.0
        if isinstance(message, Vitals):
            clock_error_s, corrections = self._dating.on_live(key, message)
            for name, by_s in corrections.items():
                with self._beds.changing(key) as bed:
                    bed.tracker.redate(name, by_s)
        self._beds.take(key, message, clock_error_s, retained)

    def on_persistent(self, topic: str, payload: bytes, retained: bool) -> None:
        """With a working disk it stores before it returns, and so before the broker may forget the message."""
        if topic.endswith("/control"):  # amqtt also sends retained topics that were not asked for.
            return
        if (envelope := self._decode(topic, payload, retained, not topic.endswith("/vitals"))) is None:
            return
        self._beds.await_reports()
        self._beds.follow_clock()
        key, first = envelope.key, next(iter(envelope.messages), None)
        if isinstance(first, AlarmEvent):
            self._recall(key, names := {name_of(first)})
            with self._beds.changing(key) as bed:
                gives_start = bed.tracker.is_dated_by(first)
            dated = self._dating.date(key, first, names if gives_start else set())
            with self._beds.changing(key) as bed:
                bed.tracker.on_alarm(first, dated, time.time())
            self._counts["events"] += 1
        elif isinstance(first, Vitals):
            if envelope.kind == "vitals":
                self._dating.await_live_copy(key, first.run)
            self._on_readings(
                key, [each for each in envelope.messages if isinstance(each, Vitals)], envelope.kind
            )
        self._history.writer.write_now()

    def _on_readings(self, key: Key, messages: list[Vitals], kind: str) -> None:
        names = {alarm.id for each in messages for alarm in each.alarms if alarm.id}
        new = names and self._recall(key, names)
        # The last one first: where a run's start is guessed, the whole batch then lies before now.
        if len(messages) > 1:
            self._dating.date(key, messages[-1])
        readings = [
            (self._dating.date(key, each, new and new & _episode_ids(each)), each) for each in messages
        ]
        if alarming := [each for each in readings if each[1].alarms]:
            with self._beds.changing(key) as bed:
                for dated, vitals in alarming:
                    bed.tracker.on_backfill(vitals, dated, time.time())
        if kind == "vitals" and (known := self._beds.get(key)) and known.in_conflict(time.monotonic()):
            readings = [
                (dated, each.model_copy(update={"flags": [*{*each.flags, Flag.DUPLICATE_BED.value}]}))
                for dated, each in readings
            ]
        self._history.submit_readings(key, readings)

    def _recall(self, key: Key, names: set[str]) -> set[str]:
        """A repeat of an episode that was closed long ago must not bring it back. Returns the names that are new."""
        if names := self._unknown(key, names):
            found = self._history.recall(key, sorted(names))
            with self._beds.changing(key) as bed:
                bed.tracker.remember(found)
        return self._unknown(key, names)

    def _unknown(self, key: Key, names: set[str]) -> set[str]:
        if not names:
            return names
        with self._beds.changing(key) as bed:
            return {name for name in names if bed.tracker.find(name) is None}

    def _has_stalled(self) -> bool:
        """After the station was stopped or asleep, what waits in the live link is old. It is dropped with the link."""
        if time.monotonic() - self._awake[0] < _MAX_STALL_S / 10 and 0 <= time.time() - self._awake[1] < 1:
            return self._stalled_link is self.live.connection
        with self._stall_lock:
            awake = time.monotonic(), time.time()
            if max(awake[0] - self._awake[0], awake[1] - self._awake[1]) > _MAX_STALL_S:
                log.warning("The station has stood still, or its clock was set. It connects afresh.")
                self._stalled_link = self.live.connection
                self.live.reconnect()
            self._awake = awake  # Last, as other threads read it without the lock.
            return self._stalled_link is self.live.connection

    def _prune(self) -> None:
        if self._history.store.is_writable and not self._history.store.is_salvaging:
            if not self._has_recounted_hours:
                self._history.recount_hours()
                self._has_recounted_hours = True
            Spells(self._history).save_strips(self._history.oldest_second_s + 2 * _PRUNE_EVERY_S)
            self._history.prune()

    def _decode(self, topic: str, payload: bytes, retained: bool, counts: bool) -> Envelope | None:
        try:
            envelope = self._decode_once(topic, payload)
            self._counts["junk"] += envelope.junk
            if self._admits(envelope, retained, counts):
                return envelope
        except ValueError:
            pass
        self._counts["junk"] += counts
        return None

    def _decode_once(self, topic: str, payload: bytes) -> Envelope:
        """Each vitals message comes over both connections."""
        if (last := self._last_vitals.get(topic)) and last[0] == payload:
            return last[1]
        envelope = decode(topic, payload)
        if envelope.kind == "vitals" and self._beds.get(envelope.key):
            self._last_vitals[topic] = payload, envelope
        return envelope

    def _admits(self, envelope: Envelope, retained: bool, counts: bool) -> bool:
        if envelope.kind != "status":
            is_alive = counts and envelope.kind in ("vitals", "alarm", "backfill")
            return not retained and self._beds.admits(envelope.key, is_alive)
        (status,) = envelope.messages
        assert isinstance(status, Status)
        if self._beds.admits(envelope.key, counts and not retained and status.state == "online"):
            return True
        self._beds.on_removed_status(envelope.key, status, retained)
        return False


def _episode_ids(vitals: Vitals) -> set[str]:
    return {each.id for each in vitals.alarms if each.id}
