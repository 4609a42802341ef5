"""Pictures that only repeat the last one, as when 5 a second are stored as 30."""

from collections import deque

import cv2
import numpy as np

from edge.signals.arrays import Array, mean, middle

_FRAMES = 64
_JUDGED_EVERY = 8
_NEW = 0.35
"""Of a new picture's usual change. A codec goes on mending a repeated picture, but by less."""
_APART = 0.12
"""The repeats' usual change, over the new pictures'. A codec's own rhythm of frames is more even."""
_FEWEST_NEW = 5


class Repeats:
    """A still scene changes little too, so repeats count only when new pictures come at a steady pace."""

    def __init__(self) -> None:
        self._changes: deque[float] = deque(maxlen=_FRAMES)
        self._count = self._in_a_row = 0
        self._least_change = 0.0
        self.frames_per_picture = 1.0

    def is_one(self, last: Array, cells: Array) -> bool:
        now, before = (
            each.transpose(2, 0, 1).reshape(3, -1) for each in (cells, last)
        )  # As they lie in memory.
        # A step of exposure or white balance would make the frames between two steps look like repeats.
        gains = now.sum(1, keepdims=True) / (before.sum(1, keepdims=True) + np.float32(1e-9))
        self._changes.append(change := cv2.norm(now, before * gains, cv2.NORM_L1))
        self._count += 1
        if self._count % _JUDGED_EVERY == 0:
            self._least_change, self.frames_per_picture = _cadence(np.array(self._changes))
        repeats = change < self._least_change and self._in_a_row < self.frames_per_picture
        self._in_a_row = self._in_a_row + 1 if repeats else 0
        return repeats


def _cadence(changes: Array) -> tuple[float, float]:
    """The least change of a new picture, and the frames from one to the next. `(0, 1)` if all are new."""
    ordered = np.sort(changes)
    if len(changes) < 3 * _FEWEST_NEW or ordered[_FEWEST_NEW - 1] >= _APART * ordered[-_FEWEST_NEW]:
        return 0, 1
    # A repeat is small beside its neighbours, however the scene's own movement comes and goes.
    least = _NEW * middle(ordered[ordered > _APART * ordered[-_FEWEST_NEW]][-len(changes) // 4 :])
    new = changes > least
    apart = np.diff(np.flatnonzero(new))
    if not _FEWEST_NEW <= new.sum() < len(new) or middle(changes[~new]) > _APART * middle(changes[new]):
        return 0, 1
    usual = np.abs(apart - middle(apart)) <= 1  # A key frame looks new, and splits one interval.
    pace = mean(apart[usual])
    steady = apart[usual].sum() > 0.7 * (len(changes) - pace)
    # A codec's mending of a repeat dies away. After a key frame of a live scene, its changes build up instead.
    after, before = changes[1:][new[:-1]], changes[:-1][new[1:]]
    builds_up = pace > 2 and middle(before) > 2 * middle(after)
    return (least, pace) if steady and pace > 1.1 and not builds_up else (0, 1)
