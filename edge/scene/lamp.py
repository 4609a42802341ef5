"""Beats that come from beside the infant: a flickering lamp, which is taken out, or a carer's arm."""

from collections import deque
from dataclasses import dataclass

import cv2
import numpy as np

from edge.arrays import Array
from edge.box import Box
from edge.vitals import spectrum
from edge.vitals.window import COLOUR_AXES, SAMPLES, relative_change, standardised

_PATCHES = 6
_IN_STEP = 0.4
_FAINTEST_PERCENT = 0.04
_NOTICEABLE_PERCENT = 0.15


@dataclass(frozen=True)
class Flicker:
    rate_bpm: float
    percent: float
    trace: Array  # Over the window, with unit length.

    @property
    def noticeable(self) -> bool:
        return self.percent > _NOTICEABLE_PERCENT

    def removed_from(self, cells: Array) -> Array:
        """Each cell loses as much of the lamp's trace as it holds, for a lamp lights them unevenly."""
        flat = cells.reshape(SAMPLES, -1)
        return (flat - np.outer(self.trace, self.trace @ (flat - flat.mean(0)))).reshape(cells.shape)


class Lamp:
    """Keeps the colour of a few large patches of the picture, sample by sample."""

    def __init__(self, whole: Box) -> None:
        self._whole = whole
        self._side = max(1, min(whole.width, whole.height) // _PATCHES)
        self._across, self._down = whole.width // self._side, whole.height // self._side
        self._patches: deque[Array] = deque(maxlen=SAMPLES)

    def add(self, grid: Array) -> None:
        covered = grid[: self._down * self._side, : self._across * self._side]
        self._patches.append(cv2.resize(covered, (self._across, self._down), interpolation=cv2.INTER_AREA))

    def pulses_beside(self, infant: Box, beat: Array) -> bool:
        """Whether this beat also colours something well outside the infant's box."""
        away = self._away_from(infant.grown(0.1).within(self._whole))
        if not away.any():
            return False
        colours = relative_change(np.array(self._patches)[:, away]) @ COLOUR_AXES[1]
        # Steps, as slow movement is far larger than any pulse.
        steps, beats = standardised(np.diff(colours.T)), standardised(np.diff(beat.real))
        return bool((steps @ beats).min() < -_IN_STEP * len(beats))

    def _away_from(self, infant: Box | None) -> Array:
        away = np.ones((self._down, self._across), bool)
        if infant is not None:
            left, top = infant.x // self._side, infant.y // self._side
            away[top : -(-infant.bottom // self._side), left : -(-infant.right // self._side)] = False
        return away

    def flicker(self, infant: Box | None) -> Flicker | None:
        """A steady beat that most of the picture shares and that cannot be the infant's pulse."""
        if len(self._patches) < SAMPLES:
            return None
        away = self._away_from(infant)
        beside = infant is not None and away.sum() >= 5
        patches = np.array(self._patches)[:, away if beside else np.ones_like(away)]
        changes = np.sort(relative_change(patches), axis=1)
        quarter = changes.shape[1] // 3
        colours = changes[:, quarter : changes.shape[1] - quarter].mean(1).T
        powers = spectrum.power(colours)
        peak = int(powers.sum(0).argmax())
        red, green, blue = np.sqrt(2 * powers[:, peak])
        percent, rate_bpm = float(max(red, green, blue)), float(spectrum.RATES_BPM[peak])
        if percent < _FAINTEST_PERCENT or powers[:, peak].sum() < 0.4 * colours.var(1).sum():
            return None
        thirds = colours[:, 1:-1].reshape(3, 3, -1).std(2).sum(0)
        if thirds.min() < 0.45 * thirds.max():  # A lamp that was switched, or a movement.
            return None
        if beside:
            trace = colours.mean(0)
        elif red > 0.82 * green or blue > 1.25 * green:  # Blood darkens green most, and red far less.
            trace = spectrum.follow(colours.mean(0), rate_bpm)[1].real
            if percent < 4 * _NOTICEABLE_PERCENT and np.ptp(patches[0], axis=-1).max() < 0.01:
                return None  # A camera without colour cannot tell the two apart.
        else:
            return None
        trace = trace - trace.mean()
        return Flicker(rate_bpm, percent, (trace / np.linalg.norm(trace)).astype(np.float32))
