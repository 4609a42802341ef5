"""Holding each bed's latest waveforms in memory, and storing those around an alarm's start."""

import math
import time
from array import array
from collections import defaultdict, deque
from dataclasses import dataclass, field

from edge.station.state.key import Key
from edge.station.storage.history import History
from edge.station.storage.review.waveforms import KINDS, Samples
from edge.ward.messages import RespirationWaveform, Vitals, Waveform

BEFORE_S, AFTER_S = 100, 62
"""A strip has a minute either side of a spell's start, and an apnoea starts up to 30 s before its alarm."""
_STORE_EVERY_S = 5
_MAX_SAMPLES, _MAX_VALUE = 200, 1000.0


@dataclass
class _Recent:
    # As `Samples`, but in plain tuples of plain values, which the garbage collector does not track.
    messages: deque[tuple[float, str, float, bytes]] = field(
        default_factory=lambda: deque(maxlen=len(KINDS) * (BEFORE_S + 5))
    )
    alarms: set[tuple[str, str | None]] = field(default_factory=set)
    until_s: float = -math.inf  # These two are on the monotonic clock.
    stored_s: float = -math.inf


class Excerpts:
    """Hold the ward's lock. Waveforms come only live, so an alarm during an outage has none."""

    def __init__(self, history: History) -> None:
        self._history, self._recent = history, defaultdict[Key, _Recent](_Recent)

    def on_waveform(self, key: Key, message: Waveform) -> None:
        if (began_s := self._history.began_s(key, message.run)) is None or not message.samples:
            return
        values = message.samples[-_MAX_SAMPLES:]
        if max(map(abs, values)) < _MAX_VALUE:
            kind = KINDS[isinstance(message, RespirationWaveform)]
            time_s, packed = began_s + message.stream_time_s, array("f", values).tobytes()
            self._recent[key].messages.append((time_s, kind, message.sample_rate_hz, packed))

    def on_vitals(self, key: Key, vitals: Vitals) -> None:
        recent, now_s = self._recent[key], time.monotonic()
        alarms = {(each.name, each.id) for each in vitals.alarms}
        is_new, recent.alarms = bool(alarms - recent.alarms), alarms
        if is_new:
            recent.until_s = now_s + AFTER_S
        if is_new or (recent.stored_s < recent.until_s and now_s - recent.stored_s >= _STORE_EVERY_S):
            now = time.time()
            held = (Samples(*each[:3], array("f", each[3])) for each in recent.messages)
            self._history.waveforms.submit(key, [each for each in held if -5 < now - each.time <= BEFORE_S])
            recent.messages.clear()
            recent.stored_s = now_s
