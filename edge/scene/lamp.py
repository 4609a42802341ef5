"""Changes that come from beside the infant: a lamp's or a screen's, which are taken out, or a carer's pulse."""

from dataclasses import dataclass

import numpy as np

from edge.arrays import Array, over_time
from edge.box import Box
from edge.scene.history import History
from edge.vitals import spectrum
from edge.vitals.window import COLOUR_AXES, SAMPLES, detrender

_PATCHES = 6
_FEWEST_BESIDE = 5
_IN_STEP = 0.4
_FAINTEST_PERCENT = 0.04
_NOTICEABLE_PERCENT = 0.15
_STRONG_PERCENT = 0.4
"""Restless light that is weaker is left in, and only vetoes a beat that follows it or depends on it.

A codec's noise is as strong, and fitting that to a cell spreads the cell's own movement across the band.
"""


@dataclass(frozen=True)
class Flicker:
    noticeable: bool  # Enough to tell a nurse of.
    traces: Array  # `[128, n]`: the ways in which the light changed, without their trends and orthonormal.
    courses: Array  # The same with their trends, as the cells saw them; zero if they are to stay in.

    def removed_from(self, cells: Array) -> Array:
        """Each cell loses as much of each trace as it holds, for a lamp lights them unevenly."""
        flat = cells.reshape(SAMPLES, -1)
        held = self.traces.T @ detrender() @ (flat - flat.mean(0))
        return (flat - self.courses @ held).reshape(cells.shape)


class Lamp:
    """Watches the colour of a few large patches of the picture."""

    def __init__(self, history: History) -> None:
        self._history, whole = history, history.whole
        self._side = max(1, min(whole.width, whole.height) // _PATCHES)
        self._across, self._down = whole.width // self._side, whole.height // self._side
        self._steps = np.zeros((SAMPLES - 1, 3, self._across * self._down), np.float32)

    def pulses_beside(self, infant: Box, beat: Array) -> bool:
        """Whether this beat also colours something well outside the infant's box. Ask after `flicker`."""
        away = self._away_from(infant.grown(0.1).within(self._history.whole))
        if not away.any():
            return False
        colours, beats = COLOUR_AXES[1] @ self._steps[..., away], (beat[1:] - beat[:-1]).real
        sizes = np.sqrt((colours * colours).sum(0) * beats.dot(beats))
        return bool((beats @ colours < -_IN_STEP * sizes).any())

    def flicker(self, infant: Box | None) -> Flicker | None:
        """What most of the picture shares, and that cannot be the infant's pulse."""
        covered = Box(0, 0, self._across * self._side, self._down * self._side)
        patches = self._history.cut(covered, self._down, self._across).reshape(SAMPLES, -1, 3)
        colours = np.ascontiguousarray(patches.transpose(0, 2, 1))
        # Steps, as slow movement is far larger than any pulse.
        self._steps = (colours[1:] - colours[:-1]) * (100 / (over_time(colours) + np.float32(0.002)))
        if not self._history.full:
            return None
        away = self._away_from(infant)
        if infant is not None and away.sum() >= _FEWEST_BESIDE:
            return _any_change(_shared(self._steps[..., away]))
        return _steady_beat(_shared(self._steps), grey=np.ptp(patches[0], axis=-1).max() < 0.01)

    def _away_from(self, infant: Box | None) -> Array:
        away = np.ones((self._down, self._across), bool)
        if infant is not None:
            left, top = infant.x // self._side, infant.y // self._side
            away[top : -(-infant.bottom // self._side), left : -(-infant.right // self._side)] = False
        return away.ravel()


def _shared(steps: Array) -> Array:
    """`[128, 3]` in per cent: the course of the middle third of the patches, whatever moves in the others."""
    third = steps.shape[2] // 3
    usual = np.sort(steps)[..., third : steps.shape[2] - third]
    course = np.zeros((SAMPLES, 3), np.float32)
    course[1:] = usual.sum(2).cumsum(0) / usual.shape[2]
    return course - over_time(course)


def _any_change(course: Array) -> Flicker | None:
    """Bedding has no pulse, so all that it shares is the light's: steady or restless, white or coloured."""
    colours = detrender() @ course
    if 2 * over_time(colours * colours).max() < _FAINTEST_PERCENT**2:
        return None
    traces, sizes, mixes = np.linalg.svd(colours, full_matrices=False)
    percent = 2**0.5 * float(colours[1:-1].reshape(3, -1, 3).std(1).max(1).min())  # Not a lamp switched once.
    kept = sizes > 0.3 * _FAINTEST_PERCENT * SAMPLES**0.5
    courses = course @ mixes[kept].T / sizes[kept]
    if percent > _STRONG_PERCENT:
        return Flicker(True, traces[:, kept], courses)
    if spectrum.power(traces[:, 0]).max() * SAMPLES > 0.5:
        return Flicker(percent > _NOTICEABLE_PERCENT, traces[:, :1], courses[:, :1])
    return Flicker(False, traces[:, kept], np.zeros_like(courses))


def _steady_beat(course: Array, grey: bool) -> Flicker | None:
    """Where all may be skin, only a steady beat in another colour than blood's is known to be a lamp."""
    colours = (detrender() @ course).T
    powers = spectrum.power(colours)
    peak = int(powers.sum(0).argmax())
    red, green, blue = np.sqrt(2 * powers[:, peak])
    percent = float(max(red, green, blue))
    if percent < _FAINTEST_PERCENT or powers[:, peak].sum() < 0.4 * colours.var(1).sum():
        return None
    thirds = colours[:, 1:-1].reshape(3, 3, -1).std(2).sum(0)
    if thirds.min() < 0.45 * thirds.max():  # A lamp that was switched, or a movement.
        return None
    if red <= 0.82 * green and blue <= 1.25 * green:  # Blood darkens green most, and red far less.
        return None
    if percent < 4 * _NOTICEABLE_PERCENT and grey:
        return None  # A camera without colour cannot tell the two apart.
    course = (
        spectrum.follow(colours.mean(0), float(spectrum.RATES_BPM[peak]))[1].real[:, None].astype(np.float32)
    )
    trace = detrender() @ course
    size = np.linalg.norm(trace)
    return Flicker(percent > _NOTICEABLE_PERCENT, trace / size, (course - course.mean()) / size)
