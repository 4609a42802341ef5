"""One second of the cot, as the stages that measure it see it. Boxes are in cells."""

from dataclasses import dataclass, field
from functools import cached_property

import cv2
import numpy as np

from edge.pictures.box import Box
from edge.scene.history import History, averaged
from edge.scene.lamp import Lighting
from edge.scene.light import Light
from edge.scene.movement import Movement
from edge.signals.arrays import Array
from edge.signals.nuisance import Nuisance, with_squares
from edge.signals.spectrum import power
from edge.signals.window import SAMPLES, detrender

_MISFIT = 0.5
"""Of an edge's change, the most that the blocks' fit leaves behind."""
_FINE_DETAIL = 0.015
"""The share by which a shift of one cell changes a cell that looks smooth."""
_SHADING = 0.06
"""Skin that moves by a cell also tilts, and can change its brightness by this share. Only colour sees through that."""
_REGULAR = 0.6
"""The share of a movement that is one steady tone."""


@dataclass(frozen=True)
class Hands:
    cells: Array  # Where they are, or may be.
    present: bool = False  # At the infant, beyond doubt.
    busy: bool = False  # They came in, and have moved within the window.
    moving: bool = False  # And within the last second.
    may_be_at_work: bool = False  # Something like a hand is at the infant, and the place is changing.


@dataclass(frozen=True)
class View:
    history: History
    movement: Movement
    light: Light
    lighting: Lighting
    infant: Box | None  # Where the detector has it.
    score: float  # How sure it is.
    place: Box  # Where to measure: there, or where it was last, or anywhere.
    others: tuple[Box, ...]  # Other infants.
    hands: Hands
    settled: bool  # The window holds one kind of light: colour, or grey.
    fps: float  # Of the source's new pictures.
    unchanged_for_s: float  # Since enough of the place changed for the infant to have left it.
    in_cot: bool  # The picture is of a whole cot, into which a carer may reach.
    _cells: dict[tuple[Box, int, int], Array] = field(default_factory=dict, init=False)
    _swings: dict[Box, Nuisance] = field(default_factory=dict, init=False)

    @property
    def is_grey(self) -> bool:
        return self.light.grey_mix is not None

    def cells(self, region: Box, rows: int, columns: int) -> Array:
        """RGB `[128, rows, columns, 3]`: the region's own light, without the lamp's changes and without movement."""
        if (key := (region, rows, columns)) not in self._cells:
            self._cells[key] = self._cleaned(*key)
        return self._cells[key]

    def _cleaned(self, region: Box, rows: int, columns: int) -> Array:
        cut = self.history.cut(region, rows, columns)
        traces = cut if (mix := self.light.grey_mix) is None else cut.reshape(-1, 3) @ mix
        traces = self.lighting.removed_from(traces.reshape(SAMPLES, -1))
        if len((swing := self.swing(region)).sizes):
            slopes = averaged(self._slopes[(slice(None), *region.slices)], rows, columns).reshape(-1, 3)
            slopes = slopes.ravel() if mix is None else slopes @ mix
            reach = _MISFIT * slopes + (_SHADING if self.is_grey else _FINE_DETAIL) * traces[-1]
            traces = swing.removed_from(traces, reach)
        return np.maximum(traces if mix is None else traces.repeat(3, 1), 0).reshape(cut.shape)

    def swing(self, region: Box) -> Nuisance:
        """The region's regular movement, in cells. Only that can pass for a pulse, and fitting the rest costs beats."""
        if region not in self._swings:
            moved = Nuisance.of(with_squares(self.movement.path(region, SAMPLES)), detrender())
            self._swings[region] = moved.only(power(moved.shapes.T).max(1, initial=0) * SAMPLES > _REGULAR)
        return self._swings[region]

    @cached_property
    def _slopes(self) -> Array:
        """How much each cell can change by a shift of one cell."""
        steps = [cv2.morphologyEx(each, cv2.MORPH_GRADIENT, np.ones((3, 3))) for each in self.history.picture]
        return np.array(steps) / 2
