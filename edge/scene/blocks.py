"""Telling a change of light from a change of place, once, for each block of cells.

Between two samples, within a block: change of log brightness = gain - gradient · shift.
"""

from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from edge.signals.arrays import Array, over_time
from edge.signals.kernels import kernel, packed

BLOCK = 4
"""Cells a side."""
_SOFTEN = np.array([0.25, 0.5, 0.25], np.float32)
"""A cell's mean aliases fine detail, whose gradient then says nothing of its movement."""
_NEIGHBOURS = 0.12
"""Their weight in a block's fit. A smooth cheek has no measurable shift, and takes that of the face's edge."""
_FAINTEST_SLOPE = 0.001
"""Of full scale, for each cell. Texture below this is noise, and its shift is drawn towards none."""
_DOUBT_CELLS = 0.08
"""For each sample. A shift of this size is half undone: the rest of its fit is the codec's noise, or the pulse."""
_NEGLIGIBLE = 0.15
_BLACK = 0.004
_FURTHEST_CELLS = 1.5
"""A sample's shift beyond this is something that appeared or vanished, which no shift explains."""


@dataclass(frozen=True)
class Split:
    """What happened between consecutive samples."""

    light: Array  # `[steps, 3, rows, columns]`: each cell's change, less what movement explains.
    shift: Array  # `[steps, 2, down, across]`: each block's movement to the right and down, in cells.
    texture: (
        Array  # `[3, down, across]`: the mean products xx, xy and yy of its gradients, which weigh a shift.
    )
    moments: Array  # `[7, steps, down, across]`: what the shifts were fitted to; see `block_moments`.


def split_light_from_movement(grids: Array) -> Split:
    """`grids` are RGB from 0 to 1, `[steps + 1, 3, rows, columns]`."""
    grids = packed(grids)
    moments = block_moments(grids)
    shift, texture = _fit(moments[:5])
    speed = over_time(shift * shift).sum(0)
    sure = speed / (speed + _DOUBT_CELLS**2)
    if sure.max() < _NEGLIGIBLE:
        return Split(grids[1:] - grids[:-1], shift, texture, moments)
    rows, columns = grids.shape[2:]
    # A quarter, because the pictures that it moves are sums of two and their differences span two cells.
    wide = (0.25 * sure * shift).reshape(-1, shift.shape[3]) @ _spread(columns, shift.shape[3]).T
    flow = _spread(rows, shift.shape[2]) @ wide.reshape(*shift.shape[:3], columns)
    flow[:, 0, :, :: columns - 1] = flow[:, 1, :: rows - 1] = 0
    return Split(_unmoved_change(grids, packed(flow)), shift, texture, moments)


def _unmoved_change(grids: Array, flow: Array) -> Array:
    light = np.empty_like(grids[1:])
    if compiled := kernel("unmoved_change"):
        compiled(grids, flow, len(light), *grids.shape[2:], light)
        return light
    np.subtract(grids[1:], grids[:-1], out=light)
    both, scratch = (grids[1:] + grids[:-1]).ravel(), np.zeros_like(light)
    for apart, part in ((1, flow[:, :1]), (grids.shape[3], flow[:, 1:])):
        np.subtract(both[2 * apart :], both[: -2 * apart], out=scratch.ravel()[apart:-apart])
        scratch *= part
        light += scratch
    return light


def block_moments(grids: Array) -> Array:
    """Each block's products xx, xy, yy, xt, yt and tt of its gradients and its change, then its mean change."""
    count, _, rows, columns = grids.shape
    down, across = -(-rows // BLOCK), -(-columns // BLOCK)
    if compiled := kernel("block_moments"):
        moments = np.empty((7, count - 1, down, across), np.float32)
        compiled(grids, count - 1, rows, columns, _BLACK, moments)
        return moments
    # The pictures are stacked into one, with a margin so that no filter reaches from one to the next.
    margins = ((0, 0), (BLOCK // 2, BLOCK * down - rows + BLOCK // 2), (0, BLOCK * across - columns))
    padded = np.pad(grids[:, 0] + grids[:, 1] + grids[:, 2], margins, "edge")
    height = padded.shape[1]
    soft = cv2.sepFilter2D(padded.reshape(-1, BLOCK * across), -1, _SOFTEN / 3, _SOFTEN, delta=_BLACK)
    logs = np.log(soft)
    inner = slice(BLOCK // 2, -height - BLOCK // 2)
    both, change = logs[height:] + logs[:-height], (logs[height:] - logs[:-height])[BLOCK // 2 : -BLOCK // 2]
    gx, gy = (
        cv2.Sobel(both, -1, *way, ksize=1, scale=0.25)[BLOCK // 2 : -BLOCK // 2] for way in ((1, 0), (0, 1))
    )
    terms = (soft[inner], gx, gy, change, gx * gx, gx * gy, gy * gy, gx * change, gy * change, change**2)
    means = np.zeros((len(terms), (count - 1) * (down + 1), across), np.float32)
    for each, term in zip(means, terms, strict=True):
        each[:-1] = cv2.resize(term, (across, len(each) - 1), interpolation=cv2.INTER_AREA)
    level, x, y, t, xx, xy, yy, xt, yt, tt = means.reshape(len(terms), count - 1, -1, across)[:, :, :down]
    # Centring takes the gain out. Dark blocks count for less, as their logarithms are noisier.
    centred = np.array([xx - x * x, xy - x * y, yy - y * y, xt - x * t, yt - y * t, tt - t * t])
    return np.array([*centred * (level * level), t * level])


def _fit(moments: Array) -> tuple[Array, Array]:
    """The shifts, and the texture."""
    steps, down, across = moments.shape[1:]
    pooled = _pooling(down) @ (moments.reshape(-1, across) @ _pooling(across)).reshape(moments.shape)
    pooled[0:3:2] += _FAINTEST_SLOPE**2
    xx, xy, yy, xt, yt = pooled
    shift = np.stack([xy * yt - yy * xt, xy * xt - xx * yt], 1) / (xx * yy - xy * xy + 1e-18)[:, None]
    return shift.clip(-_FURTHEST_CELLS, _FURTHEST_CELLS), pooled[:3].sum(1) / steps


@lru_cache(maxsize=8)
def _pooling(blocks: int) -> Array:
    return (np.eye(blocks) + _NEIGHBOURS * (np.eye(blocks, k=1) + np.eye(blocks, k=-1))).astype(np.float32)


@lru_cache(maxsize=8)
def _spread(cells: int, blocks: int) -> Array:
    """The matrix that interpolates from the blocks' middles to the cells."""
    at = np.clip((np.arange(cells) + 0.5) / BLOCK - 0.5, 0, blocks - 1)
    return np.maximum(0, 1 - np.abs(at[:, None] - np.arange(blocks))).astype(np.float32)
