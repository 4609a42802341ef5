"""Light and focus, judged on a grid of mean colours."""

from dataclasses import dataclass

import cv2
import numpy as np

from edge.arrays import Array, mean, share
from edge.vitals.flags import Flag

_DARK = 0.085
_CLIPPED = 0.965
_CLIPPED_SHARE = 0.45
_SHARP = 0.5
_FEWEST_CELLS_FOR_FOCUS = 20


@dataclass(frozen=True)
class Light:
    level: float  # Of the brighter parts, from 0 to 1.
    clipped_share: float
    blue_share: float
    sharpness: float  # About 1 in focus. Also 1 where there is no edge to judge by.

    @property
    def flags(self) -> set[Flag]:
        seen = {
            Flag.TOO_DARK: self.level < _DARK,
            Flag.OVEREXPOSED: self.clipped_share > _CLIPPED_SHARE,
            Flag.PHOTOTHERAPY: self.blue_share > 0.98 and self.level >= _DARK,
            Flag.BLURRED: self.sharpness < _SHARP and self.level >= _DARK,
        }
        return {flag for flag, present in seen.items() if present}


def light_in(cells: Array) -> Light:
    red, green, blue = cv2.split(np.ascontiguousarray(cells))
    brightest = np.maximum(np.maximum(red, green), blue).ravel()
    at = int(0.9 * (brightest.size - 1))
    return Light(
        level=float(np.partition(brightest, at)[at]),
        clipped_share=share(green > _CLIPPED),
        # A blue sheet leaves the skin on it reddish; a blue lamp leaves nothing so.
        blue_share=share(blue > 1.2 * red),
        sharpness=_sharpness(red + green + blue),
    )


def _sharpness(brightness: Array) -> float:
    """How much the strongest edges lose by a little more blur. Blurred ones have nothing left to lose."""
    if min(brightness.shape) < _FEWEST_CELLS_FOR_FOCUS:
        return 1.0
    soft = cv2.GaussianBlur(brightness, (0, 0), 1.2)
    fine, coarse = (mean(cv2.Laplacian(each, -1)[2:-2, 2:-2] ** 2) ** 0.5 for each in (brightness, soft))
    return 1.0 if coarse < 0.002 * mean(brightness) else min(1.0, (fine / coarse - 1) / 2.5)
