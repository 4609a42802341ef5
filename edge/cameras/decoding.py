"""From decoded pictures to frames, as a player shows them."""

from typing import Any

import numpy as np

from edge.pictures.frame import Frame, check_size
from edge.signals.arrays import Array

_DEPTHS = (10, 12, 14, 16)
_SAME_SHAPE = 0.02


class Player:
    """For one stream. `tags` are those that `record` writes."""

    def __init__(self, tags: dict[str, Any] | None = None) -> None:
        tags = tags or {}
        self._layout = tags.get("nicu_edge_layout", "rgb")
        self._is_tagged = "nicu_edge_layout" in tags
        self._bits = int(tags["nicu_edge_bits"]) if "nicu_edge_bits" in tags else None
        self._size: tuple[int, int] | None = None

    def frame(self, picture: Any, time_s: float) -> Frame:
        check_size(picture.width, picture.height)
        depth = picture.format.components[0].bits
        if self._layout not in ("rgb", "bgr"):
            pixels = picture.to_ndarray(format="gray16le" if depth > 8 else "gray")
            return Frame(pixels, time_s, self._layout, self._bits)
        width, height = self._shown_size(picture.width, picture.height)
        pixels = picture.to_ndarray(format="rgb48le" if depth > 8 else "rgb24", width=width, height=height)
        if depth == 16 and not self._is_tagged:
            self._bits = bits_used(pixels, self._bits)
        return Frame(_as_tagged(pixels, picture), time_s, "rgb", self._bits)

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


def _as_tagged(pixels: Array, picture: Any) -> Array:
    """A phone stores its picture as the sensor saw it, with a matrix that turns or mirrors it."""
    if (tag := picture.side_data.get("DISPLAYMATRIX")) is None:
        return pixels
    (across, into_down, _), (into_across, down, _), _ = np.frombuffer(bytes(tag), np.int32).reshape(3, 3)
    if abs(into_down) > abs(across):
        pixels, across, down = pixels.swapaxes(0, 1), into_across, into_down
    return np.ascontiguousarray(pixels[:: -1 if down < 0 else 1, :: -1 if across < 0 else 1])
