"""Reducing a frame to a grid of mean colours, touching each pixel once."""

import math

import cv2
import numpy as np

from edge.arrays import Array
from edge.box import Box
from edge.errors import InputError
from edge.frame import SMALLEST_SIDE, Frame

_MOST_CELLS = 5200


class Grid:
    """Square cells over a region of frames like `frame`; over all of it without one."""

    def __init__(self, frame: Frame, region: Box | None = None) -> None:
        whole = Box(0, 0, *frame.size)
        self.region = (region or whole).within(whole)
        if region is not None and min(self.region.width, self.region.height) < SMALLEST_SIDE:
            raise InputError(
                f"The region {','.join(map(str, region))} has less than 8×8 pixels inside the "
                f"{whole.width}×{whole.height} frame. Give --roi X,Y,WIDTH,HEIGHT within it."
            )
        x, y, width, height = self.region
        self.cell = max(1, min(math.ceil(math.sqrt(width * height / _MOST_CELLS)), min(width, height) // 4))
        if frame.is_mosaic:  # Cells hold whole squares of the mosaic, so that none needs demosaicing.
            self.cell += self.cell % 2
            x, y = x - x % 2, y - y % 2
        self.columns, self.rows = width // self.cell, height // self.cell
        self._covered = Box(x, y, self.columns * self.cell, self.rows * self.cell)
        self._format = _format(frame)
        summed = self.cell // 2 if frame.is_mosaic else self.cell
        self._sum_type = np.uint16 if summed * frame.full_scale < 1 << 16 else np.uint32
        self._scale = np.float32(1 / (summed * frame.full_scale))
        to_rgb = {"mono": np.ones((1, 3)), "bgr": np.eye(3)[::-1]}.get(frame.layout, np.eye(3))
        self._across = (np.tile(to_rgb, (self.cell, 1)) * self._scale / self.cell).astype(np.float32)

    @property
    def whole(self) -> Box:
        return Box(0, 0, self.columns, self.rows)

    def fits(self, frame: Frame) -> bool:
        return _format(frame) == self._format

    def reduce(self, frame: Frame) -> Array:
        """RGB from 0 to 1, `[rows, columns, 3]`. Rows are summed as integers, so nothing is rounded."""
        pixels = frame.pixels[self._covered.slices]
        if frame.is_mosaic:
            pairs = pixels.reshape(self.rows, self.cell // 2, 2, -1).sum(1, dtype=self._sum_type)
            squares = self._narrowed(pairs.reshape(2 * self.rows, -1, 2))
            colours = np.array(
                [[colour == wanted for wanted in "rgb"] for colour in frame.layout], np.float32
            )
            quads = squares.reshape(self.rows, 2, -1, 2).transpose(0, 2, 1, 3).reshape(-1, 4)
            return (quads @ (colours / colours.sum(0))).reshape(self.rows, self.columns, 3)
        bands = pixels.reshape(self.rows, self.cell, -1).sum(1, dtype=self._sum_type)
        return (bands.astype(np.float32).reshape(-1, len(self._across)) @ self._across).reshape(
            self.rows, -1, 3
        )

    def to_cells(self, box: Box) -> Box:
        x, y = self._covered[:2]
        edges = (box.x - x, box.y - y, box.right - x, box.bottom - y)
        return Box.between(*(edge / self.cell for edge in edges)).within(self.whole)

    def to_pixels(self, box: Box) -> Box:
        x, y, width, height = (self.cell * value for value in box)
        return Box(self._covered.x + x, self._covered.y + y, width, height)

    def _narrowed(self, sums: Array) -> Array:
        cells = cv2.resize(sums.astype(np.float32), (self.columns, len(sums)), interpolation=cv2.INTER_AREA)
        cells *= self._scale
        return cells


def _format(frame: Frame) -> tuple[object, ...]:
    return frame.size, frame.layout, frame.full_scale
