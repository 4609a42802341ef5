"""One picture from a camera."""

from dataclasses import dataclass
from typing import Literal

import cv2
import numpy as np

from edge.pictures.chroma import Chroma
from edge.reporting.errors import InputError
from edge.signals.arrays import Array

Layout = Literal["rgb", "bgr", "mono", "rggb", "bggr", "grbg", "gbrg", "yuv"]
"""Colour order, or for a Bayer mosaic the colours of its first two rows of two. `yuv` is luma beside a `chroma`."""

MAX_SIDE = 8192
MIN_SIDE = 8
LOWEST_FPS, HIGHEST_FPS = 8, 240

# OpenCV names a mosaic by its second row, so each name is the camera's with red and blue swapped.
_DEMOSAIC = {
    "rggb": cv2.COLOR_BayerBG2RGB,
    "bggr": cv2.COLOR_BayerRG2RGB,
    "grbg": cv2.COLOR_BayerGB2RGB,
    "gbrg": cv2.COLOR_BayerGR2RGB,
}


@dataclass(frozen=True)
class Frame:
    """`pixels` are uint8 or uint16: `[height, width, 3]` in colour, `[height, width]` otherwise."""

    pixels: Array
    time_s: float  # From the camera's clock: arrival times jitter by more than a beat allows.
    layout: Layout = "rgb"
    bits: int | None = None  # How many of the type's bits are used, as 12 of 16. None means all.
    chroma: Chroma | None = None

    def __post_init__(self) -> None:
        shape, colour = self.pixels.shape, self.layout in ("rgb", "bgr")
        if self.chroma is not None:
            self._check_chroma(self.chroma)
        elif self.layout not in ("rgb", "bgr", "mono", *_DEMOSAIC):
            raise InputError(
                f"{self.layout!r} is not a layout. Use rgb, bgr, mono, rggb, bggr, grbg or gbrg."
            )
        if self.pixels.dtype not in (np.uint8, np.uint16):
            raise InputError(f"A frame's pixels must be uint8 or uint16, not {self.pixels.dtype}.")
        if len(shape) < 2 or shape[2:] != ((3,) if colour else ()):
            wanted = "[height, width, 3]" if colour else "[height, width]"
            raise InputError(f"A {self.layout} frame must have the shape {wanted}, not {list(shape)}.")
        check_size(shape[1], shape[0])
        if not np.isfinite(self.time_s):
            raise InputError(f"A frame's time must be a number of seconds, not {self.time_s}.")

    def _check_chroma(self, chroma: Chroma) -> None:
        half = tuple((side + 1) // 2 for side in self.pixels.shape)
        planes = self.pixels, chroma.blue, chroma.red
        if (
            self.layout != "yuv"
            or {chroma.blue.shape, chroma.red.shape} != {half}
            or any(each.dtype != np.uint8 or each.strides[-1] != 1 for each in planes)
        ):
            raise InputError(
                "A frame with chroma is yuv: packed rows of uint8, with chroma at half the size."
            )

    @property
    def size_bytes(self) -> int:
        return self.pixels.nbytes + (2 * self.chroma.blue.nbytes if self.chroma else 0)

    @property
    def size(self) -> tuple[int, int]:
        """Width and height."""
        return self.pixels.shape[1], self.pixels.shape[0]

    @property
    def full_scale(self) -> int:
        return (1 << (self.bits or 8 * self.pixels.itemsize)) - 1

    @property
    def is_mosaic(self) -> bool:
        return self.layout in _DEMOSAIC

    def picture(self) -> Array:
        """8-bit RGB, for people and for the detector. Measuring never needs it."""
        if self.chroma is not None:
            return self.chroma.to_rgb(self.pixels)
        pixels = self.pixels
        if self.full_scale != 255:
            pixels = cv2.convertScaleAbs(pixels, alpha=255 / self.full_scale)
        conversions = {"bgr": cv2.COLOR_BGR2RGB, "mono": cv2.COLOR_GRAY2RGB, **_DEMOSAIC}
        return pixels if self.layout == "rgb" else cv2.cvtColor(pixels, conversions[self.layout])


def check_size(width: int, height: int) -> None:
    if not MIN_SIDE <= min(width, height) <= max(width, height) <= MAX_SIDE:
        raise InputError(
            f"Frames of {width}×{height} are outside the limit of {MIN_SIDE} to {MAX_SIDE} pixels "
            "a side. Scale the picture, or set a region on the camera."
        )


def check_rate(fps: float, source: str) -> None:
    if not 0.95 * LOWEST_FPS <= fps <= 1.05 * HIGHEST_FPS:
        raise InputError(
            f"{source} has {fps:.3g} frames a second, outside the limit of {LOWEST_FPS} to {HIGHEST_FPS}. "
            "Record at 20 or 30."
        )
