"""Pooling the blocks around the infant into a square of bins, whatever the size of its box."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from edge.pictures.box import Box
from edge.scene.motion.optical_flow import BLOCK
from edge.signals.arrays import Array
from edge.vitals.respiration.parameters import BINS


@dataclass(frozen=True)
class Bins:
    """Each block of the region belongs to one bin. In a very small picture, the outer bins are empty."""

    region: Box  # In blocks.
    blocks: tuple[int, int]  # Down and across, in the whole grid.

    @classmethod
    def around(cls, cells: Box, blocks: tuple[int, int]) -> "Bins":
        """A box that is only a little too large loses its ends: a faint chest may show in one block alone."""
        spans = []
        for start, length, count in ((cells.x, cells.width, blocks[1]), (cells.y, cells.height, blocks[0])):
            size = min(count, BINS if length <= (BINS + 2) * BLOCK else length // BLOCK)
            spans.append((min(max(0, round(((start + length / 2) / BLOCK) - size / 2)), count - size), size))
        (x, width), (y, height) = spans
        return cls(Box(x, y, width, height), blocks)

    def mean(self, values: Array) -> Array:
        """From `[..., down, across]` to `[..., BINS * BINS]`."""
        inside = values[(..., *self.region.slices)]
        return inside.reshape(*values.shape[:-2], -1) @ self._pooling

    def spread(self, values: Array) -> Array:
        """The other way: each block takes its bin's value, and 0 outside the region."""
        whole = np.zeros((*values.shape[:-1], *self.blocks), np.float32)
        inside = values @ self._members.T
        whole[(..., *self.region.slices)] = inside.reshape(*values.shape[:-1], self.region.height, -1)
        return whole

    def row_mean(self, values: Array) -> Array:
        """From `[..., down]` to `[..., BINS]`."""
        members = _members(self.region.height)
        return values[..., self.region.slices[0]] @ (members / np.maximum(members.sum(0), 1))

    def share_in(self, cells: Box) -> Array:
        """Of each bin."""
        inside = np.zeros(self.blocks, np.float32)
        inside[Box.between(*(each / BLOCK for each in (*cells[:2], cells.right, cells.bottom))).slices] = 1
        return self.mean(inside)

    @cached_property
    def counts(self) -> Array:
        return self._members.sum(0)

    @cached_property
    def _members(self) -> Array:
        return np.kron(_members(self.region.height), _members(self.region.width))

    @cached_property
    def _pooling(self) -> Array:
        return self._members / np.maximum(self.counts, 1)


@cache
def _members(blocks: int) -> Array:
    """`[blocks, BINS]`, along one side."""
    order = np.arange(blocks)
    return np.eye(BINS, dtype=np.float32)[
        order * BINS // blocks if blocks > BINS else order + (BINS - blocks) // 2
    ]
