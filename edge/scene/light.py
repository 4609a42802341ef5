"""Light, colour and focus, judged on a grid of mean colours."""

from dataclasses import dataclass

import cv2
import numpy as np

from edge.pictures.box import Box
from edge.signals.arrays import Array, mean, share

DARK = 0.085
"""Of full scale. Below it a pulse is a tenth of one level of an 8-bit picture."""
_CLIPPED = 0.965
_CLIPPED_SHARE = 0.45
_SHARP = 0.5
_FEWEST_CELLS_FOR_FOCUS = 20
_UNLIT_CHANNEL = 0.14
"""Of the brightest channel. Under blue phototherapy the others hold little but noise."""
_ONE_HUE = 0.012
"""The spread of hue in a picture that is grey but for a tint, as infrared is on a colour sensor."""


@dataclass(frozen=True)
class Light:
    level: float  # Of the brighter parts, from 0 to 1.
    clipped_share: float
    blue_share: float
    sharpness: float  # About 1 in focus. Also 1 where there is no edge to judge by.
    grey_mix: Array | None  # If colour tells nothing: the weights of red, green and blue in the one signal.

    @property
    def too_dark(self) -> bool:
        return self.level < DARK

    @property
    def overexposed(self) -> bool:
        return self.clipped_share > _CLIPPED_SHARE

    @property
    def phototherapy(self) -> bool:
        return self.blue_share > 0.98 and not self.too_dark

    @property
    def blurred(self) -> bool:
        return self.sharpness < _SHARP and not self.too_dark


def light_in(picture: Array, place: Box) -> Light:
    """`picture` is red, green and blue, `[3, rows, columns]`."""
    planes = picture[(slice(None), *place.slices)]
    spare = max(0, _FEWEST_CELLS_FOR_FOCUS + 1 - min(place.width, place.height)) // 2
    around = picture[
        :, max(0, place.y - spare) : place.bottom + spare, max(0, place.x - spare) : place.right + spare
    ]
    red, green, blue = planes
    brightest = planes.max(0).ravel()
    at = int(0.9 * (brightest.size - 1))
    return Light(
        level=float(np.partition(brightest, at)[at]),
        clipped_share=share(green > _CLIPPED),
        # A blue sheet leaves the skin on it reddish; a blue lamp leaves nothing so.
        blue_share=share(blue > 1.2 * red),
        sharpness=_sharpness(around.sum(0)),
        grey_mix=_grey_mix(planes.reshape(3, -1)),
    )


def _grey_mix(channels: Array) -> Array | None:
    levels = channels.mean(1) + np.float32(1e-6)
    weakest, second, brightest = np.sort(levels)
    mix = levels / levels.dot(levels) * brightest
    if second < _UNLIT_CHANNEL * brightest:
        return mix
    hue = channels - np.outer(levels / brightest, mix @ channels)
    skin_coloured = levels[2] < 0.96 * levels[1] and weakest == levels[2]  # Bare skin fills the region.
    return mix if mean(hue * hue) ** 0.5 < _ONE_HUE * brightest * (1 - skin_coloured) else None


def _sharpness(brightness: Array) -> float:
    """How much the strongest edges lose by a little more blur. Blurred ones have nothing left to lose."""
    if min(brightness.shape) < _FEWEST_CELLS_FOR_FOCUS:
        return 1.0
    soft = cv2.GaussianBlur(brightness, (0, 0), 1.2)
    fine, coarse = (mean(cv2.Laplacian(each, -1)[2:-2, 2:-2] ** 2) ** 0.5 for each in (brightness, soft))
    return 1.0 if coarse < 0.002 * mean(brightness) else min(1.0, (fine / coarse - 1) / 2.5)
