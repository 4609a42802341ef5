"""The last 6.4 seconds of each cell's colour, motion-compensated."""

from functools import lru_cache

import numpy as np

from edge.pictures.box import Box
from edge.signals.arrays import Array
from edge.signals.kernels import kernel, packed
from edge.signals.window import SAMPLE_HZ, SAMPLES

_RING = SAMPLE_HZ * -(-SAMPLES // SAMPLE_HZ)
"""Whole seconds, so that the newest second lies in one piece and is read without a copy."""


class History:
    """Windows are cut from it when they are needed, so a region that moves costs no warm-up.

    It holds temporal differences. A window is integrated backwards from the newest frame.
    """

    def __init__(self, rows: int, columns: int) -> None:
        self._steps = np.zeros((_RING, 3, rows, columns), np.float32)
        self.picture = np.zeros((3, rows, columns), np.float32)
        self.whole = Box(0, 0, columns, rows)
        self.count = 0
        self._cuts: dict[tuple[Box, int, int], tuple[int, Array]] = {}

    @property
    def full(self) -> bool:
        return self.count >= SAMPLES

    def append(self, steps: Array, picture: Array) -> None:
        """Differences `[count, 3, rows, columns]`, and the frame that the last of them leads to."""
        self._steps[(self.count + np.arange(len(steps))[-_RING:]) % _RING] = steps[-_RING:]
        self.picture = picture
        self.count += len(steps)
        self._cuts = {key: cut for key, cut in self._cuts.items() if self.count - cut[0] <= 5 * SAMPLE_HZ}

    def cut(self, region: Box, rows: int, columns: int) -> Array:
        """The region, area-averaged to RGB `[128, rows, columns, 3]`, oldest first."""
        # Most of a window was cut a second ago, so only its new steps are averaged.
        count, steps = self._cuts.get((region, rows, columns), (-SAMPLES, np.zeros((0, 3 * rows * columns))))
        if new := min(SAMPLES, self.count - count):
            fresh = averaged(self._last(new, region), rows, columns).reshape(new, -1)
            steps = fresh if new == SAMPLES else np.concatenate([steps[new:], fresh])
            self._cuts[region, rows, columns] = self.count, steps
        newest = averaged(self.picture[(slice(None), *region.slices)], rows, columns).ravel()
        return _integrated(steps, newest).reshape(SAMPLES, rows, columns, 3)

    def _last(self, samples: int, region: Box) -> Array:
        ring = self._steps[(..., *region.slices)]
        start = (self.count - samples) % _RING
        if start + samples <= _RING:
            return ring[start : start + samples]
        return np.concatenate([ring[start:], ring[: start + samples - _RING]])


_LATER_STEPS = np.triu(np.ones((SAMPLES, SAMPLES), np.float32), 1)


def _integrated(steps: Array, newest: Array) -> Array:
    if compiled := kernel("integrated"):
        levels = np.empty(steps.shape, np.float32)
        compiled(packed(steps), packed(newest), *steps.shape, levels)
        return levels
    return np.maximum(newest - _LATER_STEPS @ steps, 0)


def averaged(planes: Array, rows: int, columns: int) -> Array:
    """From `[..., 3, height, width]` to `[..., rows, columns, 3]`."""
    *outer, height, width = planes.shape
    if (compiled := kernel("averaged")) and planes.dtype == np.float32 and planes.strides[-1] == 4:
        pictures, cells = (
            planes.reshape(-1, 3, height, width),
            np.empty((*outer[:-1], rows, columns, 3), np.float32),
        )
        sizes = (len(pictures), *(each // 4 for each in pictures.strides[:3]), height, width, rows, columns)
        compiled(pictures, *sizes, area_weights(height, rows), area_weights(width, columns), cells)
        return cells
    bands = (area_weights(height, rows).T @ planes).reshape(-1, width)
    return np.moveaxis((bands @ area_weights(width, columns)).reshape(*outer, rows, columns), -3, -1)


@lru_cache(maxsize=256)
def area_weights(inputs: int, outputs: int) -> Array:
    """The matrix that averages `inputs` cells into `outputs` by the length that they share."""
    edges = np.linspace(0, inputs, outputs + 1)
    starts = np.arange(inputs)[:, None]
    shared = np.clip(np.minimum(starts + 1, edges[1:]) - np.maximum(starts, edges[:-1]), 0, None)
    return (shared / shared.sum(0)).astype(np.float32)
