"""Breathing, from the movement that the blocks of the infant's box share."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from edge.arrays import Array, mean, middle, spread
from edge.box import Box
from edge.scene.movement import MOVEMENT_HZ, Drift
from edge.vitals.reading import Rate
from edge.vitals.spectrum import crossings
from edge.vitals.window import detrender

WINDOW_S = 12
LOWEST, HIGHEST = 15, 100
_SHORTEST_S = 6
_RECENT_S = 3
_STILL = 0.25
"""The share of the usual depth below which the chest counts as still."""
_LAST_SPANS = np.arange(-MOVEMENT_HZ, 0)[:, None] - np.arange(15)


@dataclass(frozen=True)
class Breath:
    rate: Rate | None = None
    breathless_s: float | None = None  # Since the last breath; None unless we would have seen one.
    stirring: bool = False  # Something in a `hidden` infant's box has just moved more than noise does.
    movement: Array | None = None  # The box's main movement, breathing or not, at 10 Hz.


class Breathing:
    def __init__(self, drift: Drift) -> None:
        self._drift = drift
        self._calm_s = 0
        self._chest: tuple[Box, Array] | None = None  # How the blocks move in a breath.
        self._depth = 0.0
        self._breathless_s = 0.0

    def forget(self) -> None:
        """The chest no longer looks as it did, so its stillness would prove nothing."""
        self._chest, self._calm_s = None, -1

    def update(self, box: Box | None, disturbed: bool, heart: Rate | None, hidden: bool) -> Breath:
        """Once a second. `disturbed`: this second held gross movement, bad light or a camera fault."""
        self._calm_s = 0 if disturbed or box is None else self._calm_s + 1
        if box is None or self._calm_s < 2:
            self._chest = None
            return Breath()
        paths = self._drift.paths(box, min(self._calm_s, WINDOW_S) * MOVEMENT_HZ)
        movement, pattern, clarity = _shared_movement(paths)
        stirring = hidden and _shared_movement(paths[-_RECENT_S * MOVEMENT_HZ :])[2] > 2.5
        depth = spread(movement)
        rate = _rate(movement, clarity) if self._calm_s >= _SHORTEST_S and clarity > 2 else None
        if rate and heart and abs(rate.value - heart.value) < 4 and depth < 0.5 * self._depth:
            rate = None  # A still chest, and a slow pulse that shakes it.
        # The window holds breaths for a while after they stop, and those must not restart the count.
        if rate and (self._chest is None or (depth > 2 * _STILL * self._depth and self._breathless_s < 2)):
            self._depth = depth if self._chest is None else self._depth + 0.1 * (depth - self._depth)
            self._chest, self._breathless_s = (box, pattern), 0
        breathless_s = self._since_last_breath(clarity, movement)
        return Breath(None if (breathless_s or 0) > 5 else rate, breathless_s, stirring, movement)

    def _since_last_breath(self, clarity: float, movement: Array) -> float | None:
        if self._chest is None:
            return None
        box, pattern = self._chest
        samples = _SHORTEST_S * MOVEMENT_HZ
        chest = _smoother(samples) @ self._drift.paths(box, samples) @ pattern
        # How far the chest travels within a second and a half; slow creep does not count.
        spans = chest[_LAST_SPANS]
        (moved,) = (spans.max(1) - spans.min(1) > 2.8 * _STILL * self._depth).nonzero()
        if len(moved):
            self._breathless_s = 1 + (MOVEMENT_HZ - 1 - moved[-1]) / MOVEMENT_HZ
        elif clarity > 2 and spread(movement[-MOVEMENT_HZ:]) > 0.5 * self._depth and self._breathless_s > 3:
            self._chest = None  # It moves, though not as it did: the pattern is out of date.
            return None
        else:
            self._breathless_s += 1
        return float(self._breathless_s)


def _shared_movement(paths: Array) -> tuple[Array, Array, float]:
    """The strongest movement, the blocks' part in it, and how many times it exceeds what noise gives."""
    samples, traces = paths.shape
    smooth = _band(samples) @ paths
    energies = (smooth * smooth).sum(0)
    movement = smooth[:, energies.argmax()]
    for _ in range(5):
        pattern = movement.dot(smooth)
        pattern /= math.sqrt(pattern.dot(pattern)) + 1e-20
        movement = smooth.dot(pattern)
    left = middle(energies - pattern**2 * (movement @ movement))
    # The largest component of pure noise, by the Marchenko–Pastur law; smoothing leaves half the samples free.
    chance = max(float(left), 1e-9) * (1 + np.sqrt(2 * traces / samples)) ** 2
    return movement, pattern, float(np.sqrt(movement @ movement / chance))


def _rate(movement: Array, clarity: float) -> Rate | None:
    """Counts breaths: an infant's pace changes too quickly for a spectral peak to give its mean."""
    margin = 0.3 * middle(np.abs(movement))
    starts = [(crossings(side, margin) / MOVEMENT_HZ).tolist() for side in (movement, -movement)]
    lengths = np.array([after - before for each in starts for before, after in pairwise(each)])
    if len(lengths) < 3:
        return None
    usual_s, spread_s = mean(lengths), spread(lengths)
    window_s = len(movement) / MOVEMENT_HZ
    pause_s = max(after - before for before, after in pairwise(sorted([0, window_s, *starts[0], *starts[1]])))
    value = 60 / usual_s
    if not LOWEST - 2 <= value <= HIGHEST + 5 or spread_s > 0.4 * usual_s or pause_s > 1.2 * usual_s + 0.8:
        return None
    # The spread says how far off the part-breaths at either end may be, and how likely a miscount is.
    half = 0.7 + value * (0.01 + 1.6 * spread_s / window_s + 0.9 * (spread_s / usual_s) ** 2 + 0.04 / clarity)
    return Rate(round(value, 1), round(value - half, 1), round(value + half, 1))


@cache
def _smoother(samples: int) -> Array:
    nearness = np.exp(-0.5 * ((np.arange(samples)[:, None] - np.arange(samples)) / 0.8) ** 2)
    # Without the cut, its far tail is of denormal numbers, which are slow.
    return (np.where(nearness > 1e-9, nearness, 0) / nearness.sum(1, keepdims=True)).astype(np.float32)


@cache
def _band(samples: int) -> Array:
    return _smoother(samples) @ detrender(samples, 3000)
