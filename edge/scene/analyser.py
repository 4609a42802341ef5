"""From the samples and the detections to one `SceneState` a second."""

import numpy as np

from edge.pictures.box import Box
from edge.scene.detection.detector import Detection
from edge.scene.detection.occlusion import OcclusionDetector, changed_cells
from edge.scene.detection.tracker import InfantTracker, Interval
from edge.scene.history import History
from edge.scene.illumination import estimate_illumination
from edge.scene.image_quality import image_quality
from edge.scene.motion.history import MotionHistory
from edge.scene.motion.optical_flow import estimate_flow
from edge.scene.sampling.grid import Grid
from edge.scene.state import Hands, SceneState
from edge.signals.arrays import Array, share
from edge.signals.window import SAMPLE_HZ, WINDOW_S

_MIN_SIDE_CELLS = 3
_MIN_CHANGED_SHARE = 0.03
"""Of the infant's box, in a second. Kicks and a turning head change less."""
_MIN_OCCLUDED_SHARE = 0.03
_MIN_ACTIVE_CELLS = 0.5
"""How far an arm must move in a second to count as active."""
_MAX_STILL_CARE_S = 40
"""An occlusion that lies still this long, and is no hand to the detector, is no longer flagged as care."""


class SceneAnalyser:
    """With `fixed`, the whole grid is the ROI and no detector runs. Carers are sought only `in_cot`."""

    def __init__(self, grid: Grid, fixed: bool, in_cot: bool) -> None:
        self.grid, self._fixed, self._in_cot = grid, fixed, in_cot
        self.history, self._motion = History(grid.rows, grid.columns), MotionHistory(grid.whole)
        self.tracker, self.occlusion = InfantTracker(), OcclusionDetector(grid.whole)
        self._second = np.zeros((SAMPLE_HZ + 1, 3, grid.rows, grid.columns), np.float32)
        self._samples = 0
        self._detections: list[tuple[float, list[Detection]]] = []
        self._was_grey: bool | None = None
        self._changed_s = self._entered_s = self._busy_s = self._switched_s = -np.inf

    def add(self, sample: Array) -> None:
        """RGB `[rows, columns, 3]`, at 20 Hz."""
        if self._samples == SAMPLE_HZ:
            self._flush()
        self._samples += 1
        self._second[self._samples] = sample.transpose(2, 0, 1)
        if self._samples == 1 and not self.history.count:
            self._second[0] = self._second[1]

    def add_detections(self, time_s: float, detections: list[Detection]) -> None:
        """The detections in the frame of `time_s`."""
        self._detections.append((time_s, detections))

    def analyse(self, time_s: float, fps: float, broken: bool) -> SceneState:
        """At the end of each second. `broken`: some of its frames were lost."""
        before = self._second[0].copy()
        picture = self._flush()
        place = self._cells(self.tracker.last_seen) or self.grid.whole
        quality = image_quality(picture, place)
        if not quality.too_dark:
            is_grey = quality.grey_mix is not None
            if self._was_grey not in (None, is_grey):
                self._switched_s = time_s - 0.5
            self._was_grey = is_grey
            if not self._fixed:
                self._note_changes(time_s, changed_cells(before, picture), picture, broken)
        for detected_s, detections in self._detections:
            last_s = -np.inf if self.tracker.detected_s is None else self.tracker.detected_s
            if not (
                quality.too_dark and self.tracker.infant
            ):  # A missed detection in the dark does not mean that the infant has gone.
                self.tracker.update(
                    detected_s, detections, Interval(self._changed_s > last_s, self._entered_s > last_s)
                )
        self._detections.clear()
        infant, last_seen = self._cells(self.tracker.infant), self._cells(self.tracker.last_seen)
        hands = self._hands(time_s, last_seen)
        return SceneState(
            self.history,
            self._motion,
            quality,
            estimate_illumination(self.history, last_seen, hands.cells, may_be_all_skin=self._fixed),
            infant,
            self.tracker.score,
            last_seen or self.grid.whole,
            tuple(map(self.grid.to_cells, self.tracker.others)),
            hands,
            settled=time_s - self._switched_s >= WINDOW_S,
            fps=fps,
            unchanged_for_s=time_s - self._changed_s,
            in_cot=self._in_cot,
        )

    def _flush(self) -> Array:
        """Appends the buffered samples to the histories, and returns the newest."""
        grids = self._second[: self._samples + 1]
        flow, picture = estimate_flow(grids), grids[-1].copy()
        self.history.append(flow.change, picture)
        infant = None if self._fixed else self._cells(self.tracker.last_seen)
        # A region that the user chose may be all chest, and then nothing in it shows the camera.
        self._motion.append(flow, infant, has_background=self.grid.is_whole_frame)
        self._second[0], self._samples = picture, 0
        return picture

    def _note_changes(self, time_s: float, changed: Array, picture: Array, broken: bool) -> None:
        infant = self._cells(self.tracker.last_seen)
        if broken or share(changed[(infant or self.grid.whole).slices]) > _MIN_CHANGED_SHARE:
            self._changed_s = time_s
        if not self._in_cot:
            return
        was = self.occlusion.arm
        self.occlusion.update(picture, infant)
        arm = self.occlusion.arm
        if (was | arm).any() and (share(changed[was | arm]) > _MIN_CHANGED_SHARE or self._moves(arm)):
            self._entered_s = time_s
            if infant and share((was | arm)[infant.slices]) > _MIN_OCCLUDED_SHARE:
                self._busy_s = time_s - 1

    def _moves(self, cells: Array) -> bool:
        speed = self._motion.speed(self.grid.whole)
        inside = cells[::4, ::4]
        return bool(inside.any()) and share(speed[inside] > _MIN_ACTIVE_CELLS) > 0.2

    def _hands(self, time_s: float, infant: Box | None) -> Hands:
        cells = self.occlusion.arm.copy()
        reaching = infant is not None and share(cells[infant.slices]) > _MIN_OCCLUDED_SHARE
        present = reaching and time_s - self._entered_s < _MAX_STILL_CARE_S
        for hand in self.tracker.hands if self._in_cot else ():
            cells[self.grid.to_cells(hand.box).slices] = True
            present |= hand.is_confirmed
        is_suspected = self._in_cot and self.tracker.has_a_likely_hand and time_s - self._changed_s < WINDOW_S
        busy = time_s - self._busy_s < WINDOW_S
        return Hands(
            cells, present or busy, busy, moving=time_s - self._busy_s < 1.5, may_be_at_work=is_suspected
        )

    def _cells(self, box: Box | None) -> Box | None:
        cells = self.grid.whole if self._fixed else box and self.grid.to_cells(box)
        return cells if cells and min(cells.width, cells.height) >= _MIN_SIDE_CELLS else None
