"""From PyAV's frames to ours, with their rotation, colour range and bit depth applied."""

from typing import Any

import numpy as np

from edge.pictures.chroma import BT_601, BT_709, BT_2020, Chroma
from edge.pictures.frame import Frame, check_size
from edge.signals.arrays import Array

_DEPTHS = (10, 12, 14, 16)
_SAME_SHAPE = 0.02
_STANDARDS = {
    1: BT_709,
    9: BT_2020,
    10: BT_2020,
}  # By FFmpeg's number. Like it, we take any other for BT.601.
_FULL_RANGE = 2


class FrameConverter:
    """For one stream. `tags` are those that `record` writes.

    With `keeps_yuv`, a picture in the usual 8-bit 4:2:0 is neither converted nor copied.
    """

    def __init__(self, tags: dict[str, Any] | None = None, keeps_yuv: bool = False) -> None:
        tags = tags or {}
        self._keeps_yuv = keeps_yuv
        self._display_matrix: Array | None = None
        self._layout = tags.get("nicu_edge_layout", "rgb")
        self._is_tagged = "nicu_edge_layout" in tags
        self._bits = int(tags["nicu_edge_bits"]) if "nicu_edge_bits" in tags else None
        self._size: tuple[int, int] | None = None

    def frame(self, picture: Any, time_s: float) -> Frame:
        check_size(picture.width, picture.height)
        if self._size is None and (tag := picture.side_data.get("DISPLAYMATRIX")) is not None:
            # Only once: in PyAV 14, side data holds its picture in a reference cycle until the next collection.
            self._display_matrix = np.frombuffer(bytes(tag), np.int32).reshape(3, 3)
        width, height = self._shown_size(picture.width, picture.height)
        is_plain = self._display_matrix is None and (width, height) == (picture.width, picture.height)
        if self._keeps_yuv and is_plain and picture.format.name in ("yuv420p", "yuvj420p"):
            return _as_yuv(picture, time_s)
        depth = picture.format.components[0].bits
        if self._layout not in ("rgb", "bgr"):
            pixels = picture.to_ndarray(format="gray16le" if depth > 8 else "gray")
            return Frame(pixels, time_s, self._layout, self._bits)
        pixels = picture.to_ndarray(format="rgb48le" if depth > 8 else "rgb24", width=width, height=height)
        if depth == 16 and not self._is_tagged:
            self._bits = bits_used(pixels, self._bits)
        return Frame(_as_tagged(pixels, self._display_matrix), time_s, "rgb", self._bits)

    def _shown_size(self, width: int, height: int) -> tuple[int, int]:
        """A stream that lowers its quality still shows the same scene, and a region must stay on its part."""
        if self._size is None or not has_shape_of((width, height), self._size):
            self._size = width, height
        return self._size


def has_shape_of(size: tuple[int, int], other: tuple[int, int]) -> bool:
    return abs(size[0] * other[1] / (size[1] * other[0]) - 1) < _SAME_SHAPE


def bits_used(pixels: Array, so_far: int | None) -> int:
    """Cameras store 10 or 12 bits in 16, and no file says so. It never falls, so that dusk stays dark."""
    return next(each for each in _DEPTHS if each >= (so_far or 0) and int(pixels.max()) < 1 << each)


def _as_yuv(picture: Any, time_s: float) -> Frame:
    luma, blue, red = (
        np.ndarray((each.height, each.width), np.uint8, each, strides=(each.line_size, 1))
        for each in picture.planes
    )
    full_range = picture.format.name == "yuvj420p" or picture.color_range == _FULL_RANGE
    chroma = Chroma(blue, red, _STANDARDS.get(picture.colorspace, BT_601), full_range)
    return Frame(luma, time_s, "yuv", chroma=chroma)


def _as_tagged(pixels: Array, matrix: Array | None) -> Array:
    """A phone stores its picture as the sensor saw it, with a matrix that turns or mirrors it."""
    if matrix is None:
        return pixels
    (across, into_down, _), (into_across, down, _), _ = matrix
    if abs(into_down) > abs(across):
        pixels, across, down = pixels.swapaxes(0, 1), into_across, into_down
    return np.ascontiguousarray(pixels[:: -1 if down < 0 else 1, :: -1 if across < 0 else 1])
