"""Holding a live camera's stamps against the host's monotonic clock.

A frame can arrive late but never early, so the earliest arrivals trace the camera's clock. A line through them gives
its skew, which is corrected. Arrivals that leave the line are a clock that has changed, or frames that have queued up.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

MAX_LATENESS_S = 1.0
MIN_NOTABLE_SKEW = 0.02
"""A correction of this size spoils the frames that were timed without it."""
SKEW_LIMITS = (0.25, 4.0)
_SLOT_S = 0.5  # Each gives one point: its earliest arrival.
_MIN_POINTS, _MAX_POINTS = 5, 40
_MAX_OFFSET_S = 0.15  # From the line, for two slots in a row. That is 2% of a window.
_MAX_SCATTER_S = 0.05
_MIN_CONGESTION = 0.003
_LAGS = (4, 16)  # In frames.
_MAX_UNCHECKED_S = 5.0  # Less than a window, so that no rate comes from stamps that were never checked.
_BREAK_S = 0.45  # No frame passes for so long after a fault, so that the core sees a gap.


class Timing(NamedTuple):
    time_s: float  # For measuring: the camera's spacing, in the host's seconds.
    taken_s: float  # On the host's clock, leaving out the least delay that the camera has shown.
    is_on_time: bool  # If not, only a later frame that is shows that it was held up, and not wrongly stamped.


class HostClock:
    """For one opening of a camera. `skew` is the host's seconds in one of the camera's, as last found."""

    def __init__(self, skew: float = 1.0) -> None:
        self.skew = skew
        self.fault_s = -np.inf  # When frames last turned out to have been wrongly timed.
        self.is_congested = False  # Frames come as fast as their bytes can, and slower than they are taken.
        self._points: deque[tuple[float, float]] = deque(maxlen=_MAX_POINTS)  # Stamps and arrivals.
        self._recent: deque[tuple[float, float, int]] = deque(maxlen=256)  # With the bytes so far.
        self._slot: tuple[float, float] | None = None
        self._slot_end_s = self._time_s = self._stamp_s = self._elapsed_s = self._arrival_s = 0.0
        self._offset_s: float | None = None  # The line's arrival at stamp 0. None while it is being found.
        self._begun_s, self._is_broken = 0.0, False
        self._backlog_s = 0.0  # Lateness that was accepted as the clock's, and may be a queue's.

    @property
    def is_behind(self) -> bool:
        """Only opening the camera again can show that its frames are fresh."""
        return self.is_congested or self._backlog_s > MAX_LATENESS_S

    def __call__(self, stamp_s: float, arrival_s: float, size_bytes: int = 0) -> Timing | None:
        """None for a frame that is stale, or whose time is in doubt."""
        self._advance(stamp_s, arrival_s)
        point = self._elapsed_s, arrival_s
        self._recent.append((*point, size_bytes + (self._recent[-1][2] if self._recent else 0)))
        if self._slot is not None and arrival_s >= self._slot_end_s:
            self._points.append(self._slot)
            self._slot = None
            self._judge(arrival_s)
        if self._slot is None:
            self._slot, self._slot_end_s = point, arrival_s + _SLOT_S
        self._slot = min(self._slot, point, key=self._delay_s)
        late_s = 0 if self._offset_s is None else self._delay_s(point) - self._offset_s
        unchecked_s = 0 if self._offset_s is not None else self.skew * (self._elapsed_s - self._begun_s)
        self._is_broken = arrival_s - self.fault_s < _BREAK_S or unchecked_s > _MAX_UNCHECKED_S
        if self._is_broken or late_s > MAX_LATENESS_S or self.is_behind:
            return None
        return Timing(self._time_s, arrival_s - max(0, late_s), abs(late_s) < _MAX_OFFSET_S)

    def _advance(self, stamp_s: float, arrival_s: float) -> None:
        if not self._recent:
            self._time_s = arrival_s
        else:
            step_s, waited_s = stamp_s - self._stamp_s, arrival_s - self._arrival_s
            if step_s < 0 or step_s * self.skew > waited_s + 2 * MAX_LATENESS_S:  # The clock was set.
                step_s = waited_s / self.skew
            self._elapsed_s += step_s
            # Across a break the host's clock is the only witness.
            self._time_s += waited_s if self._is_broken else step_s * self.skew
        self._stamp_s, self._arrival_s = stamp_s, arrival_s

    def _delay_s(self, point: tuple[float, float]) -> float:
        return point[1] - self.skew * point[0]

    def _judge(self, now_s: float) -> None:
        if self._offset_s is not None:
            offsets_s = [self._delay_s(self._points[at]) - self._offset_s for at in (-2, -1)]
            if min(offsets_s) > _MAX_OFFSET_S or offsets_s[-1] < -_MAX_OFFSET_S:
                self._backlog_s = max(0, self._backlog_s + offsets_s[-1])
                return self._start_again(now_s)
        if len(self._points) < _MIN_POINTS:
            return
        stamps, arrivals = np.array(self._points).T
        skew = _theil_sen_slope(stamps, arrivals)
        if not SKEW_LIMITS[0] < skew < SKEW_LIMITS[1]:
            return self._start_again(now_s)
        residuals = arrivals - skew * stamps
        scatter_s = float(np.median(np.abs(residuals - np.median(residuals))))
        is_new = (
            len(self._points) < _MAX_POINTS / 2
        )  # Until a first rate could have been given, and a little more.
        if skew > (1 if is_new else max(1, self.skew)) + _MIN_CONGESTION and self._is_paced_by_bytes():
            self.is_congested, self.skew = True, 1.0
            return
        if scatter_s > _MAX_SCATTER_S:
            return self._start_again(now_s)
        change = abs(skew / self.skew - 1)
        if change > 6 * scatter_s / np.ptp(arrivals):
            self.skew = skew
            if change > MIN_NOTABLE_SKEW:
                self.fault_s = now_s
        self._offset_s = float(np.median(arrivals - self.skew * stamps))

    def _is_paced_by_bytes(self) -> bool:
        """A link that is too slow looks like a slow clock, but delivers a large frame later than a small one."""
        stamps, arrivals, sizes = (np.array(self._recent) - self._recent[0]).T
        if not sizes[-1]:
            return False
        for lag in (each for each in _LAGS if len(sizes) > 3 * each):
            waits_s, *causes = (each[lag:] - each[:-lag] for each in (arrivals, stamps, sizes))
            # Medians, so that a stall or the burst at the stream's opening does not hide it.
            by_stamps, by_sizes = (
                np.median(np.abs(waits_s - each * np.median(waits_s / np.maximum(each, 1e-9))))
                for each in causes
            )
            if by_sizes < 0.4 * by_stamps:
                return True
        by_stamps, by_sizes = (
            np.std(arrivals - np.polyval(np.polyfit(each, arrivals, 1), each)) for each in (stamps, sizes)
        )
        return bool(by_sizes < 0.6 * by_stamps)

    def _start_again(self, now_s: float) -> None:
        self._points.clear()
        self._recent = deque([self._recent[-1]], self._recent.maxlen)
        self._offset_s, self._begun_s = None, self._elapsed_s
        self.fault_s = now_s


def _theil_sen_slope(x: np.ndarray, y: np.ndarray) -> float:
    across, up = x[:, None] - x, y[:, None] - y
    return float(np.median(up[across > 0] / across[across > 0])) if np.ptp(x) else np.inf
