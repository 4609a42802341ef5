"""Telling a pulse from a beat that only keeps time with a lamp, a breath, a ventilator or a rocking."""

import numpy as np

from edge.arrays import Array
from edge.scene.lamp import Flicker
from edge.vitals.window import relative_change, standardised


def is_borrowed(beat: Array, cells: Array, flicker: Flicker | None, movement: Array | None) -> bool:
    """`beat` is the complex wave that was heard in `cells`; `movement` is the box's own, at 10 Hz."""
    unit = beat / (np.linalg.norm(beat) + 1e-9)
    if flicker is not None and abs(unit.conj() @ flicker.trace) > 0.5:
        return True
    if movement is None or len(movement) < 50:
        return False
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
