"""Image quality: exposure, colour and focus, measured on the grid."""

from dataclasses import dataclass

import cv2
import numpy as np

from edge.pictures.box import Box
from edge.signals.arrays import Array, mean, share

MIN_LEVEL = 0.085
"""Of full scale. Below it a pulse is a tenth of one level of an 8-bit picture."""
_CLIPPED_LEVEL = 0.965
_MAX_CLIPPED_SHARE = 0.45
_MIN_SHARPNESS = 0.5
_MIN_FOCUS_CELLS = 20
_MIN_CHANNEL_SHARE = 0.14
"""Of the brightest channel. Under blue phototherapy the others hold little but noise."""
_MAX_GREY_HUE_DEVIATION = 0.012
"""The deviation of hue in a frame that is grey but for a tint, as infrared is on a colour sensor."""


@dataclass(frozen=True)
class ImageQuality:
    level: float  # Of the brighter parts, from 0 to 1.
    clipped_share: float
    blue_share: float
    sharpness: float  # About 1 in focus. Also 1 where there is no edge to judge by.
    grey_mix: (
        Array | None
    )  # If the frame is monochrome: the weights of red, green and blue in its one signal.

    @property
    def too_dark(self) -> bool:
        return self.level < MIN_LEVEL

    @property
    def overexposed(self) -> bool:
        return self.clipped_share > _MAX_CLIPPED_SHARE

    @property
    def phototherapy(self) -> bool:
        return self.blue_share > 0.98 and not self.too_dark

    @property
    def blurred(self) -> bool:
        return self.sharpness < _MIN_SHARPNESS and not self.too_dark


def image_quality(picture: Array, place: Box) -> ImageQuality:
    """`picture` is red, green and blue, `[3, rows, columns]`."""
    planes = picture[(slice(None), *place.slices)]
    spare = max(0, _MIN_FOCUS_CELLS + 1 - min(place.width, place.height)) // 2
    around = picture[
        :, max(0, place.y - spare) : place.bottom + spare, max(0, place.x - spare) : place.right + spare
    ]
    red, green, blue = planes
    brightest = planes.max(0).ravel()
    at = int(0.9 * (brightest.size - 1))
    return ImageQuality(
        level=float(np.partition(brightest, at)[at]),
        clipped_share=share(green > _CLIPPED_LEVEL),
        # A blue sheet leaves the skin on it reddish; a blue lamp leaves nothing so.
        blue_share=share(blue > 1.2 * red),
        sharpness=_sharpness(around.sum(0)),
        grey_mix=_grey_mix(planes.reshape(3, -1)),
    )


def _grey_mix(channels: Array) -> Array | None:
    levels = channels.mean(1) + np.float32(1e-6)
    weakest, second, brightest = np.sort(levels)
    mix = levels / levels.dot(levels) * brightest
    if second < _MIN_CHANNEL_SHARE * brightest:
        return mix
    hue = channels - np.outer(levels / brightest, mix @ channels)
    skin_coloured = levels[2] < 0.96 * levels[1] and weakest == levels[2]  # Bare skin fills the region.
    return mix if mean(hue * hue) ** 0.5 < _MAX_GREY_HUE_DEVIATION * brightest * (1 - skin_coloured) else None


def _sharpness(brightness: Array) -> float:
    """How much of the Laplacian's energy a little more blur removes. A blurred frame has none left to lose."""
    if min(brightness.shape) < _MIN_FOCUS_CELLS:
        return 1.0
    soft = cv2.GaussianBlur(brightness, (0, 0), 1.2)
    fine, coarse = (mean(cv2.Laplacian(each, -1)[2:-2, 2:-2] ** 2) ** 0.5 for each in (brightness, soft))
    return 1.0 if coarse < 0.002 * mean(brightness) else min(1.0, (fine / coarse - 1) / 2.5)
