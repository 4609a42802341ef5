"""Finding the skin inside the infant's box.

A dressed infant shows a few per cent of its box, and bedding can have the colour of skin. So skin
is not found by colour, but as neighbouring cells whose colour beats together.
"""

from collections.abc import Callable, Sequence
from functools import cache

import cv2
import numpy as np

from edge.arrays import Array
from edge.box import Box
from edge.scene.history import History
from edge.scene.lamp import Flicker
from edge.vitals.window import COLOUR_AXES, SAMPLE_HZ, SAMPLES, relative_change

_COARSE_CELLS = 400
_SIDES = (3, 5)
_PROPOSALS = 3
_CLEAR = 0.85
_RECHECK_S = 8
_BINS = 34


class SkinFinder:
    """Proposes regions from their spectra, and keeps the one in which a network hears the pulse best."""

    def __init__(self, history: History, listen: Callable[[Array], Array]) -> None:
        self._history, self._listen = history, listen
        self._region: Box | None = None
        self._usual = 0.0
        self._since_search_s = 0

    def __call__(
        self, infant: Box, avoid: Sequence[Box], flicker: Flicker | None
    ) -> tuple[Box, Array, Array]:
        """The region, its 8×8 cells without the lamp's flicker, and the wave heard in them."""

        def hear(region: Box) -> tuple[Box, Array, Array]:
            cells = self._history.cut(region, 8, 8)
            cells = flicker.removed_from(cells) if flicker else cells
            return region, cells, self._listen(cells)

        def allowed(region: Box) -> bool:
            return region.within(infant.grown(0.15)).area > 0.7 * region.area and not any(
                region.within(other).area > 0.05 * region.area for other in avoid
            )

        held = self._region if self._region and allowed(self._region) else None
        best = hear(held or infant)
        loudest = float(best[2].std())
        self._since_search_s += 1
        if held is None or self._since_search_s >= (_RECHECK_S if loudest > _CLEAR else 1 + (loudest > 0.6)):
            self._since_search_s = 0
            # A challenger must win clearly, or noise would pick a new region every second.
            loudest = max(loudest, 0.8 * self._usual) + 0.06 if held else loudest * allowed(infant)
            for region in [infant, *_proposals(self._history, infant, flicker)]:
                if region != best[0] and allowed(region):
                    heard = hear(region)
                    # Among several small regions, one is loud by chance more often than the whole is.
                    if (loudness := float(heard[2].std()) - 0.05 * (region != infant)) > loudest:
                        best, loudest = heard, loudness
        self._region = best[0]
        self._usual += 0.3 * (float(best[2].std()) - self._usual)
        return best


def _proposals(history: History, infant: Box, flicker: Flicker | None) -> list[Box]:
    step = max(1.0, (infant.area / _COARSE_CELLS) ** 0.5)
    rows, columns = round(infant.height / step), round(infant.width / step)
    if min(rows, columns) < _SIDES[-1]:
        return []
    cells = history.cut(infant, rows, columns)
    change = relative_change(flicker.removed_from(cells) if flicker else cells)
    colour = (change.reshape(-1, 3) @ (COLOUR_AXES[1] + 0.12 * COLOUR_AXES[0])).reshape(SAMPLES, -1)
    tones = colour.T @ _tones()
    tones /= np.sqrt((tones * tones).mean(1, keepdims=True)) + 1e-6
    found = []
    for side in _SIDES:
        together = cv2.boxFilter(
            tones.reshape(rows, columns, -1), -1, (side, side), borderType=cv2.BORDER_CONSTANT
        )
        power = (together[..., :_BINS] ** 2 + together[..., _BINS:] ** 2).reshape(-1, _BINS)
        # A pulse is a narrow peak, both above its neighbouring rates and above one cell's noise.
        around = power @ _surroundings() + 1.5 / side**2
        scores = (power / around).max(1).reshape(rows, columns)
        for _ in range(2):
            y, x = np.unravel_index(scores.argmax(), scores.shape)
            left, top = np.clip([x - side // 2, y - side // 2], 0, [columns - side, rows - side])
            across, down = infant.width / columns, infant.height / rows
            edges = (left * across, top * down, (left + side) * across, (top + side) * down)
            inside = Box.between(*map(float, edges))
            found.append((scores[y, x], inside._replace(x=inside.x + infant.x, y=inside.y + infant.y)))
            scores[max(0, y - side) : y + side, max(0, x - side) : x + side] = 0
    return [region for _, region in sorted(found, reverse=True)[:_PROPOSALS]]


@cache
def _tones() -> Array:
    """Cosines and sines across the band, tilted because movement and codecs are loudest at low rates."""
    hertz = np.linspace(0.7, 4.15, _BINS)
    angles = 2 * np.pi * np.outer(np.arange(SAMPLES) / SAMPLE_HZ, hertz)
    return (np.hstack([np.cos(angles), np.sin(angles)]) * np.tile(hertz, 2) ** 0.4).astype(np.float32)


@cache
def _surroundings() -> Array:
    apart = np.abs(np.arange(_BINS)[:, None] - np.arange(_BINS))
    ring = (apart >= 2) & (apart <= 8)
    return (ring / ring.sum(0)).astype(np.float32)
