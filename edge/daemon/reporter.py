"""Turning readings into numbered messages."""

import logging
import math
import threading
import time
from dataclasses import replace

from edge.daemon.memory import StateFile
from edge.reporting.changes import StateLogger
from edge.signals.window import SAMPLE_HZ
from edge.vitals.alarms import RANKS, TECHNICAL
from edge.vitals.flags import MEANINGS, RESPIRATION_MEANINGS, Flag, in_order
from edge.vitals.reading import RESPIRATION_SAMPLE_HZ, Reading, Respiration
from edge.ward.episodes import Episodes
from edge.ward.messages import AlarmEvent, Message, RespirationWaveform, Vitals, Waveform, respiration_reasons
from edge.ward.publisher import Publisher

log = logging.getLogger(__name__)

_SAVE_EVERY_S = 10
_LOG_AFTER_S = 3
"""A state is logged once it has lasted this long, so that a marginal signal does not fill the journal."""


class Reporter:
    """Any thread may report. A second that was already reported is not reported again."""

    def __init__(self, sender: Message, publisher: Publisher, memory: StateFile) -> None:
        self._sender, self._publisher, self._memory = sender, publisher, memory
        restored = memory.at_start.alarms if memory.alarms_are_recent else ()
        if restored != memory.at_start.alarms:
            memory.save(alarms=())
        self._episodes = Episodes(sender, restored, memory.age_s)
        self.resumed = tuple(each for each in self._episodes.alarms if each.name not in TECHNICAL)
        self.last, self.last_s = Reading(0.0, alarms=self.resumed), time.monotonic()
        self._lasted_s = 0
        self._lock, self._state, self._duplicate_state = threading.Lock(), StateLogger(log), StateLogger(log)

    def report(self, reading: Reading, measured_s: float, *flags: Flag, pause_s: float | None = None) -> None:
        """`measured_s` is on the monotonic clock; the wall clock only labels the message."""
        with self._lock:
            if reading.stream_time_s <= self.last.stream_time_s:
                return
            if flags and reading.respiration is Respiration.UNREADABLE:
                reading = replace(reading, respiration_flags=in_order({*reading.respiration_flags, *flags}))
            if self._publisher.has_duplicate_publisher:
                flags += (Flag.DUPLICATE_BED,)
                self._duplicate_state.warn(
                    "Another box is publishing as this bed. Give each box its own ward and bed."
                )
            elif self._duplicate_state.problem:
                self._duplicate_state.info("The other box has gone.")
            reading = replace(reading, flags=in_order({*reading.flags, *flags}))
            vitals, events = self._episodes.update(
                reading, time.time() - (time.monotonic() - measured_s), pause_s
            )
            self._announce(events, vitals)
            self._publisher.vitals(
                vitals,
                self._waveform(reading, vitals),
                measured_s,
                self._respiration_waveform(reading, vitals),
            )
            self._log(reading)
            self.last, self.last_s = reading, time.monotonic()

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

    def _respiration_waveform(self, reading: Reading, vitals: Vitals) -> RespirationWaveform | None:
        if reading.respiration is Respiration.UNREADABLE or reading.respiration_waveform is None:
            return None
        samples = [round(float(each), 3) for each in reading.respiration_waveform[-RESPIRATION_SAMPLE_HZ:]]
        if not all(map(math.isfinite, samples)):
            return None
        return RespirationWaveform(
            **dict(self._sender),
            seq=vitals.seq,
            time=vitals.time,
            stream_time_s=vitals.stream_time_s,
            sample_rate_hz=RESPIRATION_SAMPLE_HZ,
            samples=samples,
        )

    def _announce(self, events: list[AlarmEvent], vitals: Vitals) -> None:
        standing = tuple(self._episodes.standing.values())
        if events or (
            standing and vitals.seq % _SAVE_EVERY_S == 0 and any(e.name not in TECHNICAL for e in standing)
        ):
            self._memory.save(alarms=standing)
        for event in events:
            before = next((each.priority for each in self.last.alarms if each.name == event.name), None)
            log.warning("The %s alarm %s (%s priority).", event.name, _change(event, before), event.priority)
            self._publisher.alarm(event)

    def _log(self, reading: Reading) -> None:
        self._lasted_s = self._lasted_s + 1 if describe(reading) == describe(self.last) else 1
        if self._lasted_s >= _LOG_AFTER_S:
            self._state.info(describe(reading))


def _change(event: AlarmEvent, priority_before: str | None) -> str:
    if event.state == "end" or priority_before is None:
        return f"{event.state}s"
    rise = RANKS[event.priority] - RANKS[priority_before]
    return "worsens" if rise > 0 else "eases" if rise < 0 else "still stands"


def describe_respiration(reading: Reading) -> str:
    if reading.respiration is not Respiration.UNREADABLE:
        return "Breathing is read."
    reason = respiration_reasons(reading)[0]
    return f"Apnoea is not watched: {RESPIRATION_MEANINGS[reason].words.lower()} ({reason})."


def describe(reading: Reading) -> str:
    if reading.heart_rate or not reading.flags:
        return "Measuring."
    return f"No heart rate: {MEANINGS[reading.flags[0]].words.lower()} ({reading.flags[0]})."
