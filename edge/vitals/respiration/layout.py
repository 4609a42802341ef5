"""Named arrays in one flat tensor: a network here has one input and one output."""

from collections.abc import Mapping
from itertools import accumulate
from math import prod
from typing import Any

import numpy as np

from edge.signals.arrays import Array


class Layout:
    def __init__(self, **shapes: tuple[int, ...]) -> None:
        self.shapes = shapes
        ends = list(accumulate(map(prod, shapes.values()), initial=0))
        self.slices = dict(zip(shapes, map(slice, ends, ends[1:]), strict=True))
        self.size = ends[-1]

    def pack(self, parts: Mapping[str, Array]) -> Array:
        """`[1, size]`. What is not given is zero."""
        flat = np.zeros((1, self.size), np.float32)
        for name, values in parts.items():
            flat[0, self.slices[name]].reshape(self.shapes[name])[...] = values
        return flat

    def unpack(self, batch: Any) -> dict[str, Any]:
        """From `[batch, size]`, an array or a tensor, to parts of `[batch, ...]`."""
        return {name: batch[:, self.slices[name]].reshape(-1, *shape) for name, shape in self.shapes.items()}
