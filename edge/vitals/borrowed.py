"""Telling a pulse from a beat that only keeps time with a lamp, a breath, a ventilator or a rocking."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from edge.arrays import Array
from edge.scene.lamp import Flicker
from edge.vitals.methods.traces import skin_traces
from edge.vitals.spectrum import RATES_BPM, power
from edge.vitals.window import COLOUR_AXES, SAMPLES, relative_change, standardised

_MOST_CREDIT_S = 10


class Credit:
    """A heart and a chest drift in and out of step. A borrowed beat is never out of step.

    So each second in which a beat has been its own pays for one in which it keeps time.
    """

    def __init__(self) -> None:
        self._seconds, self._bpm = 0, 0.0

    def covers(self, rate_bpm: float) -> bool:
        return self._seconds > 0 and abs(rate_bpm - self._bpm) < 8

    def update(self, own_bpm: float | None) -> None:
        """Once a second, with the rate if one was given that owed nothing to credit."""
        if own_bpm is None:
            self._seconds = max(0, self._seconds - 1)
        else:
            self._seconds = min(_MOST_CREDIT_S, 1 + self._seconds * self.covers(own_bpm))
            self._bpm = own_bpm


def follows_lamp(beat: Array, rate_bpm: float, lit_cells: Array, flicker: Flicker) -> bool:
    """`beat` is the complex wave that was heard, and `lit_cells` are its cells with the lamp left in."""
    if np.linalg.norm(beat.conj() @ flicker.traces) > 0.5 * np.linalg.norm(beat):
        return True
    # A heart that keeps time with a lamp is taken out with it, and leaves a beat of twice its rate.
    half, whole = (np.abs(RATES_BPM - each) <= 5 for each in (rate_bpm / 2, rate_bpm))
    if power(flicker.traces.T)[:, half].max(initial=0) * SAMPLES < 0.7:  # A steady beat gives 1.
        return False
    colour = power(COLOUR_AXES[1] @ skin_traces(lit_cells))
    return bool(colour[half].max() > colour[whole].max(initial=0))


def is_lent_by_light(wave: Array, cells: Array, flicker: Flicker, listen: Callable[[Array], Array]) -> bool:
    """Restless light that was left in the cells now and then sounds like a pulse. Only a pulse outlasts it."""
    if flicker.courses.any():
        return False
    unlit = listen(replace(flicker, courses=flicker.traces).removed_from(cells))
    return bool(unlit @ wave < 0.5 * wave @ wave)


def follows_movement(beat: Array, cells: Array, movement: Array | None) -> bool:
    """`movement` is the box's own, at 10 Hz."""
    if movement is None or len(movement) < 50:
        return False
    unit = beat / (np.linalg.norm(beat) + 1e-9)
    samples = min(len(movement), len(unit) // 2)
    slow = unit[1::2][-samples:] / (np.linalg.norm(unit[1::2][-samples:]) + 1e-9)
    # An edge that rocks is also blurred twice in each swing.
    moved = standardised(np.array([movement[-samples:], movement[-samples:] ** 2]))
    in_time = np.abs(moved @ slow).max() > 0.55 * samples**0.5
    # On a still infant the strongest movement is the pulse itself.
    return bool(in_time) and not _is_blood(unit, cells)


def _is_blood(unit: Array, cells: Array) -> bool:
    """Blood darkens all of the skin at once, green most. Movement follows the picture's gradients."""
    change = np.tensordot(unit.real.astype(np.float32), relative_change(cells), 1)
    picture = cells.mean(0) + 0.002
    slopes = np.stack([each / picture for each in np.gradient(picture, axis=(0, 1))], -1)
    # Flat cells count most: movement hardly shows in them, and blood does.
    steepness = (slopes**2).sum((2, 3))[..., None]
    flatness = 1 / (steepness + np.percentile(steepness, 25) + 1e-6)
    change, slopes = change * flatness, (slopes * flatness[..., None]).reshape(-1, 2)
    red, green, blue = -change.sum((0, 1))
    if not (
        green > 0.8 * np.abs(change[..., 1]).sum() and 0.1 < red / green < 0.75 and 0.25 < blue / green < 1
    ):
        return False
    explained = slopes @ np.linalg.lstsq(slopes, change.ravel(), rcond=None)[0]
    return bool(explained @ explained < 0.3 * np.sum(change**2))
