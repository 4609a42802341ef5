"""How wide a picture's edges are, against the size of the infant. The flag `blurred` sees only far coarser blur."""

import cv2
import numpy as np

from edge.pictures.box import Box
from edge.signals.arrays import Array

_LENGTH_PX = 400
"""A larger infant is scaled down to this, which also averages the noise."""
_FINE_PX, _COARSE_PX = 1.0, 3.0
_STRONGEST_SHARE = 0.03
_MIN_SIDE_PX = 12
_MAX_BLUR = 0.05


def blur_of(grey: Array, region: Box, infant: Box) -> float | None:
    """The standard deviation of a Gaussian that would leave the region's strongest edges as wide as they are.

    It is a share of the infant's length, from the ratio of the gradients after two known blurs (as in Zhuo and Sim's
    defocus estimation). None if the region is too small to tell.
    """
    length = max(infant.width, infant.height)
    scale, cut = min(1, _LENGTH_PX / length), grey[region.slices].astype(np.float32)
    if scale * min(cut.shape) < _MIN_SIDE_PX:
        return None
    cut = cv2.resize(cut, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    fine, coarse = (_gradient(cut, each) for each in (_FINE_PX, _COARSE_PX))
    is_edge = coarse >= np.quantile(coarse, 1 - _STRONGEST_SHARE)
    peaks = cv2.dilate(fine, np.ones((3, 3), np.uint8))
    ratio = float(np.median(peaks[is_edge] / (coarse[is_edge] + 1e-6))) ** 2
    if ratio <= 1:
        return _MAX_BLUR
    variance = (_COARSE_PX**2 - ratio * _FINE_PX**2) / (ratio - 1)
    return min(_MAX_BLUR, max(0, variance) ** 0.5 / (scale * length))


def _gradient(grey: Array, sigma_px: float) -> Array:
    soft = cv2.GaussianBlur(grey, (0, 0), sigma_px)
    return cv2.magnitude(cv2.Sobel(soft, -1, 1, 0), cv2.Sobel(soft, -1, 0, 1))
