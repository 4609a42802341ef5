"""The last 6.4 seconds of grids, resampled by timestamp to 20 Hz."""

from collections import deque
from functools import lru_cache

import numpy as np

from edge.arrays import Array
from edge.box import Box
from edge.vitals.window import SAMPLE_HZ, SAMPLES

_RING = SAMPLE_HZ * -(-SAMPLES // SAMPLE_HZ)
"""Whole seconds, so that the newest second lies in one piece and is read without a copy."""


class Resampler:
    """Reads a stream of grids between its frames, and averages frames that come faster than 20 Hz."""

    def __init__(self) -> None:
        self._recent: deque[tuple[float, Array]] = deque(maxlen=16)

    def add(self, time_s: float, grid: Array) -> None:
        self._recent.append((time_s, grid))

    @property
    def period_s(self) -> float:
        """The recent time between frames."""
        steps = len(self._recent) - 1
        return (self._recent[-1][0] - self._recent[0][0]) / steps if steps > 0 else 1 / SAMPLE_HZ

    def sample(self, time_s: float) -> Array:
        period_s = self.period_s
        count = min(12, max(1, int(1 / (SAMPLE_HZ * period_s) + 0.25)))
        if count == 1:
            return self._at(time_s)
        return np.mean([self._at(time_s - back * period_s) for back in range(count)], axis=0)

    def _at(self, time_s: float) -> Array:
        later_s, later = self._recent[-1]
        for earlier_s, earlier in reversed(self._recent):
            if abs(earlier_s - time_s) < 1e-3:
                return earlier
            if earlier_s < time_s:
                if earlier is later:
                    return later
                return earlier + np.float32((time_s - earlier_s) / (later_s - earlier_s)) * (later - earlier)
            later_s, later = earlier_s, earlier
        return later


class History:
    """Windows are cut from it when they are needed, so a region that moves costs no warm-up."""

    def __init__(self, rows: int, columns: int) -> None:
        self._ring = np.zeros((_RING, rows, columns, 3), np.float32)
        self.whole = Box(0, 0, columns, rows)
        self.count = 0
        self._cuts: dict[tuple[Box, int, int], tuple[int, Array]] = {}

    @property
    def full(self) -> bool:
        return self.count >= SAMPLES

    def append(self, grid: Array) -> None:
        if not self.count:
            self._ring[:] = grid
        self._ring[self.count % _RING] = grid
        self.count += 1

    def ago(self, samples: int) -> Array:
        """A view of the grid that came this many samples before the newest."""
        return self._ring[(self.count - 1 - samples) % _RING]

    def last(self, samples: int, region: Box | None = None) -> Array:
        """The newest grids, oldest first. Copy what is to be kept, for it may be a view."""
        ring = self._ring[(slice(None), *(region or self.whole).slices)]
        start = (self.count - samples) % _RING
        if start + samples <= _RING:
            return ring[start : start + samples]
        return np.concatenate([ring[start:], ring[: start + samples - _RING]])

    def cut(self, region: Box, rows: int, columns: int) -> Array:
        """The region, area-averaged to `[128, rows, columns, 3]`, oldest first."""
        # Most of a window was cut a second ago, so only its new samples are averaged.
        count, known = self._cuts.pop((region, rows, columns), (-SAMPLES, None))
        new = min(SAMPLES, self.count - count)
        part = self.last(new, region).reshape(new, region.height, 3 * region.width)
        bands = (_areas(region.height, rows, 1).T @ part).reshape(new * rows, 3 * region.width)
        cells = (bands @ _areas(region.width, columns, 3)).reshape(new, rows, columns, 3)
        if known is not None:
            cells = np.concatenate([known[new:], cells])
        self._cuts = {key: cut for key, cut in self._cuts.items() if self.count - cut[0] <= SAMPLE_HZ}
        self._cuts[region, rows, columns] = self.count, cells
        cells.flags.writeable = False
        return cells


@lru_cache(maxsize=128)
def _areas(inputs: int, outputs: int, channels: int) -> Array:
    """The matrix that averages `inputs` cells into `outputs` by the length that they share."""
    edges = np.linspace(0, inputs, outputs + 1)
    starts = np.arange(inputs)[:, None]
    shared = np.clip(np.minimum(starts + 1, edges[1:]) - np.maximum(starts, edges[:-1]), 0, None)
    return np.kron(shared / shared.sum(0), np.eye(channels)).astype(np.float32)
