"""Choosing the skin to listen to, and following it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from edge.pictures.box import Box
from edge.scene.proposals import prominence, proposals
from edge.scene.view import View
from edge.signals import spectrum
from edge.signals.arrays import Array, share, spread
from edge.signals.window import COLOUR_AXES, SAMPLE_HZ, WINDOW_S, relative_change

SIDE = 8
CLEAR, _AUDIBLE, FAINT = 0.92, 0.8, 0.65
"""Loudness: of a pulse that no search would better; that a searched region needs; that the whole place needs."""
_PROOF_LASTS_S = 15
_BARE_FOR_S = 40
"""A place that has lately pulsed as a whole is mostly skin, and no small part of it will do better."""
_BARE_FAVOUR, _WHOLE_FAVOUR, _HELD_FAVOUR = 0.4, 0.08, 0.03
_LATELY_S, _SEARCH_EVERY_S = 2, 5
NOISE_AMPLITUDE = 0.5
"""A wave that is fainter still is noise, and listening to its region's parts makes nothing of it."""
_EAGER_FOR_S, _IDLE_SEARCH_EVERY_S = 10, 3
"""After so long with nothing audible, other regions are tried less often. The held one is heard every second."""
_CLEAR_TRIAL_S = 2
"""The whole place is not the best of many, so a clear pulse in it needs no long trial."""
_SAME_HEART_BPM = 12
_BEYOND_CHANCE = {True: (18, 8), False: (35, 12)}
"""The prominence that noise never has: in the whole place, and in the best of many small regions."""
_PART = 0.62
_SUDDEN_CHANGE = 0.13
"""Of the cells' level, in a tenth of a second. What movement leaves behind stays under it."""

Listen = Callable[[Array], Array]


@dataclass(frozen=True)
class Patch:
    region: Box
    cells: Array  # 8×8.
    wave: Array

    @cached_property
    def loudness(self) -> float:
        """The network shrinks a wave that it doubts, so this is 1 for a certain pulse."""
        return spread(self.wave)

    @cached_property
    def rate_bpm(self) -> float:
        return spectrum.peak_bpm(self.wave)

    @property
    def was_replaced(self) -> bool:
        """Something else took the skin's place in the last 4 s, though the window still holds its pulse."""
        last = self.cells.reshape(len(self.cells), -1)[-4 * SAMPLE_HZ :]
        return bool(np.abs(last[2:] - last[:-2]).mean(1).max() > _SUDDEN_CHANGE * last[0].mean())

    def is_beyond_chance(self, whole: bool) -> bool:
        found = prominence(self.cells, self.rate_bpm)
        return all(value > least for value, least in zip(found, _BEYOND_CHANCE[whole], strict=True))


def blended(wave: Array, parts: Iterable[Array]) -> Array:
    """A doubtful wave, averaged with those of its region's parts: their mistakes differ and their pulse does not."""
    if spread(wave) >= CLEAR:
        return wave
    waves = np.array([wave, *parts])
    weights = waves.var(1) + 1e-9
    return weights @ waves / weights.sum()


@dataclass(frozen=True)
class Search:
    """One second's listening, to the cells that are not `barred`."""

    view: View
    listen: Listen
    barred: Array

    def hear(self, region: Box) -> Patch:
        cells = self.view.cells(region, SIDE, SIDE)
        return Patch(region, cells, self.listen(cells))

    def allows(self, region: Box) -> bool:
        inside = region.within(self.view.place.grown(0.15)).area > 0.7 * region.area
        return inside and share(self.barred[region.slices]) <= 0.05

    def candidates(self, but: Box | None = None) -> list[Patch]:
        regions = [self.view.place, *(fitted(each, self.view) for each in proposals(self.view, self.barred))]
        return [self.hear(each) for each in dict.fromkeys(regions) if each != but and self.allows(each)]

    def with_parts(self, patch: Patch) -> Patch:
        parts = (self.hear(each).wave for each in _parts(patch.region, self.view) if self.allows(each))
        return replace(patch, wave=blended(patch.wave, parts))


class Proof:
    """A search always finds some beat in noise. A pulse is too strong for chance, or outlasts a whole window."""

    def __init__(self) -> None:
        self.rate_bpm = 0.0
        self._age_s = _PROOF_LASTS_S
        self._on_trial: Patch | None = None
        self._trial_s = 0

    @property
    def stands(self) -> bool:
        return self._age_s < _PROOF_LASTS_S

    def tick(self) -> None:
        self._age_s += 1
        self._trial_s += 1

    def renew(self, rate_bpm: float) -> None:
        self._age_s, self.rate_bpm = 0, rate_bpm

    def offer(self, patch: Patch, whole: bool) -> bool:
        """Whether this patch is audible, and the proof stands by it."""
        if patch.loudness <= (FAINT if whole else _AUDIBLE):
            return False
        if not (self.stands or patch.is_beyond_chance(whole) or self._outlasts_its_trial(patch, whole)):
            return False
        self.renew(patch.rate_bpm)
        return True

    def _outlasts_its_trial(self, patch: Patch, whole: bool) -> bool:
        first = self._on_trial
        if (
            first is None
            or self._trial_s > _PROOF_LASTS_S
            or first.region.overlap(patch.region) < 0.3
            or abs(first.rate_bpm - patch.rate_bpm) > _SAME_HEART_BPM
        ):
            self._on_trial, self._trial_s = patch, 0
        return self._trial_s > (_CLEAR_TRIAL_S if whole and patch.loudness > CLEAR else WINDOW_S)


class Skin:
    """Among many small regions some are loud by chance, so one that has served well is not left lightly."""

    def __init__(self) -> None:
        self.region: Box | None = None
        self.proof = Proof()
        self._offset = np.zeros(2)
        self._usual_loudness = 0.0
        self._since_search_s, self._since_audible_s, self._since_bare_s = 0, _LATELY_S, _BARE_FOR_S

    def follow(self, view: View) -> None:
        """Once a second, listened to or not: the region goes where its skin has gone."""
        if self.region is None or self.region == view.place:
            return
        self._offset += view.movement.path(self.region, SAMPLE_HZ)[-1]
        across, down = whole_cells = np.trunc(self._offset / 1.5).astype(int).tolist()
        self._offset -= whole_cells
        self.region = fitted(self.region._replace(x=self.region.x + across, y=self.region.y + down), view)

    def choose(self, search: Search) -> Patch | None:
        """Once a second. None if every cell is barred."""
        place = search.view.place
        self.proof.tick()
        self._since_search_s += 1
        self._since_audible_s += 1
        self._since_bare_s += 1
        held = best = search.hear(self.region) if self.region and search.allows(self.region) else None
        idle = self._since_audible_s > _EAGER_FOR_S
        every_s = (
            _SEARCH_EVERY_S if self._since_audible_s <= _LATELY_S else _IDLE_SEARCH_EVERY_S if idle else 1
        )
        due = self._since_search_s >= every_s
        if held is None or (due and not (self.proof.stands and held.loudness > CLEAR)):
            self._since_search_s = 0
            best = self._best_of(held, search.candidates(but=held.region if held else None), place)
        if best is None:
            return None
        if best is not held:
            self.region, self._usual_loudness, self._offset = best.region, best.loudness, np.zeros(2)
        self._usual_loudness += 0.12 * (best.loudness - self._usual_loudness)
        if not idle or best.loudness > NOISE_AMPLITUDE:
            best = search.with_parts(best)
        if best.region == place and best.loudness > _AUDIBLE:
            self._since_bare_s = 0
        if self.proof.offer(best, best.region == place):
            self._since_audible_s = 0
        return best

    def _best_of(self, held: Patch | None, rivals: list[Patch], place: Box) -> Patch | None:
        favour = _BARE_FAVOUR if self._since_bare_s < _BARE_FOR_S else _WHOLE_FAVOUR

        def merit(patch: Patch) -> float:
            loudness = (
                max(patch.loudness, self._usual_loudness) + _HELD_FAVOUR if patch is held else patch.loudness
            )
            return loudness + favour * (patch.region == place)

        def is_the_same_heart(patch: Patch) -> bool:
            near = any(abs(patch.rate_bpm - each) <= _SAME_HEART_BPM for each in known_bpm)
            return near or (patch.loudness > CLEAR and patch.is_beyond_chance(patch.region == place))

        known_bpm = [self.proof.rate_bpm, *([held.rate_bpm] if held and held.loudness > FAINT else [])]
        fitting = [each for each in rivals if is_the_same_heart(each)] if self.proof.stands else rivals
        if held is None and not fitting:
            self.proof, fitting = Proof(), rivals
        return max([held, *fitting] if held else fitting, key=merit, default=None)


def tightened(patch: Patch, view: View) -> Box:
    """The largest part that pulses, for extractors that cannot pick a little skin out of much cloth."""
    if patch.loudness < CLEAR:
        return patch.region
    change = relative_change(patch.cells) @ (COLOUR_AXES[1] + 0.3 * COLOUR_AXES[0])
    depth = -np.tensordot(patch.wave, change, 1)
    agreement = depth / (np.linalg.norm(change, axis=0) * np.linalg.norm(patch.wave) + 1e-9)
    pulsing = agreement > 0.55 * agreement.max()
    if not 0 < pulsing.mean() < 0.35:
        return patch.region
    parts = cv2.connectedComponentsWithStats(pulsing.astype(np.uint8), connectivity=4)[2][1:]
    x, y, width, height = parts[parts[:, 4].argmax(), :4] * np.tile(patch.region[2:], 2) / SIDE
    left, top = patch.region.x + float(x), patch.region.y + float(y)
    return fitted(Box.between(left, top, left + float(width), top + float(height)), view)


def fitted(region: Box, view: View) -> Box:
    """Inside the grid, and no finer than it: enlarged cells share their noise, which sounds like a pulse."""
    whole = view.history.whole
    width, height = min(whole.width, max(SIDE, region.width)), min(whole.height, max(SIDE, region.height))
    x, y = region.x + (region.width - width) // 2, region.y + (region.height - height) // 2
    return Box(min(max(0, x), whole.width - width), min(max(0, y), whole.height - height), width, height)


def _parts(region: Box, view: View) -> Iterator[Box]:
    width, height = (max(SIDE, round(_PART * each)) for each in region[2:])
    spare_x, spare_y = max(2, region.width - width), max(2, region.height - height)
    left = region.x + (region.width - width - spare_x) // 2
    top = region.y + (region.height - height - spare_y) // 2
    corners = [Box(left + x, top + y, width, height) for x in (0, spare_x) for y in (0, spare_y)]
    yield from (each for each in dict.fromkeys(fitted(each, view) for each in corners) if each != region)
