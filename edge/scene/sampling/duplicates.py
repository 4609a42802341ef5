"""Duplicate frames, as when 5 a second are stored as 30."""

from collections import deque

import cv2
import numpy as np

from edge.signals.arrays import Array, mean, median

_FRAMES = 64
_CADENCE_EVERY_FRAMES = 8
_MIN_NEW_CHANGE = 0.35
"""Of a new frame's usual change. A codec goes on refining a duplicate, but by less."""
_MAX_DUPLICATE_CHANGE = 0.12
"""The duplicates' usual change, over the new frames'. A codec's own group of pictures varies less."""
_MIN_NEW_FRAMES = 5


class DuplicateDetector:
    """A still scene changes little too, so duplicates count only when new frames come at a steady cadence."""

    def __init__(self) -> None:
        self._changes: deque[float] = deque(maxlen=_FRAMES)
        self._count = self._in_a_row = 0
        self._min_change = 0.0
        self.frames_per_picture = 1.0

    def is_duplicate(self, last: Array, cells: Array) -> bool:
        now, before = (
            each.transpose(2, 0, 1).reshape(3, -1) for each in (cells, last)
        )  # As they lie in memory.
        # A step of exposure or white balance would make the frames between two steps look like repeats.
        gains = now.sum(1, keepdims=True) / (before.sum(1, keepdims=True) + np.float32(1e-9))
        self._changes.append(change := cv2.norm(now, before * gains, cv2.NORM_L1))
        self._count += 1
        if self._count % _CADENCE_EVERY_FRAMES == 0:
            self._min_change, self.frames_per_picture = _cadence(np.array(self._changes))
        repeats = change < self._min_change and self._in_a_row < self.frames_per_picture
        self._in_a_row = self._in_a_row + 1 if repeats else 0
        return repeats


def _cadence(changes: Array) -> tuple[float, float]:
    """The least change of a new picture, and the frames from one to the next. `(0, 1)` if all are new."""
    ordered = np.sort(changes)
    if (
        len(changes) < 3 * _MIN_NEW_FRAMES
        or ordered[_MIN_NEW_FRAMES - 1] >= _MAX_DUPLICATE_CHANGE * ordered[-_MIN_NEW_FRAMES]
    ):
        return 0, 1
    # A repeat is small beside its neighbours, however the scene's own movement comes and goes.
    least = _MIN_NEW_CHANGE * median(
        ordered[ordered > _MAX_DUPLICATE_CHANGE * ordered[-_MIN_NEW_FRAMES]][-len(changes) // 4 :]
    )
    new = changes > least
    apart = np.diff(np.flatnonzero(new))
    if not _MIN_NEW_FRAMES <= new.sum() < len(new) or median(changes[~new]) > _MAX_DUPLICATE_CHANGE * median(
        changes[new]
    ):
        return 0, 1
    usual = np.abs(apart - median(apart)) <= 1  # A key frame looks new, and splits one interval.
    cadence = mean(apart[usual])
    steady = apart[usual].sum() > 0.7 * (len(changes) - cadence)
    # A codec's refinement of a duplicate decays. After a key frame of a live scene, its changes build up instead.
    age = np.arange(len(new)) - np.maximum.accumulate(np.where(new, np.arange(len(new)), -len(new)))
    early, late = changes[~new & (2 * age < cadence)], changes[(2 * age >= cadence) & (age < cadence)]
    builds_up = cadence > 2 and len(early) and len(late) and median(late) > median(early)
    return (least, cadence) if steady and cadence > 1.1 and not builds_up else (0, 1)
