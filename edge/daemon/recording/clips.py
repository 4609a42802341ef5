"""Keeping only the video around alarms. A Nano cannot hold a minute of raw frames, so they wait on the disk."""

import shutil
import time
from collections import deque
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

from edge.cameras.recorder import ClosedSegment
from edge.config.settings import RecordSettings
from edge.vitals.alarms import TECHNICAL
from edge.vitals.reading import Reading

BUFFER = ".waiting"
SEGMENT_S = 10
MAX_ALARM_S = 600
"""An alarm that nothing clears must not become a continuous recording."""


class Clips:
    """`on_segment` and `on_reading` may be called from any thread. `new_clip` makes and describes a folder."""

    def __init__(self, buffer: Path, settings: RecordSettings, new_clip: Callable[[datetime], Path]) -> None:
        self._buffer, self._settings, self._new_clip = buffer, settings, new_clip
        self._waiting: deque[ClosedSegment] = deque()
        self._wanted: deque[tuple[float, float]] = deque()  # On the monotonic clock.
        self._since_s: dict[str, float] = {}
        self._clip: Path | None = None

    def on_segment(self, segment: ClosedSegment) -> None:
        self._waiting.append(segment)

    def on_reading(self, reading: Reading) -> None:
        now_s, names = time.monotonic(), {each.name for each in reading.alarms} - TECHNICAL
        self._since_s = {name: self._since_s.get(name, now_s) for name in names}
        if any(now_s - each < MAX_ALARM_S for each in self._since_s.values()):
            self._wanted.append((now_s - self._settings.clip_before_s, now_s + self._settings.clip_after_s))

    def sort(self, is_last: bool = False) -> None:
        """Moves each waiting segment into its clip, or deletes it once no alarm can need it."""
        while self._waiting:
            segment = self._waiting[0]
            while self._wanted and self._wanted[0][1] < segment.first_s:
                self._wanted.popleft()
            if self._wanted and self._wanted[0][0] <= segment.last_s:
                self._clip = self._clip or self._new_clip(segment.started)
                segment.path.rename(self._clip / segment.path.name)
            elif is_last or segment.last_s < time.monotonic() - self._settings.clip_before_s:
                self._clip = None
                segment.path.unlink(missing_ok=True)
            else:
                break
            self._waiting.popleft()
        if is_last:
            shutil.rmtree(self._buffer, ignore_errors=True)
