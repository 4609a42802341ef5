"""How the picture moves: plainly, and by fractions of a pixel."""

import cv2
import numpy as np

from edge.arrays import Array, mean, middle, over_time
from edge.box import Box

MOVEMENT_HZ = 10
_KEPT_S = 16
_CHANGED = 0.12


def changed_cells(before: Array, after: Array) -> Array:
    """Where two pictures differ, other than by the lamp growing brighter or dimmer."""
    ratio = np.log((after + 0.03) / (before + 0.03))
    return np.abs(ratio - middle(ratio[::3, ::3])) > _CHANGED


class Drift:
    """Sideways and upward movement of small blocks of cells, ten times a second.

    Movement changes a picture along its gradients. Each block's gradients are made orthogonal to the
    block itself, so that a lamp, which scales the block, moves nothing. They have unit length, so
    that sensor noise is equally loud in every trace and an edge counts by its strength.
    """

    def __init__(self, whole: Box) -> None:
        self._side = max(4, min(6, min(whole.width, whole.height) // 4))
        self._down, self._across = whole.height // self._side, whole.width // self._side
        self._steps = np.zeros((_KEPT_S * MOVEMENT_HZ, self._down, self._across, 2), np.float32)

    def add(self, brightness: Array) -> None:
        """The last second's pictures and the one before them, `[11, rows, columns]`."""
        still = over_time(brightness)
        blocks = self._blocks(np.array([still, cv2.Sobel(still, -1, 1, 0), cv2.Sobel(still, -1, 0, 1)]))
        level, slopes = blocks[:, :1], blocks[:, 1:]
        length = np.sqrt((level * level).sum(2, keepdims=True)) + 1e-3
        slopes -= (slopes @ level.transpose(0, 2, 1)) * level / length**2
        slopes /= (np.sqrt((slopes * slopes).sum(2, keepdims=True)) + 0.02 * length) * (mean(still) + 0.01)
        steps = self._blocks(brightness[1:] - brightness[:-1]) @ slopes.transpose(0, 2, 1)
        self._steps[:-MOVEMENT_HZ] = self._steps[MOVEMENT_HZ:]
        self._steps[-MOVEMENT_HZ:] = steps.transpose(1, 0, 2).reshape(
            MOVEMENT_HZ, self._down, self._across, 2
        )

    def paths(self, region: Box, samples: int) -> Array:
        """`[samples, traces]` for the blocks that the region touches."""
        top, left = min(region.y // self._side, self._down - 1), min(region.x // self._side, self._across - 1)
        part = self._steps[
            -samples:, top : -(-region.bottom // self._side), left : -(-region.right // self._side)
        ]
        return part.reshape(samples, -1).cumsum(0)

    def _blocks(self, pictures: Array) -> Array:
        side = self._side
        cut = pictures[:, : self._down * side, : self._across * side]
        blocks = cut.reshape(len(cut), self._down, side, self._across, side).transpose(1, 3, 0, 2, 4)
        return blocks.reshape(self._down * self._across, len(cut), side * side)
