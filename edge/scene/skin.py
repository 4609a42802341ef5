"""Choosing the skin to listen to, and staying with it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import cv2
import numpy as np

from edge.arrays import Array, spread
from edge.box import Box
from edge.scene.history import History
from edge.scene.lamp import Flicker
from edge.scene.proposals import prominence, proposals
from edge.vitals import spectrum
from edge.vitals.window import COLOUR_AXES, WINDOW_S, relative_change

_SIDE = 8
_CLEAR, _AUDIBLE, _FAINT = 0.92, 0.8, 0.65
_LOYAL_S = 15
_BARE_S = 40
_RECHECK_S = 5
_PART = 0.62


class Patch(NamedTuple):
    region: Box
    cells: Array  # 8×8, without the lamp's flicker.
    wave: Array

    @property
    def loudness(self) -> float:
        """The network shrinks a wave that it doubts, so this is 1 for a certain pulse."""
        return spread(self.wave)

    @property
    def rate_bpm(self) -> float:
        return spectrum.peak_bpm(self.wave)


def blended(wave: Array, parts: Iterable[Array]) -> Array:
    """A doubtful wave, averaged with those of its region's parts: their mistakes differ and their pulse does not."""
    if spread(wave) >= _CLEAR:
        return wave
    waves = np.array([wave, *parts])
    weights = waves.var(1) + 1e-9
    return weights @ waves / weights.sum()


class SkinFinder:
    """Among many small regions some are loud by chance, so one that has served well is not left lightly."""

    def __init__(self, history: History, listen: Callable[[Array], Array]) -> None:
        self._history, self._listen = history, listen
        self._region: Box | None = None
        self._since_proof_s = _LOYAL_S
        self._usual = self._last_bpm = 0.0
        self._on_trial: tuple[int, Patch | None] = 0, None  # Seconds since a faint beat was first heard.
        self._since_search_s, self._since_audible_s, self._since_whole_s = 0, _LOYAL_S, _BARE_S

    def __call__(self, infant: Box, avoid: Sequence[Box], flicker: Flicker | None) -> Patch:
        """Once a second."""

        def hear(region: Box) -> Patch:
            cells = self._history.cut(region, _SIDE, _SIDE)
            cells = flicker.removed_from(cells) if flicker else cells
            return Patch(region, cells, self._listen(cells))

        def allowed(region: Box) -> bool:
            return region.within(infant.grown(0.15)).area > 0.7 * region.area and not any(
                region.within(other).area > 0.05 * region.area for other in avoid
            )

        held = self._region if self._region and allowed(self._region) else None
        best = hear(held or infant)
        self._since_search_s += 1
        self._since_audible_s += 1
        self._since_proof_s += 1
        self._on_trial = self._on_trial[0] + 1, self._on_trial[1]
        due = self._since_search_s >= (_RECHECK_S if self._since_audible_s <= 2 else 1)
        if held is None or (due and not (self.is_proven and best.loudness > _CLEAR)):
            self._since_search_s = 0
            regions = [infant, *(self._fitted(each) for each in proposals(self._history, infant, flicker))]
            rivals = [hear(each) for each in dict.fromkeys(regions) if each != best.region and allowed(each)]
            best = self._choose(best, rivals, infant, allowed(best.region))
        self._usual += (0.12 if best.region == held else 1) * (best.loudness - self._usual)
        self._region = best.region
        parts = (hear(each).wave for each in self._parts(best.region) if allowed(each))
        best = best._replace(wave=blended(best.wave, parts))
        self._since_whole_s = (
            0 if best.region == infant and best.loudness > _AUDIBLE else self._since_whole_s + 1
        )
        if best.loudness > (_FAINT if best.region == infant else _AUDIBLE) and self._proves_itself(
            best, best.region == infant
        ):
            self._since_audible_s = 0
            self.served(best.rate_bpm)
        return best

    def tightened(self, patch: Patch) -> Box:
        """The largest part that pulses, for extractors that cannot pick a little skin out of much cloth."""
        if patch.loudness < _CLEAR:
            return patch.region
        change = relative_change(patch.cells) @ (COLOUR_AXES[1] + 0.3 * COLOUR_AXES[0])
        depth = -np.tensordot(patch.wave, change, 1)
        agreement = depth / (np.linalg.norm(change, axis=0) * np.linalg.norm(patch.wave) + 1e-9)
        pulsing = agreement > 0.55 * agreement.max()
        if not 0 < pulsing.mean() < 0.35:
            return patch.region
        parts = cv2.connectedComponentsWithStats(pulsing.astype(np.uint8), connectivity=4)[2][1:]
        x, y, width, height = parts[parts[:, 4].argmax(), :4] * np.tile(patch.region[2:], 2) / _SIDE
        left, top = patch.region.x + float(x), patch.region.y + float(y)
        return self._fitted(Box.between(left, top, left + float(width), top + float(height)))

    def served(self, rate_bpm: float) -> None:
        """A rate was given from this region, however faint it sounded."""
        self._since_proof_s, self._last_bpm = 0, rate_bpm

    @property
    def is_proven(self) -> bool:
        """Whether the region has lately held a pulse that the search cannot have picked out of noise."""
        return self._since_proof_s < _LOYAL_S

    def _proves_itself(self, patch: Patch, whole: bool) -> bool:
        """By a beat too strong for chance, or by one that is still there when the window has been replaced."""
        if self.is_proven:
            return True
        shared, peak = prominence(patch.cells, patch.rate_bpm)
        if (shared > 18 and peak > 8) if whole else (shared > 35 and peak > 12):
            return True
        since_s, first = self._on_trial
        if (
            first is None
            or since_s > _LOYAL_S
            or first.region.overlap(patch.region) < 0.3
            or abs(first.rate_bpm - patch.rate_bpm) > 12
        ):
            self._on_trial = 0, patch
        return self._on_trial[0] > WINDOW_S

    def _choose(self, held: Patch, rivals: list[Patch], infant: Box, may_stay: bool) -> Patch:
        # A box that has lately pulsed as a whole is mostly skin, and no small part of it will do better.
        favour = 0.4 if self._since_whole_s < _BARE_S else 0.08

        def merit(patch: Patch) -> float:
            return patch.loudness + favour * (patch.region == infant)

        if self.is_proven:
            rivals = [each for each in rivals if abs(each.rate_bpm - self._last_bpm) <= 12]
        best = max(rivals, key=merit, default=held)
        standing = max(held.loudness, self._usual * (held.region == self._region)) + favour * (
            held.region == infant
        )
        return best if merit(best) > standing + 0.03 or not may_stay else held

    def _parts(self, region: Box) -> Iterator[Box]:
        width, height = (max(_SIDE, round(_PART * each)) for each in region[2:])
        spare_x, spare_y = max(2, region.width - width), max(2, region.height - height)
        left, top = (
            region.x + (region.width - width - spare_x) // 2,
            region.y + (region.height - height - spare_y) // 2,
        )
        corners = [Box(left + x, top + y, width, height) for x in (0, spare_x) for y in (0, spare_y)]
        yield from (each for each in dict.fromkeys(map(self._fitted, corners)) if each != region)

    def _fitted(self, region: Box) -> Box:
        """Inside the grid, and no finer than it: enlarged cells share their noise, which sounds like a pulse."""
        whole = self._history.whole
        width, height = (
            min(whole.width, max(_SIDE, region.width)),
            min(whole.height, max(_SIDE, region.height)),
        )
        x, y = region.x + (region.width - width) // 2, region.y + (region.height - height) // 2
        return Box(min(max(0, x), whole.width - width), min(max(0, y), whole.height - height), width, height)
