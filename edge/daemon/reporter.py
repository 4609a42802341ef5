"""Turning readings into numbered messages."""

import logging
import threading
import time
from dataclasses import replace

from edge.changes import Changes
from edge.signals.window import SAMPLE_HZ
from edge.vitals.flags import MEANINGS, Flag, in_order
from edge.vitals.reading import Alarm, Reading
from edge.ward.messages import AlarmEvent, Message, Vitals, Waveform, vitals_of
from edge.ward.publisher import Publisher

log = logging.getLogger(__name__)

_LOG_AFTER_S = 3
"""A state is logged once it has lasted this long, so that a marginal signal does not fill the journal."""


class Reporter:
    """Any thread may report. A second that was already reported is not reported again."""

    def __init__(self, sender: Message, publisher: Publisher) -> None:
        self._sender, self._publisher = sender, publisher
        self.last, self.last_s = Reading(0.0), time.monotonic()
        self._seq = self._lasted_s = 0
        self._alarms: dict[str, tuple[Alarm, str]] = {}  # With when each started.
        self._lock, self._state, self._rivalry = threading.Lock(), Changes(log), Changes(log)

    def report(self, reading: Reading, measured_s: float, *flags: Flag) -> None:
        """`measured_s` is on the monotonic clock; the wall clock only labels the message."""
        with self._lock:
            if reading.stream_time_s <= self.last.stream_time_s:
                return
            if self._publisher.has_rival:
                flags += (Flag.DUPLICATE_BED,)
                self._rivalry.warn(
                    "Another box is publishing as this bed. Give each box its own ward and bed."
                )
            elif self._rivalry.problem:
                self._rivalry.tell("The other box has gone.")
            reading = replace(reading, flags=in_order({*reading.flags, *flags}))
            vitals = vitals_of(
                reading, self._sender, self._seq, time.time() - (time.monotonic() - measured_s)
            )
            self._publisher.vitals(vitals, self._waveform(reading, vitals), measured_s)
            self._announce_alarms(reading, vitals)
            self._log(reading)
            self._seq, self.last, self.last_s = self._seq + 1, reading, time.monotonic()

    def _waveform(self, reading: Reading, vitals: Vitals) -> Waveform | None:
        if reading.heart_rate is None or reading.pulse is None:
            return None
        return Waveform(
            **dict(self._sender),
            seq=vitals.seq,
            time=vitals.time,
            stream_time_s=vitals.stream_time_s,
            sample_rate_hz=SAMPLE_HZ,
            samples=[round(float(each), 3) for each in reading.pulse[-SAMPLE_HZ:]],
        )

    def _announce_alarms(self, reading: Reading, vitals: Vitals) -> None:
        before = self._alarms
        self._alarms = {
            each.name: (each, before.get(each.name, (each, vitals.time))[1]) for each in reading.alarms
        }
        for name, (alarm, started) in (before | self._alarms).items():
            over = name not in self._alarms
            if over or name not in before or before[name][0].priority != alarm.priority:
                log.warning(
                    "The %s alarm %s (%s priority).", name, "ends" if over else "starts", alarm.priority
                )
                self._publisher.alarm(
                    AlarmEvent(
                        **dict(self._sender),
                        seq=vitals.seq,
                        name=name,
                        priority=alarm.priority,
                        state="end" if over else "start",
                        time=vitals.time,
                        started=started,
                        ended=vitals.time if over else None,
                    )
                )

    def _log(self, reading: Reading) -> None:
        self._lasted_s = self._lasted_s + 1 if describe(reading) == describe(self.last) else 1
        if self._lasted_s >= _LOG_AFTER_S:
            self._state.tell(describe(reading))


def describe(reading: Reading) -> str:
    if reading.heart_rate or not reading.flags:
        return "Measuring."
    return f"No heart rate: {MEANINGS[reading.flags[0]].words.lower()} ({reading.flags[0]})."
