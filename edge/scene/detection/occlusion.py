"""Occlusion by an arm or an object, from background subtraction, whether or not the detector finds a hand."""

import cv2
import numpy as np

from edge.pictures.box import Box
from edge.signals.arrays import Array, share
from edge.signals.kernels import kernel, packed

_MIN_CHANGE_FACTOR = 1.105
"""A factor of brightness, in any colour."""
_LEVEL_OFFSET = 0.04
"""Added to each level, so that noise in the shadows is no change."""
_NEIGHBOURHOOD = np.ones((3, 3), np.uint8)
"""A cell that looks as one of its neighbours did has only moved a little."""
_MAX_FOREGROUND_SHARE = 0.4
"""If a greater share changes, it is the light or the camera that did."""
_MAX_ARM_WIDTH = 0.4
"""Of the picture's side, where it comes in. A blanket is wider."""
_BACKGROUND_AGE_S = 3
"""The background model is kept this long, so that a slow arm is not absorbed into it."""


def changed_cells(before: Array, after: Array) -> Array:
    """Where RGB planes differ, other than by a small movement or by the lamp's strength and colour."""
    ratios = ((after[:, ::3, ::3] + _LEVEL_OFFSET) / (before[:, ::3, ::3] + _LEVEL_OFFSET)).reshape(3, -1)
    ratios.partition(half := ratios.shape[1] // 2)
    changed, gains = np.zeros(before.shape[1:], bool), packed(ratios[:, half])
    if compiled := kernel("outside_neighbours"):
        compiled(
            packed(before), packed(after), *changed.shape, gains, _LEVEL_OFFSET, _MIN_CHANGE_FACTOR, changed
        )
        return changed
    for was, now in zip(before + _LEVEL_OFFSET, (after + _LEVEL_OFFSET) / gains[:, None, None], strict=True):
        changed |= (now > cv2.dilate(was, _NEIGHBOURHOOD) * _MIN_CHANGE_FACTOR) | (
            now < cv2.erode(was, _NEIGHBOURHOOD) / _MIN_CHANGE_FACTOR
        )
    return changed


class OcclusionDetector:
    """An arm is foreground that is connected to the frame's edge. It stays in the mask while it lies there."""

    def __init__(self, whole: Box) -> None:
        self._whole = whole
        self.arm = np.zeros((whole.height, whole.width), bool)
        self._background: Array | None = None
        self._age_s = 0

    def update(self, picture: Array, infant: Box | None) -> None:
        """Once a second, while there is light."""
        changed = None if self._background is None else changed_cells(self._background, picture)
        if self._background is None or changed is None or share(changed) > _MAX_FOREGROUND_SHARE:
            self._background, self.arm = picture.copy(), np.zeros_like(self.arm)
            return
        self.arm = self._joined_to_edge(changed, infant) if changed.any() else changed
        self._age_s += 1
        if self._age_s >= _BACKGROUND_AGE_S:
            if not self.arm.any():
                self._background = picture.copy()
            else:
                gain = np.median((picture / (self._background + 1e-3))[:, ::3, ::3], (1, 2), keepdims=True)
                self._background = np.where(self.arm, gain * self._background, picture)
            self._age_s = 0

    def _joined_to_edge(self, changed: Array, infant: Box | None) -> Array:
        solid = cv2.morphologyEx(changed.astype(np.uint8), cv2.MORPH_CLOSE, _NEIGHBOURHOOD)
        solid = cv2.dilate(cv2.erode(solid, _NEIGHBOURHOOD), _NEIGHBOURHOOD, iterations=3)
        _, parts = cv2.connectedComponents(solid)
        entries = np.bincount(parts[outer_edge(self._whole, infant)])
        narrow = (entries > 0) & (entries < _MAX_ARM_WIDTH * min(parts.shape))
        return np.isin(parts, np.flatnonzero(narrow[1:]) + 1)


def outer_edge(whole: Box, infant: Box | None) -> Array:
    """The picture's edge where the infant does not reach it; all of it, if the infant fills the picture."""
    edge = np.ones((whole.height, whole.width), bool)
    edge[1:-1, 1:-1] = False
    beside = edge.copy()
    if infant is not None:
        beside[infant.grown(0.08).within(whole).slices] = False
    return beside if beside.sum() > 0.4 * edge.sum() else edge
