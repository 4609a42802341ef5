"""From samples at 20 Hz to one reading a second: the scene, both vitals, occupancy and the flags."""

from collections.abc import Callable
from contextlib import AbstractContextManager

from edge.pictures.box import Box
from edge.scene.analyser import SceneAnalyser
from edge.scene.motion.fine_flow import FineFlow
from edge.scene.sampling.freezing import MAX_KEY_FRAME_INTERVAL_S, FreezeDetector
from edge.scene.sampling.grid import Grid
from edge.scene.state import SceneState
from edge.signals.arrays import Array, share
from edge.signals.window import BREATHING_WINDOW_S, SAMPLE_HZ, WINDOW_S
from edge.vitals.alarms import Signs
from edge.vitals.flags import MEANINGS, Flag, Hysteresis, in_order
from edge.vitals.heart.networks import Networks
from edge.vitals.heart.pipeline import Heartbeat, HeartPipeline
from edge.vitals.occupancy import Occupancy, Occupant
from edge.vitals.reading import Reading, Respiration
from edge.vitals.respiration.observation import Observation, observe
from edge.vitals.respiration.pipeline import RespirationNetworks, RespirationPipeline, RespirationResult

Stopwatch = Callable[[str], AbstractContextManager[object]]

_MIN_MOTION_CELLS = 0.45
"""How far skin must move within a second to be flagged. A deep breath moves it less."""
_UNUSABLE_FLAGS = {Flag.TOO_DARK, Flag.FRAME_GAP, Flag.CAMERA_FROZEN}
_RESPIRATION_FLAGS = {
    Flag.CAMERA_FROZEN, Flag.CARE, Flag.NO_INFANT, Flag.OVEREXPOSED, Flag.MOTION, Flag.BLURRED, Flag.FLICKER,
}  # fmt: skip
_OCCUPANT_FLAGS = {
    Occupant.INFANT: set(),
    Occupant.COVERED: {Flag.COVERED},
    Occupant.NOBODY: {Flag.NO_INFANT},
}


class VitalsPipeline:
    """With `fixed`, the whole grid is the ROI and no detector runs. `faces` are not in cots.

    Without `respiration` networks it measures neither vital, and only makes each second's `scene` and `observation`.
    """

    def __init__(
        self,
        grid: Grid,
        networks: Networks,
        fixed: bool,
        faces: bool,
        stopwatch: Stopwatch,
        respiration: RespirationNetworks | None = None,
    ) -> None:
        self.grid, self._fixed, self._stopwatch = grid, fixed, stopwatch
        self._in_cot = not fixed and not faces
        self.scene_analyser, self.freezing = SceneAnalyser(grid, fixed, self._in_cot), FreezeDetector()
        self.fine_flow = FineFlow(grid)
        self._heart = respiration and HeartPipeline(networks)
        self._respiration = respiration and RespirationPipeline(respiration)
        self._occupancy, self._hysteresis = Occupancy(), Hysteresis()
        self.heartbeat = Heartbeat()
        self.scene: SceneState | None = None  # The last second's.
        self.pulse_is_usable = False  # No fault of the equipment spoils its window.
        self.observation: Observation | None = None
        self._spoiled_s: dict[Flag, float] = {}  # When each last spoiled a sample.
        self._usable_s = 0

    def add(self, sample: Array, time_s: float, fault: Flag | None) -> None:
        self.scene_analyser.add(sample)
        with self._stopwatch("breathing"):
            self.fine_flow.sample(time_s)
        if fault is not None:
            self._spoiled_s[fault] = time_s

    def skip(self) -> None:
        """A second passes with no frames."""
        self._usable_s, self.pulse_is_usable = 0, False
        if self._heart and self._respiration:
            self._heart.update()
            self._respiration.update(None)

    def read(self, time_s: float, faults: set[Flag], fps: float = SAMPLE_HZ) -> tuple[Reading, Signs]:
        """At the end of each second."""
        with self._stopwatch("scene"):
            scene = self.scene_analyser.analyse(
                time_s, fps, broken=Flag.FRAME_GAP in self._spoiled_within(time_s)
            )
            skin = self._heart.skin if self._heart else None
            flags = self._hysteresis(self._conditions(time_s, scene, skin) | faults)
        has_place = self._in_cot or scene.infant is not None
        self.scene, self.pulse_is_usable = (
            scene,
            has_place and not any(MEANINGS[each].withholds for each in flags),
        )
        with self._stopwatch("pulse"):
            heartbeat = self._heart.update(scene, self.pulse_is_usable) if self._heart else Heartbeat()
        self.heartbeat = heartbeat
        with self._stopwatch("breathing"):
            breath = self._breath(time_s, scene, heartbeat)
        # Frames that were all seen before are a frozen camera's, unless they show a vital: a video may be looped.
        is_alive = heartbeat.rate or breath.status is Respiration.BREATHING
        if self.freezing.stale_s >= MAX_KEY_FRAME_INTERVAL_S and not is_alive:
            flags, breath = flags | {Flag.CAMERA_FROZEN}, RespirationResult()
        occupant = (
            self._occupancy.update(scene, heartbeat, breath.status) if self._in_cot else _as_seen(scene)
        )
        if (
            self.scene_analyser.tracker.detected_s is not None and not scene.hands.present
        ):  # Hands can hide an infant.
            flags |= _OCCUPANT_FLAGS[occupant]
        readable = breath.status is not Respiration.UNREADABLE
        respiration_flags = () if readable else self._respiration_flags(time_s, breath, flags)
        if not heartbeat.rate:
            flags |= self._heart_flags(time_s, heartbeat, flags)
        reading = Reading(
            time_s,
            heartbeat.rate,
            breath.rate,
            in_order(flags),
            infant_box=self._infant_box(scene, occupant),
            skin_box=self.grid.to_pixels(heartbeat.skin)
            if heartbeat.skin and occupant is Occupant.INFANT
            else None,
            pulse=heartbeat.wave if occupant is Occupant.INFANT else None,
            respiration=breath.status,
            respiration_flags=respiration_flags,
            respiration_waveform=breath.waveform,
            chest_box=breath.chest and self.grid.to_pixels(breath.chest),
        )
        # A pause is known only up to the last new picture.
        return reading, Signs(
            heartbeat.rate.value if heartbeat.rate else None,
            breath.breathless_s and max(0, breath.breathless_s - self.freezing.stale_s),
            0 if heartbeat.rate else heartbeat.lost_for_s or None,
            readable,
        )

    def _breath(self, time_s: float, scene: SceneState, heartbeat: Heartbeat) -> RespirationResult:
        is_usable = not self._spoiled_within(time_s) & _UNUSABLE_FLAGS
        self._usable_s = self._usable_s + 1 if is_usable else 0
        moments = self.fine_flow.refined(scene.motion.moments)
        self.fine_flow.set_region(None if self.freezing.is_raw else scene.place)
        self.observation = observe(scene, moments, heartbeat.beat, is_usable)
        return self._respiration.update(self.observation) if self._respiration else RespirationResult()

    def _respiration_flags(
        self, time_s: float, breath: RespirationResult, flags: set[Flag]
    ) -> tuple[Flag, ...]:
        """Why breathing is unreadable. They explain the quality model's answer, and play no part in it."""
        found = (flags | self._spoiled_within(time_s, WINDOW_S) & {Flag.MOTION}) & _RESPIRATION_FLAGS
        found |= self._spoiled_within(time_s) & _UNUSABLE_FLAGS
        if breath.has_failed:
            found.add(Flag.INFERENCE_FAULT)
        if 0 < self._usable_s < BREATHING_WINDOW_S:
            found.add(Flag.WARMING_UP)
        return in_order(found or {Flag.WEAK_SIGNAL})

    def _conditions(self, time_s: float, scene: SceneState, skin: Box | None) -> set[Flag]:
        if scene.image_quality.too_dark:
            self._spoiled_s[Flag.TOO_DARK] = time_s - 0.5
        if moving := _moves(scene, skin):
            self._spoiled_s[Flag.MOTION] = time_s
        has_detected = self._fixed or self.scene_analyser.tracker.detected_s is not None
        seen = {
            Flag.OVEREXPOSED: scene.image_quality.overexposed,
            Flag.PHOTOTHERAPY: scene.image_quality.phototherapy,
            Flag.BLURRED: scene.image_quality.blurred,
            Flag.FLICKER: scene.illumination.flickers and scene.history.full,
            Flag.MOTION: moving,
            Flag.CARE: scene.hands.present,
            Flag.TWO_INFANTS: bool(scene.others),
            Flag.WARMING_UP: not (has_detected and scene.history.full and scene.settled),
        }
        spoiled = self._spoiled_within(time_s, WINDOW_S) - {Flag.MOTION}
        return spoiled | {flag for flag, present in seen.items() if present}

    def _heart_flags(self, time_s: float, heartbeat: Heartbeat, flags: set[Flag]) -> set[Flag]:
        """Why there is no rate, where no flag has said so yet. They play no part in the quality model's answer."""
        if Flag.INFERENCE_FAULT in heartbeat.flags or any(MEANINGS[flag].withholds for flag in flags):
            return set(heartbeat.flags) & {Flag.INFERENCE_FAULT, Flag.CARE}
        if Flag.CARE in flags | heartbeat.flags:
            return {Flag.CARE}
        return {Flag.WEAK_SIGNAL, *heartbeat.flags} | self._spoiled_within(time_s, WINDOW_S) & {Flag.MOTION}

    def _infant_box(self, scene: SceneState, occupant: Occupant) -> Box | None:
        if self._fixed:
            return self.grid.region
        if occupant is not Occupant.INFANT:
            return None
        found = self.heartbeat.skin and self.grid.to_pixels(self.heartbeat.skin)
        return self.scene_analyser.tracker.infant or self.scene_analyser.tracker.last_seen or found

    def _spoiled_within(self, time_s: float, seconds: float = 1.2) -> set[Flag]:
        """By default, the last second and the step into it."""
        return {flag for flag, at_s in self._spoiled_s.items() if time_s - at_s < seconds}


def _moves(scene: SceneState, skin: Box | None) -> bool:
    """The measured skin; while there is none, much of the infant."""
    region = skin or scene.infant
    return region is not None and share(scene.motion.speed(region) > _MIN_MOTION_CELLS) > 0.5


def _as_seen(scene: SceneState) -> Occupant:
    return Occupant.INFANT if scene.infant else Occupant.NOBODY
