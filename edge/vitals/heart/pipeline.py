"""The heart rate from each second's scene: ROI, wave, features, quality, status and rate."""

import math
from dataclasses import dataclass

from edge.inference.network import InferenceError
from edge.pictures.box import Box
from edge.scene.state import SceneState
from edge.signals.arrays import Array
from edge.vitals.flags import Flag
from edge.vitals.heart.analyser import PulseAnalyser, PulseWindow
from edge.vitals.heart.networks import Networks
from edge.vitals.heart.parameters import PARAMETERS
from edge.vitals.heart.rate.estimate import Estimate, Estimator
from edge.vitals.heart.roi.patch import Patch, tightened
from edge.vitals.heart.status import Pulse, PulseQuality, next_status
from edge.vitals.quality import QualityModel
from edge.vitals.reading import Rate


@dataclass(frozen=True)
class Heartbeat:
    """One second's result. Without a `patch`, nothing was measured."""

    rate: Rate | None = None
    patch: Patch | None = None
    skin: Box | None = None
    wave: Array | None = None  # To show, trusted or not.
    beat: Array | None = None  # The analytic signal, if it may well be the infant's heart.
    lost_for_s: int = 0
    flags: frozenset[Flag] = frozenset()  # What the beat resembles, if it has no rate. They only explain.


class HeartPipeline:
    def __init__(self, networks: Networks) -> None:
        self._networks, self._analyser = networks, PulseAnalyser(networks)
        self._quality, self._chosen = QualityModel(networks.load_quality()), Estimator(networks.rateprobest)
        self._status, self._absent_s = Pulse.UNREADABLE, 0

    @property
    def skin(self) -> Box | None:
        """Where a pulse has lately shown."""
        return self._analyser.reference.region if self._analyser.reference else None

    def update(self, scene: SceneState | None = None, is_usable: bool = False) -> Heartbeat:
        """Once a second. Without a scene, it is a second without frames."""
        try:
            window = self._analyser.update(scene, is_usable)
            if scene and window:
                return self._measured(scene, window)
            flags = frozenset[Flag]()
        except InferenceError:
            flags = frozenset({Flag.INFERENCE_FAULT})
        self._quality.update(None)
        self._chosen.skip()
        self._status, self._absent_s = Pulse.UNREADABLE, 0
        return Heartbeat(flags=flags)

    def _measured(self, scene: SceneState, window: PulseWindow) -> Heartbeat:
        outputs = self._quality.update(window.features.flat())
        assert outputs is not None
        quality = PulseQuality.of(outputs)
        self._status = next_status(self._status, quality)
        self._absent_s = self._absent_s + 1 if self._status is Pulse.ABSENT else 0
        skin, estimate, half_width_bpm = self._as_chosen(scene, window, quality.half_interval_bpm)
        rate, value = None, float(estimate.rate_bpm)
        if self._status is Pulse.VALID and half_width_bpm and half_width_bpm <= PARAMETERS.max_half_width_bpm:
            rate = Rate(round(value, 1), round(value - half_width_bpm, 1), round(value + half_width_bpm, 1))
        is_likely = quality.probabilities[Pulse.VALID] > PARAMETERS.min_beat_probability
        return Heartbeat(
            rate,
            window.patch,
            skin,
            self._networks.filtered(estimate.wave),
            window.estimate.beat if is_likely else None,
            self._absent_s,
            frozenset() if rate else _resemblances(window),
        )

    def _as_chosen(
        self, scene: SceneState, window: PulseWindow, half_width_bpm: float
    ) -> tuple[Box, Estimate, float | None]:
        """By the user's extractor, filter and estimator. The interval's half is None unless their rate holds too."""
        methods, patch = self._networks.for_scene(scene), window.patch
        skin, wave, extractor = patch.region, patch.wave, methods.chosen.extractor
        lowest_bpm, highest_bpm = PARAMETERS.extractor_band_bpm
        if methods.chosen is not methods.finder and lowest_bpm <= window.estimate.rate_bpm <= highest_bpm:
            skin = tightened(patch, scene)
            wave = extractor.extract(scene.cells(skin, extractor.side, extractor.side))
        elif self._networks.own_rate is None:
            self._chosen.skip()
            return skin, window.estimate, half_width_bpm
        # The evidence is always of the unfiltered wave: a filter makes noise look like a pulse too.
        estimate = self._chosen(wave, patch.cells, self._networks.own_rate)
        risk, own_half_width_bpm = map(float, methods.chosen.calibration(estimate.evidence.scaled()))
        # The quality model has judged CellNet's beat, and no other.
        agrees = abs(estimate.rate_bpm - window.estimate.rate_bpm) <= PARAMETERS.same_heart_bpm
        holds = agrees and risk < PARAMETERS.max_extractor_risk
        return (
            skin,
            estimate,
            math.hypot(own_half_width_bpm, PARAMETERS.reference_error_bpm) if holds else None,
        )


def _resemblances(window: PulseWindow) -> frozenset[Flag]:
    found, is_slow = window.features, window.estimate.rate_bpm <= PARAMETERS.max_carer_bpm
    may_be_a_carers = is_slow and window.patch.amplitude > PARAMETERS.pulse_amplitude
    shares = {
        Flag.CARE: max(found.place.extent_hand_share, found.place.edge_correlation) * may_be_a_carers,
        Flag.FLICKER: found.light.light_coherence,
        Flag.MOTION: found.motion.swing_coherence,
    }
    return frozenset({Flag.WEAK_SIGNAL, *(flag for flag, share in shares.items() if share > 0.5)})
