"""Turns a steady 20 Hz stream of grids into one reading a second."""

from collections.abc import Callable
from contextlib import AbstractContextManager

import cv2
import numpy as np

from edge.arrays import Array, mean, share
from edge.box import Box
from edge.inference.network import InferenceError
from edge.scene.detector import Detection
from edge.scene.grid import Grid
from edge.scene.history import History
from edge.scene.lamp import Lamp
from edge.scene.light import light_in
from edge.scene.movement import Drift, changed_cells
from edge.scene.presence import Intrusion, Presence
from edge.vitals.breathing import Breath, Breathing
from edge.vitals.flags import MEANINGS, Flag, Hysteresis, in_order
from edge.vitals.pulse import Heard, Pulse
from edge.vitals.reading import Rate, Reading
from edge.vitals.window import SAMPLE_HZ, SAMPLES, WINDOW_S

Stopwatch = Callable[[str], AbstractContextManager[object]]

_MOVING_SHARE = 0.04
_UPHEAVAL_SHARE = 0.15
_FEWEST_CELLS = 3
_STRANGE_BPM, _FASTEST_CARER_BPM = 30, 115
_BRIGHTNESS = np.array([[0.35, 0.4, 0.25]], np.float32)
_BLINDING = {Flag.TOO_DARK, Flag.FRAME_GAP, Flag.CAMERA_FROZEN}


class Observer:
    """With `fixed`, the whole grid is the region and nobody is looked for. `faces` are not in cots."""

    def __init__(self, grid: Grid, pulse: Pulse, fixed: bool, faces: bool, stopwatch: Stopwatch) -> None:
        self.grid, self._pulse, self._fixed, self._stopwatch = grid, pulse, fixed, stopwatch
        self._in_cot = not fixed and not faces
        self.history = History(grid.rows, grid.columns)
        self.heard: Heard | None = None
        pulse.watch(self.history)
        self._lamp, self._drift = Lamp(self.history), Drift(grid.whole)
        self._breathing = Breathing(self._drift)
        self._presence, self._intrusion, self._hysteresis = Presence(), Intrusion(), Hysteresis()
        self._spoiled: dict[Flag, float] = {}  # When each last spoiled a sample.
        self._changed_s = self._moved_s = self._upheaval_s = -np.inf
        self._light: set[Flag] = set()
        self._covered = False
        self._heart: Rate | None = None
        self._known_bpm = 0.0

    def add(self, sample: Array, time_s: float, spoiled_by: Flag | None) -> None:
        self.history.append(sample)
        if spoiled_by is not None:
            self._spoiled[spoiled_by] = time_s

    def saw(self, time_s: float, detections: list[Detection]) -> None:
        """Take in the detector's look at the frame of `time_s`."""
        last_s = self._presence.looked_s
        place = self._cells(self._presence.last_seen) or self.grid.whole
        undisturbed = (
            last_s is not None
            and self._changed_s < last_s - 1
            and self._spoiled.get(Flag.FRAME_GAP, -1) < last_s
            # A look falls between two readings, and a hand may have come in since the first.
            and _changed_share(self._last_second()[1], place) <= _MOVING_SHARE
        )
        self._presence.update(
            time_s, detections, undisturbed or Flag.TOO_DARK in self._light, self._upheaval_s > (last_s or 0)
        )

    def read(self, time_s: float, faults: set[Flag]) -> tuple[Reading, float | None]:
        """The reading at the end of a second, and the time since the last breath if that is known."""
        infant, watched = self._cells(self._presence.infant), self._cells(self._presence.last_seen)
        with self._stopwatch("scene"):
            seen = self._look(time_s, watched) | faults
            flicker = self._lamp.flicker(None if self._fixed else watched)
        with self._stopwatch("breathing"):
            recent = {flag for flag, at_s in self._spoiled.items() if time_s - at_s <= 1.2}
            unseen = bool(recent & _BLINDING) or Flag.MOTION in seen or Flag.CARE in seen
            breath = self._breathing.update(watched, unseen, self._heart, hidden=infant is None)
        seen |= self._absence(infant, watched, breath, Flag.MOTION in seen)
        if flicker and flicker.noticeable:
            seen.add(Flag.FLICKER)
        flags = self._hysteresis(seen)
        if not self.history.full and Flag.NO_INFANT not in flags:
            flags.add(Flag.WARMING_UP)

        self.heard = None
        if infant and not any(MEANINGS[flag].withholds for flag in flags):
            if self._unchecked_upheaval():
                flags.add(Flag.MOTION)
            else:
                with self._stopwatch("pulse"):
                    try:
                        others = [
                            self.grid.to_cells(box)
                            for box in (*self._presence.others, *self._presence.doubtful)
                        ]
                        self.heard = self._pulse.hear(infant, others, flicker)
                    except InferenceError:
                        flags.add(Flag.INFERENCE_FAULT)
        foreign = (
            self._whose_else(self.heard, infant, time_s) if self.heard and infant and self._in_cot else None
        )
        self._heart = self._pulse.judge(self.heard, flicker, breath.movement, foreign is not None)
        self._known_bpm = self._heart.value if self._heart else self._known_bpm
        flags |= {foreign} if foreign else set()
        if self.heard and not self._heart:
            flags |= (
                {Flag.WEAK_SIGNAL, Flag.MOTION} if time_s - self._moved_s < WINDOW_S else {Flag.WEAK_SIGNAL}
            )
        alive = Flag.NO_INFANT not in flags
        reading = Reading(
            time_s,
            self._heart,
            breath.rate if alive else None,
            in_order(flags),
            infant_box=self.grid.region if self._fixed else self._presence.infant,
            skin_box=self.grid.to_pixels(self.heard.skin) if self.heard else None,
            pulse=self.heard.wave if self.heard else None,
        )
        # Apnoea is a stillness that we would have seen through, which glare and blur can fake.
        sees_stillness = alive and not flags & {Flag.BLURRED, Flag.OVEREXPOSED}
        if breath.breathless_s is not None and breath.breathless_s > 5 and not sees_stillness:
            self._breathing.forget()
            return reading, None
        return reading, breath.breathless_s

    def _cells(self, box: Box | None) -> Box | None:
        cells = self.grid.whole if self._fixed else box and self.grid.to_cells(box)
        return cells if cells and min(cells.width, cells.height) >= _FEWEST_CELLS else None

    def _last_second(self) -> tuple[list[Array], Array]:
        """Its grids at 10 Hz, and their brightness."""
        grids = [self.history.ago(samples) for samples in range(SAMPLE_HZ, -1, -2)]
        return grids, np.array([cv2.transform(grid, _BRIGHTNESS) for grid in grids])

    def _look(self, time_s: float, watched: Box | None) -> set[Flag]:
        """Light, movement and hands in the last second."""
        place = watched or self.grid.whole
        part = place.slices
        self._light = light_in((self.history.ago(0)[part] + self.history.ago(7)[part]) / 2).flags
        grids, pictures = self._last_second()
        self._drift.add(pictures)
        changed = _changed_share(pictures, place)
        relit = abs(np.log((mean(pictures[-1]) + 0.01) / (mean(pictures[0]) + 0.01))) > 0.15
        moving = changed > _MOVING_SHARE and not relit
        if relit:
            self._breathing.forget()
        if changed > _MOVING_SHARE:
            self._changed_s = time_s
        if moving:
            self._moved_s = time_s
        if moving and changed > _UPHEAVAL_SHARE:
            self._upheaval_s = time_s
        if Flag.TOO_DARK in self._light:
            self._spoiled[Flag.TOO_DARK] = time_s - 0.5
        arm = self._in_cot and self._intrusion.present(
            time_s, grids[-1].copy(), None if relit else watched, moving
        )
        if arm or (self._presence.hands and self._upheaval_s <= (self._presence.looked_s or 0)):
            self._spoiled[Flag.CARE] = time_s - 1
        seen = {
            Flag.MOTION: moving,
            Flag.CARE: bool(self._presence.hands),
            Flag.TWO_INFANTS: bool(self._presence.others),
            Flag.WARMING_UP: not self._fixed and self._presence.looked_s is None,
        }
        in_window = {flag for flag, at_s in self._spoiled.items() if time_s - at_s < SAMPLES / SAMPLE_HZ}
        return self._light | in_window | {flag for flag, present in seen.items() if present}

    def _whose_else(self, heard: Heard, infant: Box, time_s: float) -> Flag | None:
        """Why this pulse could be that of a carer whom the detector has missed."""
        if self._lamp.pulses_beside(infant, heard.estimate.beat):
            return Flag.CARE
        strange = abs(heard.estimate.rate_bpm - self._known_bpm) > _STRANGE_BPM
        adult = heard.estimate.rate_bpm < _FASTEST_CARER_BPM
        return Flag.MOTION if strange and adult and time_s - self._moved_s < 3 else None

    def _unchecked_upheaval(self) -> bool:
        """After a great change, the skin in the box may be a carer's until the detector has looked."""
        return self._in_cot and (self._presence.looked_s or 0) < self._upheaval_s - 1

    def _absence(self, infant: Box | None, watched: Box | None, breath: Breath, moving: bool) -> set[Flag]:
        """An infant that has gone from sight is under a cover if its place still breathes."""
        if infant or self._presence.looked_s is None or self._presence.hands:  # Hands can hide it too.
            self._covered = False
            return set()
        self._covered = watched is not None and (breath.stirring or (self._covered and not moving))
        return {Flag.COVERED if self._covered else Flag.NO_INFANT}


def _changed_share(pictures: Array, place: Box) -> float:
    return max(
        share(changed_cells(pictures[a], pictures[b])[place.slices]) for a, b in ((0, 5), (5, 10), (2, 8))
    )
