"""From grids and the detector's looks to one view a second."""

import numpy as np

from edge.pictures.box import Box
from edge.scene.blocks import split_light_from_movement
from edge.scene.detector import Detection
from edge.scene.grid import Grid
from edge.scene.history import History
from edge.scene.intrusion import Intrusion, changed_cells
from edge.scene.lamp import lighting_of
from edge.scene.light import light_in
from edge.scene.movement import Movement
from edge.scene.presence import Interval, Presence
from edge.scene.view import Hands, View
from edge.signals.arrays import Array, share
from edge.signals.window import SAMPLE_HZ, WINDOW_S

_FEWEST_CELLS = 3
_CHANGED_SHARE = 0.03
"""Of the infant's place, in a second. Kicks and a turning head change less."""
_REACHING_SHARE = 0.03
_BUSY_CELLS = 0.5
"""How far the hands' cells must move in a second to be at work."""
_THING_AFTER_S = 40
"""What lies still this long, and is no hand to the detector, is no longer called care."""


class Watcher:
    """With `fixed`, the whole grid is the region and nobody is looked for. Only `in_cot` are there carers."""

    def __init__(self, grid: Grid, fixed: bool, in_cot: bool) -> None:
        self.grid, self._fixed, self._in_cot = grid, fixed, in_cot
        self.history, self._movement = History(grid.rows, grid.columns), Movement(grid.whole)
        self.presence, self.intrusion = Presence(), Intrusion(grid.whole)
        self._second = np.zeros((SAMPLE_HZ + 1, 3, grid.rows, grid.columns), np.float32)
        self._samples = 0
        self._looks: list[tuple[float, list[Detection]]] = []
        self._was_grey: bool | None = None
        self._changed_s = self._entered_s = self._busy_s = self._switched_s = -np.inf

    def add(self, sample: Array) -> None:
        """RGB `[rows, columns, 3]`, at 20 Hz."""
        if self._samples == SAMPLE_HZ:
            self._split()
        self._samples += 1
        self._second[self._samples] = sample.transpose(2, 0, 1)
        if self._samples == 1 and not self.history.count:
            self._second[0] = self._second[1]

    def saw(self, time_s: float, detections: list[Detection]) -> None:
        """Take in the detector's look at the frame of `time_s`."""
        self._looks.append((time_s, detections))

    def view(self, time_s: float, fps: float, broken: bool) -> View:
        """At the end of each second. `broken`: some of its pictures were lost."""
        before = self._second[0].copy()
        picture = self._split()
        place = self._cells(self.presence.last_seen) or self.grid.whole
        light = light_in(picture, place)
        if not light.too_dark:
            is_grey = light.grey_mix is not None
            if self._was_grey not in (None, is_grey):
                self._switched_s = time_s - 0.5
            self._was_grey = is_grey
            if not self._fixed:
                self._note_changes(time_s, changed_cells(before, picture), picture, broken)
        for looked_s, detections in self._looks:
            last_s = -np.inf if self.presence.looked_s is None else self.presence.looked_s
            if not (
                light.too_dark and self.presence.infant
            ):  # In the dark, not to be seen is not to be gone.
                self.presence.update(
                    looked_s, detections, Interval(self._changed_s > last_s, self._entered_s > last_s)
                )
        self._looks.clear()
        infant, last_seen = self._cells(self.presence.infant), self._cells(self.presence.last_seen)
        hands = self._hands(time_s, last_seen)
        return View(
            self.history,
            self._movement,
            light,
            lighting_of(self.history, last_seen, hands.cells, may_be_all_skin=self._fixed),
            infant,
            self.presence.score,
            last_seen or self.grid.whole,
            tuple(map(self.grid.to_cells, self.presence.others)),
            hands,
            settled=time_s - self._switched_s >= WINDOW_S,
            fps=fps,
            unchanged_for_s=time_s - self._changed_s,
            in_cot=self._in_cot,
        )

    def _split(self) -> Array:
        """Takes the waiting samples into the histories, and returns the newest."""
        grids = self._second[: self._samples + 1]
        split, picture = split_light_from_movement(grids), grids[-1].copy()
        self.history.append(split.light, picture)
        infant = None if self._fixed else self._cells(self.presence.last_seen)
        # A region that the user chose may be all chest, and then nothing in it shows the camera.
        self._movement.append(split, infant, has_background=self.grid.is_whole_frame)
        self._second[0], self._samples = picture, 0
        return picture

    def _note_changes(self, time_s: float, changed: Array, picture: Array, broken: bool) -> None:
        infant = self._cells(self.presence.last_seen)
        if broken or share(changed[(infant or self.grid.whole).slices]) > _CHANGED_SHARE:
            self._changed_s = time_s
        if not self._in_cot:
            return
        was = self.intrusion.arm
        self.intrusion.update(picture, infant)
        arm = self.intrusion.arm
        if (was | arm).any() and (share(changed[was | arm]) > _CHANGED_SHARE or self._moves(arm)):
            self._entered_s = time_s
            if infant and share((was | arm)[infant.slices]) > _REACHING_SHARE:
                self._busy_s = time_s - 1

    def _moves(self, cells: Array) -> bool:
        speed = self._movement.speed(self.grid.whole)
        inside = cells[::4, ::4]
        return bool(inside.any()) and share(speed[inside] > _BUSY_CELLS) > 0.2

    def _hands(self, time_s: float, infant: Box | None) -> Hands:
        cells = self.intrusion.arm.copy()
        reaching = infant is not None and share(cells[infant.slices]) > _REACHING_SHARE
        present = reaching and time_s - self._entered_s < _THING_AFTER_S
        for hand in self.presence.hands if self._in_cot else ():
            cells[self.grid.to_cells(hand.box).slices] = True
            present |= hand.believed
        doubted = self._in_cot and self.presence.has_a_likely_hand and time_s - self._changed_s < WINDOW_S
        busy = time_s - self._busy_s < WINDOW_S
        return Hands(cells, present or busy, busy, moving=time_s - self._busy_s < 1.5, may_be_at_work=doubted)

    def _cells(self, box: Box | None) -> Box | None:
        cells = self.grid.whole if self._fixed else box and self.grid.to_cells(box)
        return cells if cells and min(cells.width, cells.height) >= _FEWEST_CELLS else None
