"""Telling a pulse from what a moving chest or limb leaves in the light: a beat at its rate, or at a multiple of it."""

import cv2
import numpy as np

from edge.pictures.box import Box
from edge.scene.blocks import BLOCK
from edge.scene.skin import SIDE, Patch
from edge.scene.view import View
from edge.signals.arrays import Array, middle
from edge.signals.nuisance import Nuisance
from edge.signals.window import SAMPLE_HZ, SAMPLES, detrender, relative_change
from edge.vitals.estimate import Estimate

_MULTIPLES, _DEEPEST_CELLS = 4, 8
_STILL_CELLS, _CAMERA_REACH = 0.008, 2
"""The pulse itself seems to move a block by less; and a block can misjudge the camera's shift by this factor."""
_IN_STEP, _OUT_OF_STEP = 0.45, 0.25
"""The share of a beat that keeps time with a movement."""
_LOUD = 0.85
"""A fainter wave is out of step because it is noise."""
_VOUCHED_AFTER_S, _VOUCHED_S, _SAME_SKIN = 3, 30, 0.3
"""A slow heart in a still chest is its largest movement, so the skin's good name must outlast an apnoea's onset."""
_ONE_SIGN, _PLAINLY_ONE_SIGN = 0.75, 0.9
_BLOODS_COLOUR = 0.8
"""How well green against magenta follows the beat. At an edge between two colours, a movement can come near this."""
_SOME_COLOUR, _KICK_CELLS = 0.45, 0.03
"""A small region that moves by more must show at least this colour."""
_RED, _BLUE = (0.2, 0.7), (0.45, 0.9)
"""Blood's depth in these, over that in green."""


class MovingParts:
    """A heart and a chest drift in and out of step. What the chest leaves is never out of step.

    So a beat in step must plainly be blood, or lie on skin that has lately shown a pulse of its own.
    """

    def __init__(self) -> None:
        self._skin: Box | None = None
        self._own_s = self._vouched_at = 0

    def explain(self, view: View, patch: Patch, estimate: Estimate) -> bool:
        is_blood = _is_plainly_blood(patch, estimate)
        in_step, moved_cells = (0, 0) if is_blood else _step_and_movement(view, patch, estimate.beat)
        is_colourless = not view.is_grey and estimate.evidence.green_follows < _SOME_COLOUR
        if is_colourless and moved_cells > _KICK_CELLS and patch.region != view.place:
            in_step = 1  # A limb's edge that goes to and fro is no shift, and so keeps step with none.
        is_own = is_blood or (in_step < _OUT_OF_STEP and patch.loudness > _LOUD)
        self._own_s = self._own_s + 1 if is_own else 0
        if self._own_s >= _VOUCHED_AFTER_S:
            self._skin, self._vouched_at = patch.region, view.history.count
        if is_own:
            return False
        if in_step <= _IN_STEP and view.swing(patch.region).share_of(estimate.beat) <= _IN_STEP:
            return False
        lately = view.history.count - self._vouched_at < _VOUCHED_S * SAMPLE_HZ
        return not (lately and self._skin is not None and self._skin.overlap(patch.region) > _SAME_SKIN)


def is_of_one_sign(patch: Patch, beat: Array) -> bool:
    """Blood darkens smooth skin, and all of it at once. What is left of a movement lies on edges, with either sign."""
    return _sign(_depths(patch, beat)[..., 1]) > _ONE_SIGN


def _step_and_movement(view: View, patch: Patch, beat: Array) -> tuple[float, float]:
    """The beat's share in step with the place, or with the blocks where it is deepest; and how far those move."""
    powers = np.abs(beat @ relative_change(patch.cells)[..., 1].reshape(SAMPLES, -1)) ** 2
    deepest = np.argsort(powers)[-_DEEPEST_CELLS:]
    region, movement = patch.region, view.movement
    down = (region.y + (deepest // SIDE + 0.5) * region.height / SIDE) // BLOCK
    across = (region.x + (deepest % SIDE + 0.5) * region.width / SIDE) // BLOCK
    blocks = movement.shifts[-SAMPLES:, :, down.astype(int), across.astype(int)].cumsum(0)
    paths = np.dstack([movement.path(view.place, SAMPLES), blocks]).reshape(SAMPLES, -1)
    camera = Nuisance.of(movement.camera[-SAMPLES:].cumsum(0), _in_band(), _STILL_CELLS)
    shares, sizes = _shares(camera.removed_from(paths, _CAMERA_REACH).reshape(SAMPLES, 2, -1), beat)
    weights = powers[deepest] / (powers[deepest].sum() + 1e-20)
    return float(max(shares[0], shares[1:] @ weights)), float(sizes[1:] @ weights)


def _shares(paths: Array, beat: Array) -> tuple[Array, Array]:
    """Of `[time, 2, paths]`: each is taken along its longest axis, and at the multiple of its pace that fits best."""
    x, y = (_in_band() @ paths[:, axis] for axis in (0, 1))
    angles = np.arctan2(2 * (x * y).sum(0), (x * x - y * y).sum(0)) / 2
    along = x * np.cos(angles) + y * np.sin(angles)
    swings = np.fft.ifft(np.fft.rfft(along, 2 * SAMPLES, 0), 2 * SAMPLES, 0)[:SAMPLES]
    paces = np.cumprod([swings / (np.abs(swings) + 1e-12)] * _MULTIPLES, 0)
    shares = np.abs(beat.conj() @ paces).max(0) ** 2 / (SAMPLES * np.vdot(beat, beat).real + 1e-12)
    sizes = along.std(0)
    return shares * (sizes > _STILL_CELLS), sizes


def _is_plainly_blood(patch: Patch, estimate: Estimate) -> bool:
    if estimate.evidence.green_follows < _BLOODS_COLOUR:
        return False
    depths = _depths(patch, estimate.beat)
    red, green, blue = np.tensordot(np.maximum(depths[..., 1], 0) ** 2, depths, 2)
    coloured = _RED[0] * green < red < _RED[1] * green and _BLUE[0] * green < blue < _BLUE[1] * green
    return bool(coloured) and _sign(depths[..., 1]) > _PLAINLY_ONE_SIGN


def _depths(patch: Patch, beat: Array) -> Array:
    """`[8, 8, 3]`: how far each cell darkens with the beat, with less weight on edges."""
    steepness = cv2.morphologyEx(np.log(patch.cells[-1, ..., 1] + 0.01), cv2.MORPH_GRADIENT, np.ones((3, 3)))
    depths = -np.tensordot(beat.real.astype(np.float32), relative_change(patch.cells), 1)
    return depths / (steepness + middle(steepness) + 1e-3)[..., None]


def _sign(depths: Array) -> float:
    """1 if all darken, and -1 if all brighten."""
    return float((depths * np.abs(depths)).sum() / ((depths * depths).sum() + 1e-20))


def _in_band() -> Array:
    """Takes out what is slower than about 12 a minute."""
    return detrender(SAMPLES, 3000)
