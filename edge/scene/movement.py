"""How each block of the picture has moved, and how much of that was the camera."""

import numpy as np

from edge.pictures.box import Box
from edge.scene.blocks import BLOCK, Split
from edge.signals.arrays import Array, middle
from edge.signals.window import SAMPLE_HZ

KEPT_SAMPLES = 14 * SAMPLE_HZ
_LEAST_BACKGROUND = 0.12
"""With a smaller share of the blocks beside the infant, the picture's rim stands in for them."""


class Movement:
    """Shifts are in cells for each sample, to the right and down. The newest comes last."""

    def __init__(self, whole: Box) -> None:
        self.whole = Box(0, 0, -(-whole.width // BLOCK), -(-whole.height // BLOCK))
        self.shifts = np.zeros((KEPT_SAMPLES, 2, self.whole.height, self.whole.width), np.float32)
        self.camera = np.zeros((KEPT_SAMPLES, 2), np.float32)
        self.texture = np.ones((3, self.whole.height, self.whole.width), np.float32)
        self.moments = np.zeros(
            (7, SAMPLE_HZ, self.whole.height, self.whole.width), np.float32
        )  # Of a second.

    def append(self, split: Split, infant: Box | None, has_background: bool) -> None:
        new = len(split.shift)
        self.shifts[:-new], self.camera[:-new] = self.shifts[new:], self.camera[new:]
        self.shifts[-new:], self.texture = split.shift, split.texture
        self.moments = np.concatenate([self.moments[:, new:], split.moments], 1)
        self.camera[-new:] = 0
        if has_background:
            beside = self._beside(infant)
            self.camera[-new:] = _shared(split.shift[..., beside], split.texture[:, beside])

    def blocks_of(self, cells: Box) -> Box:
        """Those that the region touches."""
        return Box.between(
            cells.x // BLOCK, cells.y // BLOCK, -(-cells.right // BLOCK), -(-cells.bottom // BLOCK)
        ).within(self.whole)

    def path(self, cells: Box, samples: int) -> Array:
        """`[samples, 2]`: where the region as a whole has gone in the picture."""
        part = (..., *self.blocks_of(cells).slices)
        shifts, texture = self.shifts[-samples:][part], self.texture[part]
        return _mean(shifts.reshape(samples, 2, -1), texture.reshape(3, -1)).cumsum(0)

    def speed(self, cells: Box) -> Array:
        """How far each of the region's blocks strayed in the last second, apart from the camera, in cells."""
        own = self.shifts[-SAMPLE_HZ:][(..., *self.blocks_of(cells).slices)]
        paths = (own - self.camera[-SAMPLE_HZ:, :, None, None]).cumsum(0)
        # A plain block shows no shift at all, and so seems to move against the camera.
        return np.minimum(np.ptp(paths, axis=0), np.ptp(own.cumsum(0), axis=0)).max(0)

    def _beside(self, infant: Box | None) -> Array:
        beside = np.ones(self.texture.shape[1:], bool)
        if infant is not None:
            beside[self.blocks_of(infant).slices] = False
        if infant is None or beside.mean() < _LEAST_BACKGROUND:
            beside[:] = True
            beside[1:-1, 1:-1] = False
        return beside


def _mean(shifts: Array, texture: Array) -> Array:
    """The one shift that best explains those of the blocks, each of which sees only across its own edges."""
    xx, xy, yy = texture
    sums = texture.sum(1, dtype=float)
    inverse = np.array([[sums[2], -sums[1]], [-sums[1], sums[0]]]) / (
        sums[0] * sums[2] - sums[1] ** 2 + 1e-24
    )
    weights = np.array([np.concatenate([xx, xy]), np.concatenate([xy, yy])])
    return shifts.reshape(len(shifts), -1) @ (inverse @ weights).T.astype(np.float32)


def _shared(shifts: Array, texture: Array) -> Array:
    """The mean shift, with less weight on blocks that go their own way, as under a carer's arm."""
    xx, xy, yy = texture
    weights = 1 / (xx + yy + middle(xx + yy))
    for _ in range(2):
        u, v = (shifts - _mean(shifts, texture * weights)[..., None]).transpose(1, 0, 2)
        misfit = (xx * u * u + 2 * xy * u * v + yy * v * v).sum(0)
        weights = 1 / (misfit + middle(misfit) + 1e-14)
        weights /= weights.max()
    return _mean(shifts, texture * weights)
