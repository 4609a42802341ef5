"""Turns a steady 20 Hz stream of grids into one reading a second, through a line of stages."""

from collections.abc import Callable
from contextlib import AbstractContextManager

from edge.pictures.box import Box
from edge.scene.fine_flow import FineFlow
from edge.scene.freezing import MAX_KEY_FRAME_INTERVAL_S, FreezeDetector
from edge.scene.grid import Grid
from edge.scene.view import View
from edge.scene.watcher import Watcher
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

_MOVING_CELLS = 0.45
"""How far skin must stray within a second to be moving. A deep breath takes it less far."""
_BLINDING = {Flag.TOO_DARK, Flag.FRAME_GAP, Flag.CAMERA_FROZEN}
_HINDERING = {
    Flag.CAMERA_FROZEN, Flag.CARE, Flag.NO_INFANT, Flag.OVEREXPOSED, Flag.MOTION, Flag.BLURRED, Flag.FLICKER,
}  # fmt: skip
_OCCUPANT_FLAGS = {
    Occupant.INFANT: set(),
    Occupant.COVERED: {Flag.COVERED},
    Occupant.NOBODY: {Flag.NO_INFANT},
}


class Observer:
    """With `fixed`, the whole grid is the region and nobody is looked for. `faces` are not in cots.

    Without `respiration` networks it measures neither vital, and only makes each second's `view` and `observation`.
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
        self.watcher, self.freezing = Watcher(grid, fixed, self._in_cot), FreezeDetector()
        self.fine_flow = FineFlow(grid)
        self._heart = respiration and HeartPipeline(networks)
        self._respiration = respiration and RespirationPipeline(respiration)
        self._occupancy, self._hysteresis = Occupancy(), Hysteresis()
        self.heartbeat = Heartbeat()
        self.view: View | None = None  # The last second's.
        self.pulse_is_usable = False  # No fault of the equipment spoils its window.
        self.observation: Observation | None = None
        self._spoiled_s: dict[Flag, float] = {}  # When each last spoiled a sample.
        self._usable_s = 0

    def add(self, sample: Array, time_s: float, spoiled_by: Flag | None) -> None:
        self.watcher.add(sample)
        with self._stopwatch("breathing"):
            self.fine_flow.sample(time_s)
        if spoiled_by is not None:
            self._spoiled_s[spoiled_by] = time_s

    def skip(self) -> None:
        """A second passes with no frames."""
        self._usable_s, self.pulse_is_usable = 0, False
        if self._heart and self._respiration:
            self._heart.update()
            self._respiration.update(None)

    def read(self, time_s: float, faults: set[Flag], fps: float = SAMPLE_HZ) -> tuple[Reading, Signs]:
        """At the end of each second."""
        with self._stopwatch("scene"):
            view = self.watcher.view(time_s, fps, broken=Flag.FRAME_GAP in self._spoiled_within(time_s))
            skin = self._heart.skin if self._heart else None
            flags = self._hysteresis(self._conditions(time_s, view, skin) | faults)
        has_place = self._in_cot or view.infant is not None
        self.view, self.pulse_is_usable = (
            view,
            has_place and not any(MEANINGS[each].withholds for each in flags),
        )
        with self._stopwatch("pulse"):
            heartbeat = self._heart.update(view, self.pulse_is_usable) if self._heart else Heartbeat()
        self.heartbeat = heartbeat
        with self._stopwatch("breathing"):
            breath = self._breath(time_s, view, heartbeat)
        # Pictures that were all seen before are a frozen camera's, unless they show life: a video may be looped.
        is_alive = heartbeat.rate or breath.status is Respiration.BREATHING
        if self.freezing.stale_s >= MAX_KEY_FRAME_INTERVAL_S and not is_alive:
            flags, breath = flags | {Flag.CAMERA_FROZEN}, RespirationResult()
        occupant = self._occupancy.update(view, heartbeat, breath.status) if self._in_cot else _as_seen(view)
        if self.watcher.presence.looked_s is not None and not view.hands.present:  # Hands can hide an infant.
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
            infant_box=self._infant_box(view, occupant),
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

    def _breath(self, time_s: float, view: View, heartbeat: Heartbeat) -> RespirationResult:
        is_usable = not self._spoiled_within(time_s) & _BLINDING
        self._usable_s = self._usable_s + 1 if is_usable else 0
        moments = self.fine_flow.refined(view.movement.moments)
        self.fine_flow.follow(None if self.freezing.is_raw else view.place)
        self.observation = observe(view, moments, heartbeat.beat, is_usable)
        return self._respiration.update(self.observation) if self._respiration else RespirationResult()

    def _respiration_flags(
        self, time_s: float, breath: RespirationResult, flags: set[Flag]
    ) -> tuple[Flag, ...]:
        """Why breathing is unreadable. They explain the quality model's answer, and play no part in it."""
        found = (flags | self._spoiled_within(time_s, WINDOW_S) & {Flag.MOTION}) & _HINDERING
        found |= self._spoiled_within(time_s) & _BLINDING
        if breath.has_failed:
            found.add(Flag.INFERENCE_FAULT)
        if 0 < self._usable_s < BREATHING_WINDOW_S:
            found.add(Flag.WARMING_UP)
        return in_order(found or {Flag.WEAK_SIGNAL})

    def _conditions(self, time_s: float, view: View, skin: Box | None) -> set[Flag]:
        if view.light.too_dark:
            self._spoiled_s[Flag.TOO_DARK] = time_s - 0.5
        if moving := _moves(view, skin):
            self._spoiled_s[Flag.MOTION] = time_s
        looked = self._fixed or self.watcher.presence.looked_s is not None
        seen = {
            Flag.OVEREXPOSED: view.light.overexposed,
            Flag.PHOTOTHERAPY: view.light.phototherapy,
            Flag.BLURRED: view.light.blurred,
            Flag.FLICKER: view.lighting.flickers and view.history.full,
            Flag.MOTION: moving,
            Flag.CARE: view.hands.present,
            Flag.TWO_INFANTS: bool(view.others),
            Flag.WARMING_UP: not (looked and view.history.full and view.settled),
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

    def _infant_box(self, view: View, occupant: Occupant) -> Box | None:
        if self._fixed:
            return self.grid.region
        if occupant is not Occupant.INFANT:
            return None
        found = self.heartbeat.skin and self.grid.to_pixels(self.heartbeat.skin)
        return self.watcher.presence.infant or self.watcher.presence.last_seen or found

    def _spoiled_within(self, time_s: float, seconds: float = 1.2) -> set[Flag]:
        """By default, the last second and the step into it."""
        return {flag for flag, at_s in self._spoiled_s.items() if time_s - at_s < seconds}


def _moves(view: View, skin: Box | None) -> bool:
    """The measured skin; while there is none, much of the infant."""
    region = skin or view.infant
    return region is not None and share(view.movement.speed(region) > _MOVING_CELLS) > 0.5


def _as_seen(view: View) -> Occupant:
    return Occupant.INFANT if view.infant else Occupant.NOBODY
