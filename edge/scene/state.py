"""What is known of the scene in one second, as the pipelines of both vitals read it. Boxes are in cells."""

from dataclasses import dataclass, field
from functools import cached_property

import cv2
import numpy as np

from edge.pictures.box import Box
from edge.scene.history import History, averaged
from edge.scene.illumination import Illumination
from edge.scene.image_quality import ImageQuality
from edge.scene.motion.history import MotionHistory
from edge.scene.motion.optical_flow import BLOCK
from edge.signals.arrays import Array, time_mean
from edge.signals.nuisance import Nuisance, with_quadratic_terms
from edge.signals.spectrum import power
from edge.signals.window import COLOUR_AXES, LEVEL_OFFSET, SAMPLES, detrending_matrix

_MAX_FLOW_RESIDUAL = 0.5
"""Of an edge's change, the most that motion compensation leaves."""
_MAX_TEXTURE_GAIN = 0.015
"""The share by which a shift of one cell changes a cell that looks smooth."""
_MAX_SHADING_GAIN = 0.06
"""Skin that moves by a cell also tilts, which can change its brightness by this share, but not its colour."""
_MIN_PERIODIC_SHARE = 0.6
"""The share of a movement's power that lies at one frequency."""


@dataclass(frozen=True)
class Hands:
    cells: Array  # Where they are, or may be.
    present: bool = False  # At the infant, and confirmed.
    busy: bool = False  # They came in, and have moved within the window.
    moving: bool = False  # And within the last second.
    may_be_at_work: bool = (
        False  # A hand with a low score is at the infant, and the picture there is changing.
    )


@dataclass(frozen=True)
class SceneState:
    history: History
    motion: MotionHistory
    image_quality: ImageQuality
    illumination: Illumination
    infant: Box | None  # Where the detector has it.
    score: float  # The detector's confidence.
    place: Box  # Where to measure: there, or where it was last, or anywhere.
    others: tuple[Box, ...]  # Other infants.
    hands: Hands
    settled: bool  # The window holds one kind of light: colour, or grey.
    fps: float  # Of the source's new pictures.
    unchanged_for_s: float  # Since enough of the place changed for the infant to have left it.
    in_cot: bool  # The picture is of a whole cot, into which a carer may reach.
    _cells: dict[tuple[Box, int, int], Array] = field(default_factory=dict, init=False)
    _motions: dict[Box, tuple[Nuisance, Nuisance]] = field(default_factory=dict, init=False)

    @property
    def is_grey(self) -> bool:
        return self.image_quality.grey_mix is not None

    def cells(self, region: Box, rows: int, columns: int) -> Array:
        """RGB `[128, rows, columns, 3]`: the region, with changes of illumination and periodic motion regressed out."""
        if (key := (region, rows, columns)) not in self._cells:
            self._cells[key] = self._cleaned(*key)
        return self._cells[key]

    def _cleaned(self, region: Box, rows: int, columns: int) -> Array:
        cut = self.history.cut(region, rows, columns)
        traces = cut if (mix := self.image_quality.grey_mix) is None else cut.reshape(-1, 3) @ mix
        traces = self.illumination.removed_from(traces.reshape(SAMPLES, -1))
        if len((periodic_motion := self.periodic_motion(region)).magnitudes):
            gradients = averaged(self._gradients[(slice(None), *region.slices)], rows, columns).reshape(-1, 3)
            gradients = gradients.ravel() if mix is None else gradients @ mix
            max_gain = (
                _MAX_FLOW_RESIDUAL * gradients
                + (_MAX_SHADING_GAIN if self.is_grey else _MAX_TEXTURE_GAIN) * traces[-1]
            )
            traces = periodic_motion.removed_from(traces, max_gain)
        return np.maximum(traces if mix is None else traces.repeat(3, 1), 0).reshape(cut.shape)

    def region_motion(self, region: Box) -> Nuisance:
        """In cells."""
        return self._motions_of(region)[0]

    def periodic_motion(self, region: Box) -> Nuisance:
        """The periodic part of `region_motion`. Only that mimics a pulse, and regressing out the rest loses beats."""
        return self._motions_of(region)[1]

    @cached_property
    def block_changes(self) -> Array:
        """`[127, down, across]`: the temporal differences of every block's colour, each at unit norm."""
        whole = self.history.whole
        cells = self.cells(whole, max(1, whole.height // BLOCK), max(1, whole.width // BLOCK))
        level = time_mean(cells)
        # The colours are mixed before they are detrended, which is a third of the work.
        mixed = ((cells - level) * (100 / (level + np.float32(LEVEL_OFFSET)))).reshape(-1, 3) @ COLOUR_AXES[
            0 if self.is_grey else 1
        ]
        changes = np.diff(detrending_matrix() @ mixed.reshape(SAMPLES, -1), axis=0)
        return (changes / (np.sqrt((changes * changes).sum(0)) + 1e-9)).reshape(-1, *cells.shape[1:3])

    def _motions_of(self, region: Box) -> tuple[Nuisance, Nuisance]:
        if (blocks := self.motion.blocks_of(region)) not in self._motions:
            moved = Nuisance.of(with_quadratic_terms(self.motion.path(region, SAMPLES)), detrending_matrix())
            is_periodic = power(moved.basis.T).max(1, initial=0) * SAMPLES > _MIN_PERIODIC_SHARE
            self._motions[blocks] = moved, moved.only(is_periodic)
        return self._motions[blocks]

    @cached_property
    def _gradients(self) -> Array:
        """How much each cell can change by a shift of one cell."""
        steps = [cv2.morphologyEx(each, cv2.MORPH_GRADIENT, np.ones((3, 3))) for each in self.history.picture]
        return np.array(steps) / 2
