"""Optical flow around the infant, measured on cells of half the grid's size.

An encoder codes a faint breath only where the picture has fine detail, which a large frame's cells average away.
"""

import math

import numpy as np

from edge.pictures.box import Box
from edge.pictures.frame import Frame
from edge.scene.history import area_weights
from edge.scene.motion.optical_flow import BLOCK, block_moments
from edge.scene.sampling.grid import Grid
from edge.scene.sampling.resampler import Resampler
from edge.signals.arrays import Array
from edge.signals.window import SAMPLE_HZ

MIN_CELL_PX = 3
"""In smaller cells there is little more than the encoder's own noise."""
_FLOW_TERMS = 5
"""Of a block's moments: xx, xy, yy, xt and yt."""


class FineFlow:
    """It takes frames and sample times as the grid's own resampler does, and costs nothing until it has a region."""

    def __init__(self, grid: Grid) -> None:
        self._coarse, self._cell = grid, grid.cell // 2
        self._blocks: Box | None = None
        self._grid: Grid | None = None
        self._resampler = Resampler()
        self._last: tuple[float, Frame] | None = None
        self._samples: list[Array] = []

    def set_region(self, place: Box | None) -> None:
        """From now on, measure around these cells; with None, nowhere. The region stays while it fits them."""
        whole = Box(0, 0, self._coarse.columns // BLOCK, self._coarse.rows // BLOCK)
        if place is None or self._last is None or self._cell < MIN_CELL_PX or not whole.area:
            self._blocks = self._grid = None
            return
        inner = Box.between(*(each / BLOCK for each in (*place[:2], place.right, place.bottom))).within(whole)
        wanted = Box(inner.x - 1, inner.y - 1, inner.width + 2, inner.height + 2).within(whole)
        if self._blocks and inner.within(self._blocks) == inner and 2 * wanted.area > self._blocks.area:
            return
        self._blocks = wanted
        region = self._coarse.to_pixels(Box(*(BLOCK * each for each in self._blocks)))
        self._grid = Grid(self._last[1], region, math.ceil(region.area / self._cell**2))
        self._samples = []
        self.add(*self._last, after_gap=True)

    def add(self, time_s: float, frame: Frame, after_gap: bool = False) -> None:
        self._last = time_s, frame
        if after_gap:
            self._resampler = Resampler()
        if self._grid:
            self._resampler.add(time_s, self._grid.reduce(frame))

    def sample(self, time_s: float) -> None:
        if self._grid:
            self._samples = [*self._samples[-SAMPLE_HZ:], self._resampler.sample(time_s).transpose(2, 0, 1)]

    def refined(self, moments: Array) -> Array:
        """The grid's moments of the last second, with the region's flow replaced. Shifts stay in the grid's cells."""
        if not (self._grid and self._blocks and self._samples):
            return moments
        samples = self._samples[:1] * (SAMPLE_HZ + 1 - len(self._samples)) + self._samples
        fine = block_moments(np.array(samples))[:_FLOW_TERMS]
        down, across = (
            area_weights(*sizes)
            for sizes in zip(fine.shape[2:], (self._blocks.height, self._blocks.width), strict=True)
        )
        scale = np.float32(self._coarse.cell / self._grid.cell) ** np.array([2, 2, 2, 1, 1], np.float32)
        moments = moments.copy()
        pooled = down.T @ (fine.reshape(-1, len(across)) @ across).reshape(*fine.shape[:3], -1)
        moments[(slice(_FLOW_TERMS), slice(None), *self._blocks.slices)] = pooled * scale[:, None, None, None]
        return moments
