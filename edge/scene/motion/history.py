"""The recent optical flow of each block, and the camera's own motion."""

import numpy as np

from edge.pictures.box import Box
from edge.scene.motion.optical_flow import BLOCK, Flow
from edge.signals.arrays import Array, median
from edge.signals.window import SAMPLE_HZ

KEPT_SAMPLES = 14 * SAMPLE_HZ
_MIN_BACKGROUND_SHARE = 0.12
"""With a smaller share of the blocks beside the infant, the picture's rim stands in for them."""


class MotionHistory:
    """Shifts are in cells for each sample, to the right and down. The newest comes last."""

    def __init__(self, whole: Box) -> None:
        self.whole = Box(0, 0, -(-whole.width // BLOCK), -(-whole.height // BLOCK))
        self.shifts = np.zeros((KEPT_SAMPLES, 2, self.whole.height, self.whole.width), np.float32)
        self.camera = np.zeros((KEPT_SAMPLES, 2), np.float32)
        self.texture = np.ones((3, self.whole.height, self.whole.width), np.float32)
        self.moments = np.zeros(
            (7, SAMPLE_HZ, self.whole.height, self.whole.width), np.float32
        )  # Of a second.

    def append(self, flow: Flow, infant: Box | None, has_background: bool) -> None:
        new = len(flow.shift)
        self.shifts[:-new], self.camera[:-new] = self.shifts[new:], self.camera[new:]
        self.shifts[-new:], self.texture = flow.shift, flow.texture
        self.moments = np.concatenate([self.moments[:, new:], flow.moments], 1)
        self.camera[-new:] = 0
        if has_background:
            background = self._background(infant)
            self.camera[-new:] = _robust_mean(flow.shift[..., background], flow.texture[:, background])

    def blocks_of(self, cells: Box) -> Box:
        """Those that the region touches."""
        return Box.between(
            cells.x // BLOCK, cells.y // BLOCK, -(-cells.right // BLOCK), -(-cells.bottom // BLOCK)
        ).within(self.whole)

    def path(self, cells: Box, samples: int) -> Array:
        """`[samples, 2]`: the region's cumulative displacement."""
        part = (..., *self.blocks_of(cells).slices)
        shifts, texture = self.shifts[-samples:][part], self.texture[part]
        return _mean(shifts.reshape(samples, 2, -1), texture.reshape(3, -1)).cumsum(0)

    def speed(self, cells: Box) -> Array:
        """The range of each of the region's blocks in the last second, apart from the camera's motion, in cells."""
        own = self.shifts[-SAMPLE_HZ:][(..., *self.blocks_of(cells).slices)]
        paths = (own - self.camera[-SAMPLE_HZ:, :, None, None]).cumsum(0)
        # A plain block shows no shift at all, and so seems to move against the camera.
        return np.minimum(np.ptp(paths, axis=0), np.ptp(own.cumsum(0), axis=0)).max(0)

    def _background(self, infant: Box | None) -> Array:
        background = np.ones(self.texture.shape[1:], bool)
        if infant is not None:
            background[self.blocks_of(infant).slices] = False
        if infant is None or background.mean() < _MIN_BACKGROUND_SHARE:
            background[:] = True
            background[1:-1, 1:-1] = False
        return background


def _mean(shifts: Array, texture: Array) -> Array:
    """The least-squares shift of all the blocks, each weighted by its structure tensor (the aperture problem)."""
    xx, xy, yy = texture
    sums = texture.sum(1, dtype=float)
    inverse = np.array([[sums[2], -sums[1]], [-sums[1], sums[0]]]) / (
        sums[0] * sums[2] - sums[1] ** 2 + 1e-24
    )
    weights = np.array([np.concatenate([xx, xy]), np.concatenate([xy, yy])])
    return shifts.reshape(len(shifts), -1) @ (inverse @ weights).T.astype(np.float32)


def _robust_mean(shifts: Array, texture: Array) -> Array:
    """The mean shift by iteratively reweighted least squares, so that a carer's arm is an outlier."""
    xx, xy, yy = texture
    weights = 1 / (xx + yy + median(xx + yy))
    for _ in range(2):
        u, v = (shifts - _mean(shifts, texture * weights)[..., None]).transpose(1, 0, 2)
        residual = (xx * u * u + 2 * xy * u * v + yy * v * v).sum(0)
        weights = 1 / (residual + median(residual) + 1e-14)
        weights /= weights.max()
    return _mean(shifts, texture * weights)
