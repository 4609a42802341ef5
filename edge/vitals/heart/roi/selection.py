"""Selecting the region of interest (ROI), and tracking it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from edge.pictures.box import Box
from edge.scene.state import SceneState
from edge.signals.arrays import Array
from edge.signals.window import SAMPLE_HZ
from edge.vitals.heart.parameters import PARAMETERS
from edge.vitals.heart.roi.notch import Notch
from edge.vitals.heart.roi.patch import SIDE, Extent, Patch, blended, fitted
from edge.vitals.heart.roi.proposals import proposals

Extract = Callable[[Array], Array]


@dataclass(frozen=True)
class Selection:
    patch: Patch
    held_s: int  # For how long this has been the ROI.
    faster_amplitude: float  # Of the best region with another, faster beat, at the last search.
    agreeing_amplitude: float  # And of the best other one with the same beat.
    is_notched: bool
    tones_bpm: tuple[float, ...]  # The strongest line in each of the last seconds' ROIs, before the notch.


class RoiTracker:
    """Among many small regions some seem to pulse by chance, so the current ROI gets a bonus."""

    def __init__(self) -> None:
        self._region: Box | None = None
        self._offset, self._notch = np.zeros(2), Notch()
        self._mean_amplitude, self._competing = 0.0, (0.0, 0.0)
        self._held_s = self._since_search_s = 0
        self._since_pulse_s, self._since_bare_s = 1, PARAMETERS.bare_memory_s

    def track(self, scene: SceneState | None) -> None:
        """Once a second, measured or not: the ROI moves with the optical flow, and its evidence ages."""
        self._notch.age()
        self._held_s += 1
        self._since_search_s += 1
        self._since_pulse_s += 1
        self._since_bare_s += 1
        self._mean_amplitude -= self._mean_amplitude / PARAMETERS.amplitude_memory_s
        if scene is None or self._region is None or self._region == scene.place:
            return
        self._offset += scene.motion.path(self._region, SAMPLE_HZ)[-1]
        across, down = whole_cells = np.trunc(self._offset / 1.5).astype(int).tolist()
        self._offset -= whole_cells
        self._region = fitted(
            self._region._replace(x=self._region.x + across, y=self._region.y + down), scene
        )

    def select(self, scene: SceneState, extract: Extract) -> Selection | None:
        """After `track`. None if another infant covers the whole box."""

        def patch_of(region: Box) -> Patch:
            return Patch(region, cells := self._notch(scene.cells(region, SIDE, SIDE)), extract(cells))

        held = best = None
        if self._region and _is_on_infant(self._region, scene):
            held = best = self._notch.tune(patch_of(self._region), extract)
        if held is None or self._search_is_due(held):
            candidates = [patch_of(each) for each in _candidates(scene, held)]
            if (best := self._best_of(held, candidates, scene)) is None:
                return None
            self._since_search_s, self._competing = (
                0,
                _competing_amplitudes(best, [held or best, *candidates]),
            )
        assert best is not None
        if best is held:
            self._mean_amplitude += best.amplitude / PARAMETERS.amplitude_memory_s
        else:
            self._region, self._mean_amplitude = best.region, best.amplitude
            self._offset, self._held_s = np.zeros(2), 0
        if self._since_pulse_s <= PARAMETERS.idle_after_s or best.amplitude > PARAMETERS.noise_amplitude:
            parts = (
                patch_of(each).wave for each in _sub_regions(best.region, scene) if _is_on_infant(each, scene)
            )
            best = replace(best, wave=blended(best.wave, parts))
        if best.amplitude > PARAMETERS.pulse_amplitude:
            self._since_pulse_s = 0
            self._since_bare_s *= best.region != scene.place
        return Selection(
            best, self._held_s, *self._competing, self._notch.is_on, tuple(self._notch.tones_bpm)
        )

    def _search_is_due(self, held: Patch) -> bool:
        if held.amplitude > PARAMETERS.clear_amplitude and not _is_in_adult_range(held):
            return False
        if self._since_pulse_s > PARAMETERS.idle_after_s:
            return self._since_search_s >= PARAMETERS.idle_search_interval_s
        return self._since_pulse_s > 2 or self._since_search_s >= PARAMETERS.search_interval_s

    def _best_of(self, held: Patch | None, candidates: list[Patch], scene: SceneState) -> Patch | None:
        is_bare = self._since_bare_s < PARAMETERS.bare_memory_s
        whole_bonus = PARAMETERS.bare_bonus if is_bare else PARAMETERS.whole_bonus

        def score(patch: Patch) -> float:
            amplitude = patch.amplitude
            if patch is held:
                amplitude = max(amplitude, self._mean_amplitude) + PARAMETERS.held_bonus
            is_expected = (
                _agree(patch, held)
                if held and not _is_in_adult_range(held)
                else not _is_in_adult_range(patch)
            )
            return (
                amplitude * (1 - PARAMETERS.carer_penalty * _carer_share(patch, scene))
                + PARAMETERS.expected_rate_bonus * amplitude**2 * is_expected
                + whole_bonus * (patch.region == scene.place and not scene.hands.present)
            )

        return max([held, *candidates] if held else candidates, key=score, default=None)


def _is_in_adult_range(patch: Patch) -> bool:
    return patch.rate_bpm <= PARAMETERS.max_carer_bpm


def _agree(one: Patch, other: Patch) -> bool:
    return abs(one.rate_bpm - other.rate_bpm) <= PARAMETERS.same_heart_bpm


def _carer_share(patch: Patch, scene: SceneState) -> float:
    if not (scene.in_cot and _is_in_adult_range(patch) and patch.amplitude > PARAMETERS.noise_amplitude):
        return 0
    extent = Extent.of(patch, scene)
    return max(extent.hand_share, extent.edge_correlation)


def _competing_amplitudes(best: Patch, tried: list[Patch]) -> tuple[float, float]:
    others = [each for each in tried if each is not best]
    faster = (each.amplitude for each in others if each.rate_bpm > best.rate_bpm and not _agree(each, best))
    return max(faster, default=0), max((each.amplitude for each in others if _agree(each, best)), default=0)


def _candidates(scene: SceneState, held: Patch | None) -> Iterator[Box]:
    """Mostly away from a carer's hands, and from a slow beat, which may be theirs too."""
    avoided = scene.hands.cells.copy()
    if held and scene.in_cot and _is_in_adult_range(held):
        avoided |= Extent.of(held, scene).joined
    for other in scene.others:
        avoided[other.slices] = True
    regions = dict.fromkeys([scene.place, *(fitted(each, scene) for each in proposals(scene, avoided))])
    return (each for each in regions if _is_on_infant(each, scene) and not (held and each == held.region))


def _is_on_infant(region: Box, scene: SceneState) -> bool:
    """Mostly on this infant, and hardly on another."""
    on_others = sum(region.within(each).area for each in scene.others)
    return region.within(scene.place).area > region.area / 2 and on_others <= region.area / 20


def _sub_regions(region: Box, scene: SceneState) -> Iterator[Box]:
    width, height = (max(SIDE, round(PARAMETERS.part_side * each)) for each in region[2:])
    spare_x, spare_y = max(2, region.width - width), max(2, region.height - height)
    left = region.x + (region.width - width - spare_x) // 2
    top = region.y + (region.height - height - spare_y) // 2
    corners = [Box(left + x, top + y, width, height) for x in (0, spare_x) for y in (0, spare_y)]
    yield from (each for each in dict.fromkeys(fitted(each, scene) for each in corners) if each != region)
