"""The colour planes of a decoded YUV 4:2:0 picture, kept as the decoder gave them."""

from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np

from edge.signals.arrays import Array

BT_601, BT_709, BT_2020 = (0.299, 0.114), (0.2126, 0.0722), (0.2627, 0.0593)
"""The luma coefficients of red and blue, Kr and Kb."""


@dataclass(frozen=True)
class Chroma:
    """Each plane is uint8, with half the luma's width and height, rounded up."""

    blue: Array
    red: Array
    standard: tuple[float, float] = BT_601
    full_range: bool = False

    @property
    def matrix(self) -> Array:
        """`[3, 4]`: from Y, Cb, Cr and 1 to RGB, all from 0 to 255."""
        return _matrix(self.standard, self.full_range)

    def to_rgb(self, luma: Array) -> Array:
        """At the size of `luma`, which is the whole picture's or that of these planes."""
        planes = [self.blue, self.red]
        if luma.shape != self.blue.shape:
            doubled = (cv2.resize(each, None, fx=2, fy=2, interpolation=cv2.INTER_NEAREST) for each in planes)
            planes = [each[: luma.shape[0], : luma.shape[1]] for each in doubled]
        return cv2.transform(cv2.merge([luma, *planes]), self.matrix)


@cache
def _matrix(standard: tuple[float, float], full_range: bool) -> Array:
    red, blue = standard
    luma = np.array([red, 1 - red - blue, blue])
    forward = np.array([luma, ((0, 0, 1) - luma) / (2 - 2 * blue), ((1, 0, 0) - luma) / (2 - 2 * red)])
    spans, zeros = ((255, 255, 255), (0, 128, 128)) if full_range else ((219, 224, 224), (16, 128, 128))
    gains = np.linalg.inv(forward) * 255 / np.array(spans)
    return np.column_stack([gains, -gains @ zeros]).astype(np.float32)
