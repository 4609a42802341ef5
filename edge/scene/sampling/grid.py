"""Reducing a frame to a grid of mean colours, touching each pixel once."""

import math

import numpy as np

from edge.pictures.box import Box
from edge.pictures.chroma import Chroma
from edge.pictures.frame import MIN_SIDE, Frame, Layout
from edge.reporting.errors import InputError
from edge.signals.arrays import Array
from edge.signals.kernels import kernel, packed

MAX_CELLS = 5200


class Grid:
    """Square cells over a region of frames like `frame`; over all of it without one."""

    def __init__(self, frame: Frame, region: Box | None = None, max_cells: int = MAX_CELLS) -> None:
        whole = Box(0, 0, *frame.size)
        self.region = (region or whole).within(whole)
        if region is not None and min(self.region.width, self.region.height) < MIN_SIDE:
            raise InputError(
                f"The region {','.join(map(str, region))} has less than 8×8 pixels inside the "
                f"{whole.width}×{whole.height} frame. Give --roi X,Y,WIDTH,HEIGHT within it."
            )
        self.is_whole_frame = self.region == whole
        x, y, width, height = self.region
        self.cell = max(1, min(math.ceil(math.sqrt(width * height / max_cells)), min(width, height) // 4))
        if frame.is_mosaic:  # Cells hold whole squares of the mosaic, so that none needs demosaicing.
            self.cell += self.cell % 2
            x, y = x - x % 2, y - y % 2
        self.columns, self.rows = width // self.cell, height // self.cell
        self._covered = Box(x, y, self.columns * self.cell, self.rows * self.cell)
        self._format, self._slices = _format(frame), self._covered.slices
        summed = self.cell // 2 if frame.is_mosaic else self.cell
        self._sum_type = np.uint16 if summed * frame.full_scale < 1 << 16 else np.uint32
        self._across = _mixes("mono" if frame.chroma else frame.layout, self.cell) / np.float32(
            summed * frame.full_scale
        )
        self._period = self._across.shape[1] // summed
        self._mixes, self._kernel = packed(self._across[:, : self._period]), kernel("reduce")

    @property
    def whole(self) -> Box:
        return Box(0, 0, self.columns, self.rows)

    def fits(self, frame: Frame) -> bool:
        return _format(frame) == self._format

    def reduce(self, frame: Frame) -> Array:
        """RGB from 0 to 1, `[rows, columns, 3]`. Rows are summed as integers, so nothing is rounded."""
        if frame.chroma is not None:
            return self._reduce_yuv(frame.pixels, frame.chroma)
        pixels = frame.pixels[self._slices]
        kinds, parts = len(self._across), []
        if self._kernel and self.fits(frame) and pixels[0].flags.c_contiguous and pixels.flags.aligned:
            planes = np.empty((3, self.rows, self.columns), np.float32)
            sizes = (self.rows, self.columns, self.cell, kinds, self._period, self._sum_type is np.uint16)
            self._kernel(pixels, pixels.strides[0], pixels.itemsize, *sizes, self._mixes, planes)
            return planes.transpose(1, 2, 0)
        for first, across in enumerate(self._across):
            bands = pixels[first::kinds].reshape(self.rows, self.cell // kinds, -1).sum(1, self._sum_type)
            parts.append(bands.astype(np.float32).reshape(-1, len(across)) @ across)
        return sum(parts[1:], parts[0]).reshape(self.rows, self.columns, 3)

    def _reduce_yuv(self, luma: Array, chroma: Chroma) -> Array:
        """The colour matrix is linear, so it is applied to the cells' means and not to each pixel."""
        (x, y, width, height), sizes = self._covered, (self.rows, self.columns, self.cell)
        mixes = packed(chroma.matrix / (*[self.cell**2] * 3, 1) / 255)
        if (reduce := kernel("reduce_yuv")) and luma.shape == self._format[0]:
            planes = np.empty((3, self.rows, self.columns), np.float32)
            strides = (each.strides[0] for each in (luma, chroma.blue, chroma.red))
            reduce(luma, chroma.blue, chroma.red, *strides, x, y, *sizes, mixes, planes)
            return planes.transpose(1, 2, 0)
        down, across = np.arange(y, y + height) // 2, np.arange(x, x + width) // 2
        bands = [luma[self._slices].reshape(self.rows, self.cell, -1).sum(1, self._sum_type)] + [
            each[down].reshape(self.rows, self.cell, -1).sum(1, self._sum_type)[:, across]
            for each in (chroma.blue, chroma.red)
        ]
        sums = np.stack([each.reshape(sizes).sum(2, np.float32) for each in bands], 2)
        return np.clip(sums @ mixes[:, :3].T + mixes[:, 3], 0, 1)

    def to_cells(self, box: Box) -> Box:
        x, y = self._covered[:2]
        edges = (box.x - x, box.y - y, box.right - x, box.bottom - y)
        return Box.between(*(edge / self.cell for edge in edges)).within(self.whole)

    def to_pixels(self, box: Box) -> Box:
        x, y, width, height = (self.cell * value for value in box)
        return Box(self._covered.x + x, self._covered.y + y, width, height)


def _mixes(layout: Layout, cell: int) -> Array:
    """For each kind of row, of which a mosaic has two: the matrix that averages a cell's width of it to RGB."""
    if layout == "mono":
        return np.full((1, cell, 3), 1 / cell, np.float32)
    colours = np.array([[colour == wanted for wanted in "rgb"] for colour in layout], np.float32)
    kinds = 1 if len(layout) == 3 else 2
    repeats = cell // kinds
    return np.tile((colours / colours.sum(0) / repeats).reshape(kinds, -1, 3), (repeats, 1))


def _format(frame: Frame) -> tuple[object, ...]:
    return frame.pixels.shape, frame.pixels.dtype, frame.layout, frame.bits
