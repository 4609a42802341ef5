"""From each second's scene to the features of its pulse. Training replays this, and so needs no quality model."""

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple, get_type_hints

import numpy as np

from edge.scene.state import SceneState
from edge.signals.arrays import Array
from edge.vitals.heart import features
from edge.vitals.heart.networks import Networks
from edge.vitals.heart.parameters import PARAMETERS
from edge.vitals.heart.rate.estimate import Estimate, Estimator
from edge.vitals.heart.rate.evidence import PulseEvidence
from edge.vitals.heart.reference import PulseReference, ReferenceFeatures, updated_reference
from edge.vitals.heart.roi.patch import Extent, Patch
from edge.vitals.heart.roi.selection import RoiTracker


class PulseFeatures(NamedTuple):
    evidence: PulseEvidence  # Scaled.
    wave: features.WaveFeatures
    camera: features.CameraFeatures
    light: features.LightFeatures
    motion: features.MotionFeatures
    place: features.PlaceFeatures
    reference: ReferenceFeatures
    rhythm: features.RhythmFeatures

    def flat(self) -> Array:
        return np.array([value for group in self for value in group], np.float32)


FEATURE_NAMES = tuple(name for group in get_type_hints(PulseFeatures).values() for name in group._fields)


@dataclass(frozen=True)
class PulseWindow:
    patch: Patch
    estimate: Estimate
    features: PulseFeatures


class PulseAnalyser:
    def __init__(self, networks: Networks) -> None:
        self._networks = networks
        self._roi, self._estimator = RoiTracker(), Estimator(networks.rateprobest)
        self._rates_bpm: deque[float] = deque(maxlen=PARAMETERS.rhythm_memory_s)
        self.reference: PulseReference | None = None

    def update(self, scene: SceneState | None, is_usable: bool) -> PulseWindow | None:
        """Once a second, with or without frames, so that all evidence ages by the clock."""
        self._roi.track(scene)
        self.reference = self.reference and self.reference.aged()
        window = None
        try:
            window = self._analysed(scene) if scene and is_usable else None
        finally:  # Also if a network fails.
            if window is None:
                self._estimator.skip()
                self._rates_bpm.clear()
        return window

    def _analysed(self, scene: SceneState) -> PulseWindow | None:
        finder = self._networks.for_scene(scene).finder
        if (selection := self._roi.select(scene, finder.extractor.extract)) is None:
            return None
        patch, extent = selection.patch, Extent.of(selection.patch, scene)
        estimate = self._estimator(patch.wave, patch.cells)
        self._rates_bpm.append(estimate.rate_bpm)
        evidence = estimate.evidence.scaled()
        risk, half_width_bpm = map(float, finder.calibration(evidence))
        known = self.reference if self.reference and self.reference.is_grey == scene.is_grey else None
        found = PulseFeatures(
            PulseEvidence(*evidence),
            features.wave_features(patch, estimate, risk, half_width_bpm),
            features.camera_features(scene, patch, estimate),
            features.light_features(scene, patch, estimate, extent),
            features.motion_features(scene, patch, estimate),
            features.place_features(scene, selection, extent),
            known.features(scene, patch, estimate) if known else ReferenceFeatures(),
            features.rhythm_features(self._rates_bpm, selection),
        )
        if risk < PARAMETERS.max_reference_risk:
            self.reference = updated_reference(known, found.reference, scene, patch, estimate)
        return PulseWindow(patch, estimate, found)
