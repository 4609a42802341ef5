"""Whose beat it is: the infant's, a carer's, a lamp's, a movement's or a codec's."""

from dataclasses import replace
from enum import Enum, auto

import cv2
import numpy as np

from edge.pictures.box import Box
from edge.scene.blocks import BLOCK
from edge.scene.intrusion import Intrusion, outer_edge
from edge.scene.skin import CLEAR, FAINT, SIDE, Patch, Search
from edge.scene.view import View
from edge.signals.arrays import Array, share, spread
from edge.signals.nuisance import Nuisance, with_squares
from edge.signals.spectrum import RATES_BPM, holds, power
from edge.signals.window import COLOUR_AXES, SAMPLES, detrender, relative_change
from edge.vitals.estimate import Estimate
from edge.vitals.moving_parts import MovingParts, is_of_one_sign

FASTEST_CARER_BPM = 115
"""A faster pulse is an infant's. A slower one is a carer's or a bradycardia, and has to show which."""
_IN_STEP = 0.45
"""The correlation with the beat at which a block pulses with it."""
_IN_STEP_SHARE = 0.5
"""Of a beat's power, that keeps time with the lamp or with the skin's movement."""
_FAINTEST_BREATH_CELLS, _SAME_SKIN = 0.004, 0.3
"""In grey, a slow beat in a new place must not move at all: a chest's shading beats with each breath."""
_STEADY_LAMP = 0.7
"""The share of a lamp's change that is one tone."""
_STILL_HEARD = 0.45
_A_GLOWS_PART = 0.2
"""Of a beat's depth. A glow that holds less of it than this cannot be its source."""
_HEARTS_NOD_CELLS, _STILL_COT_CELLS = 0.03, 0.01
"""The most that a heartbeat moves the skin; and the most that noise seems to move the bedding."""
_PLAINLY_AN_INFANT = 0.6
"""The detector's score that is enough, with no sign of life before it, to call a slow pulse a bradycardia."""
_CLEARED_FOR_S = 5
"""A clear, slow pulse that proved to be the infant's is checked again after this long."""
_EVEN_AS_A_LAMP = 0.4
"""A beat whose depth all over the picture is this share of that on the skin is not the skin's."""
_CYCLES, _UNEVEN_CYCLES = (3, 4), 0.06
"""Frames from one of a codec's anchor pictures to the next, and how far its pace strays. At 15 a second, 4 give 225."""
_BLOODS_COLOUR = 0.4
"""How well green against magenta must have followed such a beat, over several windows. Chance reaches it in one."""


class Origin(Enum):
    INFANT = auto()
    CARER = auto()
    LAMP = auto()
    MOVEMENT = auto()
    CODEC = auto()
    UNKNOWN = auto()


class Origins:
    """`intrusion` is None where there are no carers. It is told of the cells that prove to be theirs."""

    def __init__(self, intrusion: Intrusion | None) -> None:
        self._intrusion = intrusion
        self._cleared_for_s = 0
        self._colour, self._parts = 0.0, MovingParts()
        self._skin: Box | None = None  # Where a beat was last heard that no movement explained.
        self._fast_at = -SAMPLES  # The sample at which a fast pulse was last heard.

    def skip(self) -> None:
        self._cleared_for_s = 0

    def of(self, search: Search, patch: Patch, estimate: Estimate, has_lived: bool, is_usual: bool) -> Origin:
        """`has_lived`: the place has already shown a breath, or a pulse that was the infant's.

        `is_usual`: the beat lies on the skin just as that pulse has.
        """
        view = search.view
        if _is_the_lamps(estimate, view):
            return Origin.LAMP
        self._colour += 0.3 * (estimate.evidence.green_follows - self._colour)
        if _keeps_a_codecs_time(estimate.rate_bpm, view) and self._colour < _BLOODS_COLOUR:
            return Origin.CODEC
        if _goes_with_a_faint_glow(search, patch, estimate):
            return Origin.UNKNOWN
        is_known = self._skin is not None and self._skin.overlap(patch.region) > _SAME_SKIN
        may_be_breath = estimate.rate_bpm <= FASTEST_CARER_BPM and not is_known
        nod_cells = _FAINTEST_BREATH_CELLS if may_be_breath else _HEARTS_NOD_CELLS
        if _is_a_movements(patch, estimate.beat, view, self._intrusion is not None, nod_cells):
            return Origin.MOVEMENT
        is_a_parts = self._parts.explain(view, patch, estimate)
        # A slow heart in a still chest shakes it in time with itself.
        if not is_usual and (is_a_parts or _is_a_swings(patch, estimate.beat, view)):
            return Origin.MOVEMENT
        self._skin = patch.region if patch.loudness > FAINT else self._skin
        if self._intrusion is None or estimate.rate_bpm > FASTEST_CARER_BPM:
            self._cleared_for_s, self._fast_at = 0, view.history.count
            return Origin.INFANT
        if (
            view.hands.may_be_at_work
        ):  # The pulse of an arm that moves cannot be traced to the picture's edge.
            self._cleared_for_s = 0
            return Origin.UNKNOWN
        self._cleared_for_s -= 1
        if self._cleared_for_s <= 0 or view.hands.cells.any():
            cells = _pulsing_cells(view, patch.region, estimate.beat)
            if not cells.any():
                cells[patch.region.slices] = True
                if view.hands.present and view.hands.cells[patch.region.slices].any():
                    return Origin.UNKNOWN  # It cannot be placed, and a hand is among what was heard.
            if _is_a_carers(search, patch, cells, has_lived):
                # While a heart falls, one region still hears its old rate beside another's new one.
                is_falling = view.history.count - self._fast_at < SAMPLES and not view.hands.cells.any()
                if patch.loudness <= FAINT or is_falling:
                    return Origin.UNKNOWN
                self._intrusion.mark(cells, view.history.picture)
                return Origin.CARER
            self._cleared_for_s = _CLEARED_FOR_S if patch.loudness > CLEAR else 0
        return Origin.INFANT if has_lived or view.score >= _PLAINLY_AN_INFANT else Origin.UNKNOWN


def _is_the_lamps(estimate: Estimate, view: View) -> bool:
    changes = view.lighting.changes
    if changes.share_of(estimate.beat) > _IN_STEP_SHARE:
        return True
    # A heart that keeps time with a lamp is taken out with it, and leaves a beat of twice its rate.
    at_half = power(changes.shapes.T)[:, np.abs(RATES_BPM - estimate.rate_bpm / 2) <= 5]
    if at_half.max(initial=0) * SAMPLES > _STEADY_LAMP:
        return True
    everywhere = view.lighting.depth_everywhere(estimate.beat)
    return view.is_grey and everywhere > _EVEN_AS_A_LAMP * estimate.evidence.depth_percent


def _keeps_a_codecs_time(rate_bpm: float, view: View) -> bool:
    """It rounds the frames of each cycle differently, in brightness alone. In grey, that counts as a lamp's beat."""
    cycles = (frames * rate_bpm / (60 * view.fps) for frames in _CYCLES)
    return not view.is_grey and any(abs(each - 1) < _UNEVEN_CYCLES for each in cycles)


def _goes_with_a_faint_glow(search: Search, patch: Patch, estimate: Estimate) -> bool:
    """A change of light that was too faint to take out must not be all that there is to hear."""
    changes = search.view.lighting.changes
    if not search.view.lighting.is_in_doubt:
        return False
    if (
        changes.sizes[0] * (changes.share_of(estimate.beat) / SAMPLES) ** 0.5
        < _A_GLOWS_PART * estimate.evidence.depth_percent
    ):
        return False
    without = search.listen(search.view.cells(patch.region, SIDE, SIDE, faint_too=True))
    return spread(without) < _STILL_HEARD or not holds(without, estimate.rate_bpm)


def _is_a_movements(patch: Patch, beat: Array, view: View, has_bedding: bool, nod_cells: float) -> bool:
    def keeps_time_with(path: Array, least_cells: float) -> bool:
        if np.ptp(path, axis=0).max() < 2 * least_cells:
            return False
        return Nuisance.of(with_squares(path), detrender(), least_cells).share_of(beat) > _IN_STEP_SHARE

    if has_bedding and keeps_time_with(view.movement.camera[-SAMPLES:].cumsum(0), _STILL_COT_CELLS):
        return True  # No heart shakes the cot.
    # Without colour, shading that moves looks just like blood.
    return view.is_grey and keeps_time_with(view.movement.path(patch.region, SAMPLES), nod_cells)


def _is_a_swings(patch: Patch, beat: Array, view: View) -> bool:
    return view.swing(patch.region).share_of(beat) > _IN_STEP_SHARE and not is_of_one_sign(patch, beat)


def _pulsing_cells(view: View, region: Box, beat: Array) -> Array:
    """The cells that share a region's beat and are joined to it."""
    whole = view.history.whole
    rows, columns = max(1, whole.height // BLOCK), max(1, whole.width // BLOCK)
    axis = COLOUR_AXES[0] if view.is_grey else COLOUR_AXES[1]
    steps = np.diff(relative_change(view.cells(whole, rows, columns)) @ axis, axis=0)
    wave = np.diff(beat.real)
    fit = -np.tensordot(wave, steps, 1) / (np.linalg.norm(steps, axis=0) * np.linalg.norm(wave) + 1e-9)
    pulsing = cv2.resize((fit > _IN_STEP).astype(np.uint8), whole[2:], interpolation=cv2.INTER_NEAREST)
    _, parts = cv2.connectedComponents(cv2.dilate(pulsing, np.ones((5, 5))))
    return np.isin(parts, np.setdiff1d(parts[region.slices], [0]))


def _is_a_carers(search: Search, patch: Patch, cells: Array, has_lived: bool) -> bool:
    """A slow pulse in these cells is, if it came in, leads out of the picture, or has a second beside it."""
    view = search.view
    whole, around = view.history.whole, np.zeros_like(cells)
    around[view.place.grown(0.12).within(whole).slices] = has_lived  # Until then, the box may be of an arm.
    leads_out = (cells & outer_edge(whole, None) & ~around).any()
    came_in = share(view.hands.cells[cells]) > 0.5
    return bool(came_in or leads_out or _has_a_second_heart(search, patch, cells))


def _has_a_second_heart(search: Search, patch: Patch, cells: Array) -> bool:
    return any(
        each.loudness > CLEAR - 0.1
        and each.rate_bpm > FASTEST_CARER_BPM
        and abs(each.wave @ patch.wave) < 0.3 * SAMPLES * each.loudness * patch.loudness
        and each.is_beyond_chance(whole=True)
        for each in replace(search, barred=search.barred | cells).candidates()
    )
