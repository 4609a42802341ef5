"""From frames at the camera's own times to samples at 20 Hz."""

from collections import deque

import numpy as np

from edge.signals.arrays import Array
from edge.signals.window import SAMPLE_HZ

_SAME_INSTANT_S = 1e-3


class Resampler:
    """Interpolates slow frames, and low-passes fast ones: a ventilator's vibration must not alias into the band."""

    def __init__(self) -> None:
        self._recent: deque[tuple[float, Array]] = deque(maxlen=28)

    def add(self, time_s: float, grid: Array) -> None:
        self._recent.append((time_s, grid))

    @property
    def period_s(self) -> float:
        """The recent time between frames."""
        steps = min(15, len(self._recent) - 1)
        return (self._recent[-1][0] - self._recent[-1 - steps][0]) / steps if steps > 0 else 1 / SAMPLE_HZ

    def sample(self, time_s: float) -> Array:
        spare_s = 1 / SAMPLE_HZ - self.period_s
        if spare_s < 0.1 / SAMPLE_HZ:
            return self._at(time_s)
        # A triangle two samples wide has a double null at 20 Hz, around which lies all that would alias.
        near = [
            (weight, grid)
            for at_s, grid in self._recent
            if (weight := 1 - SAMPLE_HZ * abs(at_s - time_s + spare_s)) > 0.01
        ]
        if not near:
            return self._at(time_s)
        weights = np.array([weight for weight, _ in near], np.float32)
        return np.tensordot(weights / weights.sum(), [grid for _, grid in near], 1)

    def _at(self, time_s: float) -> Array:
        later_s, later = self._recent[-1]
        for earlier_s, earlier in reversed(self._recent):
            if abs(earlier_s - time_s) < _SAME_INSTANT_S:
                return earlier
            if earlier_s < time_s:
                if earlier is later:
                    return later
                return earlier + np.float32((time_s - earlier_s) / (later_s - earlier_s)) * (later - earlier)
            later_s, later = earlier_s, earlier
        return later
