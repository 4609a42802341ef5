"""Putting back on a sensor's even cadence the frames that were stamped late, in bursts, or wildly.

A frame whose stamp is off the cadence is held. If later stamps return to it, no frame was lost, and the held ones are
spaced evenly. If they go on from where they are, the gap is real and stays. Even stamps pass at once and unchanged.
"""

from collections import deque
from collections.abc import Iterable
from itertools import pairwise
from statistics import fmean
from typing import Generic, TypeVar

import numpy as np

Item = TypeVar("Item")

MAX_HOLD_S = 1.0
_ROUNDING_S = 0.0015  # Containers keep milliseconds.
_MAX_JITTER = 0.5  # Of a period. A frame that is later may follow a lost one.
_JITTER_GAIN = 0.15  # The share of its jitter by which a frame moves the cadence.
_SETTLED_STEPS = 3
_MIN_SETTLED_STEP = 0.4  # Of a period. Shorter steps are a burst.
_MAX_CATCHING_UP_STEP = 0.85
_MAX_BURST_STEP_S = 1 / 75
_MAX_HELD_FRAMES = 64
_REMEMBERED_STEPS, _ESTIMATE_EVERY = 128, 8


class Dejitter(Generic[Item]):
    """`first_stamps_s`, where a file gives them beforehand, let it mend the first second too."""

    def __init__(self, first_stamps_s: Iterable[float] = ()) -> None:
        self._steps_s = deque((b - a for a, b in pairwise(first_stamps_s)), _REMEMBERED_STEPS)
        self.period_s = frame_period_s(self._steps_s)
        self._held: list[tuple[float, Item]] = []
        self._stamp_s: float | None = None
        self._time_s: float | None = None  # Of the last frame that was released.
        self._count, self._known = 0, len(self._steps_s)

    def push(self, stamp_s: float, item: Item) -> list[tuple[float, Item]]:
        """The frames whose times are now known, in order."""
        last_step_s = self._learn(stamp_s)
        self._held.append((stamp_s, item))
        if (period_s := self.period_s) is None:
            return self._release([stamp_s])
        count, late_s = len(self._held), 0.0
        if self._time_s is not None:
            late_s = stamp_s - self._time_s - count * period_s
            if abs(late_s) < _MAX_JITTER * period_s:
                # Some frame of any burst lies near the cadence, so it says nothing of the cadence's phase.
                gain = _JITTER_GAIN * (last_step_s > _MIN_SETTLED_STEP * period_s)
                end_s = stamp_s if abs(late_s) < _ROUNDING_S else stamp_s - (1 - gain) * late_s
                step_s = (end_s - self._time_s) / count
                return self._release([end_s - step_s * later for later in reversed(range(count))])
        if self._has_settled(period_s, late_s):
            return self.flush()
        if count > min(MAX_HOLD_S / period_s, _MAX_HELD_FRAMES):
            # A new cadence starts from the frame that is least late, which ends a burst.
            return self.flush(
                1 + min(range(count // 3, count), key=lambda at: self._held[at][0] - at * period_s)
            )
        return []

    def flush(self, count: int | None = None) -> list[tuple[float, Item]]:
        """Releases the held frames, or the first `count`, without waiting to see whether the stamps return."""
        if not self._held or (period_s := self.period_s) is None:
            return []
        times_s = [stamp_s for stamp_s, _ in self._held[:count]]
        self._replace_wild(times_s, period_s)
        # A burst was taken before it was stamped, a period apart, and after the last frame that was released.
        since_s = -np.inf if self._time_s is None or self._time_s >= times_s[-1] else self._time_s
        spacing_s = min(period_s, (times_s[-1] - since_s) / len(times_s))
        if any(0 <= b - a < _MIN_SETTLED_STEP * period_s for a, b in pairwise(times_s)):
            for at in reversed(range(len(times_s) - 1)):
                earliest_s = since_s + (at + 1) * spacing_s
                times_s[at] = min(max(times_s[at], earliest_s), times_s[at + 1] - spacing_s)
        return self._release(times_s)

    def _replace_wild(self, times_s: list[float], period_s: float) -> None:
        """A stamp that does not lie between its neighbours. At the stream's ends, one that is far from the rest."""
        for at in (*range(1, len(times_s)), 0) if self._time_s is None else range(len(times_s)):
            time_s = times_s[at]
            before_s = times_s[at - 1] if at else self._time_s
            after_s = times_s[at + 1] if at + 1 < len(times_s) else None
            if before_s is not None and after_s is not None:
                if before_s <= after_s and not before_s <= time_s <= after_s:
                    times_s[at] = max(after_s - period_s, (before_s + after_s) / 2)
            elif before_s is not None and abs(time_s - before_s) > 2 * MAX_HOLD_S:
                times_s[at] = before_s + period_s
            elif after_s is not None and abs(time_s - after_s) > 2 * MAX_HOLD_S:
                times_s[at] = after_s - period_s

    def _has_settled(self, period_s: float, late_s: float) -> bool:
        steps_s = [b[0] - a[0] for a, b in pairwise(self._held[-_SETTLED_STEPS - 1 :])]
        if len(steps_s) < _SETTLED_STEPS or min(steps_s) < _MIN_SETTLED_STEP * period_s:
            return False
        is_catching_up = late_s > 0 and fmean(steps_s) < _MAX_CATCHING_UP_STEP * period_s
        return not is_catching_up and steps_s[-1] < 2 * MAX_HOLD_S

    def _learn(self, stamp_s: float) -> float:
        """Gives the step from the last stamp."""
        step_s = 0 if self._stamp_s is None else stamp_s - self._stamp_s
        if self._count > self._known:
            self._steps_s.append(step_s)
            if self._count % _ESTIMATE_EVERY == 0:
                self.period_s = frame_period_s(self._steps_s) or self.period_s
        self._stamp_s, self._count = stamp_s, self._count + 1
        return step_s

    def _release(self, times_s: list[float]) -> list[tuple[float, Item]]:
        held, self._held, self._time_s = self._held[: len(times_s)], self._held[len(times_s) :], times_s[-1]
        return [(time_s, item) for time_s, (_, item) in zip(times_s, held, strict=True)]


def frame_period_s(steps_s: Iterable[float]) -> float | None:
    """The step of which most are multiples, as when frames are lost; or else their trend. None if they are too few."""
    steps = np.fromiter(steps_s, float)
    steps = steps[np.abs(steps) <= 2 * MAX_HOLD_S]
    if len(steps) < _ESTIMATE_EVERY - 1 or (mean_s := float(steps.mean())) <= 0:
        return None
    if np.ptp(steps) < _ROUNDING_S and mean_s > _MAX_BURST_STEP_S:
        return mean_s
    if steps.sum() < MAX_HOLD_S and len(steps) < _MAX_HELD_FRAMES:  # It may all be part of one burst.
        return None
    spaced = np.sort(steps[steps > min(_MAX_BURST_STEP_S, mean_s / 2)])
    for usual_s in spaced[[len(spaced) // 4, len(spaced) // 2]]:
        periods = np.round(spaced / usual_s)
        fitting = (periods > 0) & (np.abs(spaced - periods * usual_s) < _ROUNDING_S + 0.05 * usual_s)
        # Frames may be lost, but there cannot be many more of them than periods.
        if fitting.mean() >= 0.6 and usual_s < 1.2 * mean_s:
            return float(spaced[fitting & (periods == 1)].mean())
    ends = np.flatnonzero(steps >= spaced[0])  # Of bursts: the frames that were least late.
    if len(ends) < 2:
        return mean_s
    trend_s = float(np.polyfit(ends, (steps.cumsum() - steps)[ends], 1)[0])
    return trend_s if trend_s > 0 else mean_s
