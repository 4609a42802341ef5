"""Lucas–Kanade optical flow with a gain term, for each block of cells, and motion compensation by it.

Between two samples, within a block: change of log brightness = gain - gradient · shift.
"""

from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from edge.signals.arrays import Array, time_mean
from edge.signals.kernels import kernel, packed

BLOCK = 4
"""Cells a side."""
_ANTI_ALIAS_KERNEL = np.array([0.25, 0.5, 0.25], np.float32)
"""A cell's mean aliases fine detail, whose gradient then says nothing of its movement."""
_NEIGHBOUR_WEIGHT = 0.12
"""Their weight in a block's fit. A smooth cheek has no measurable shift, and takes that of the face's edge."""
_MIN_GRADIENT = 0.001
"""Of full scale, for each cell. It is the ridge term: weaker texture is noise, and its flow shrinks to 0."""
_HALF_COMPENSATED_CELLS = 0.08
"""For each sample. A shift of this size is half compensated: the rest of its fit is codec noise, or the pulse."""
_MIN_COMPENSATION = 0.15
_LOG_OFFSET = 0.004
_MAX_SHIFT_CELLS = 1.5
"""For each sample. More is an occlusion, which no shift explains."""


@dataclass(frozen=True)
class Flow:
    """The flow and the motion-compensated change between consecutive samples."""

    change: Array  # `[steps, 3, rows, columns]`: each cell's change, less what movement explains.
    shift: Array  # `[steps, 2, down, across]`: each block's movement to the right and down, in cells.
    texture: Array  # `[3, down, across]`: the structure tensor's xx, xy and yy, which weigh a shift.
    moments: Array  # `[7, steps, down, across]`: what the shifts were fitted to; see `block_moments`.


def estimate_flow(grids: Array) -> Flow:
    """`grids` are RGB from 0 to 1, `[steps + 1, 3, rows, columns]`."""
    grids = packed(grids)
    moments = block_moments(grids)
    shift, texture = _fit(moments[:5])
    speed = time_mean(shift * shift).sum(0)
    compensation = speed / (speed + _HALF_COMPENSATED_CELLS**2)
    if compensation.max() < _MIN_COMPENSATION:
        return Flow(grids[1:] - grids[:-1], shift, texture, moments)
    rows, columns = grids.shape[2:]
    # A quarter, because the pictures that it moves are sums of two and their differences span two cells.
    wide = (0.25 * compensation * shift).reshape(-1, shift.shape[3]) @ _interpolation(
        columns, shift.shape[3]
    ).T
    flow = _interpolation(rows, shift.shape[2]) @ wide.reshape(*shift.shape[:3], columns)
    flow[:, 0, :, :: columns - 1] = flow[:, 1, :: rows - 1] = 0
    return Flow(_compensated_change(grids, packed(flow)), shift, texture, moments)


def _compensated_change(grids: Array, flow: Array) -> Array:
    change = np.empty_like(grids[1:])
    if compiled := kernel("compensated_change"):
        compiled(grids, flow, len(change), *grids.shape[2:], change)
        return change
    np.subtract(grids[1:], grids[:-1], out=change)
    both, scratch = (grids[1:] + grids[:-1]).ravel(), np.zeros_like(change)
    for apart, part in ((1, flow[:, :1]), (grids.shape[3], flow[:, 1:])):
        np.subtract(both[2 * apart :], both[: -2 * apart], out=scratch.ravel()[apart:-apart])
        scratch *= part
        change += scratch
    return change


def block_moments(grids: Array) -> Array:
    """Each block's products xx, xy, yy, xt, yt and tt of its gradients and its change, then its mean change."""
    count, _, rows, columns = grids.shape
    down, across = -(-rows // BLOCK), -(-columns // BLOCK)
    if compiled := kernel("block_moments"):
        moments = np.empty((7, count - 1, down, across), np.float32)
        compiled(grids, count - 1, rows, columns, _LOG_OFFSET, moments)
        return moments
    # The pictures are stacked into one, with a margin so that no filter reaches from one to the next.
    margins = ((0, 0), (BLOCK // 2, BLOCK * down - rows + BLOCK // 2), (0, BLOCK * across - columns))
    padded = np.pad(grids[:, 0] + grids[:, 1] + grids[:, 2], margins, "edge")
    height = padded.shape[1]
    soft = cv2.sepFilter2D(
        padded.reshape(-1, BLOCK * across), -1, _ANTI_ALIAS_KERNEL / 3, _ANTI_ALIAS_KERNEL, delta=_LOG_OFFSET
    )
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
    """The shifts, and the structure tensor."""
    steps, down, across = moments.shape[1:]
    pooled = _pooling(down) @ (moments.reshape(-1, across) @ _pooling(across)).reshape(moments.shape)
    pooled[0:3:2] += _MIN_GRADIENT**2
    xx, xy, yy, xt, yt = pooled
    shift = np.stack([xy * yt - yy * xt, xy * xt - xx * yt], 1) / (xx * yy - xy * xy + 1e-18)[:, None]
    return shift.clip(-_MAX_SHIFT_CELLS, _MAX_SHIFT_CELLS), pooled[:3].sum(1) / steps


@lru_cache(maxsize=8)
def _pooling(blocks: int) -> Array:
    return (np.eye(blocks) + _NEIGHBOUR_WEIGHT * (np.eye(blocks, k=1) + np.eye(blocks, k=-1))).astype(
        np.float32
    )


@lru_cache(maxsize=8)
def _interpolation(cells: int, blocks: int) -> Array:
    """The matrix that interpolates from the blocks' centres to the cells."""
    at = np.clip((np.arange(cells) + 0.5) / BLOCK - 0.5, 0, blocks - 1)
    return np.maximum(0, 1 - np.abs(at[:, None] - np.arange(blocks))).astype(np.float32)
