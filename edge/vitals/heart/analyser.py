"""From each second's view to the features of its pulse. Training replays this, and so needs no quality model."""

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple, get_type_hints

import numpy as np

from edge.scene.view import View
from edge.signals.arrays import Array
from edge.vitals.heart import features
from edge.vitals.heart.estimate import Estimate, Estimator
from edge.vitals.heart.evidence import PulseEvidence
from edge.vitals.heart.networks import Networks
from edge.vitals.heart.parameters import PARAMETERS
from edge.vitals.heart.patch import Extent, Patch
from edge.vitals.heart.reference import PulseReference, ReferenceFeatures, updated_reference
from edge.vitals.heart.roi import RoiTracker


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

    def update(self, view: View | None, is_usable: bool) -> PulseWindow | None:
        """Once a second, with or without frames, so that all evidence ages by the clock."""
        self._roi.follow(view)
        self.reference = self.reference and self.reference.aged()
        window = None
        try:
            window = self._analysed(view) if view and is_usable else None
        finally:  # Also if a network fails.
            if window is None:
                self._estimator.skip()
                self._rates_bpm.clear()
        return window

    def _analysed(self, view: View) -> PulseWindow | None:
        finder = self._networks.for_view(view).finder
        if (selection := self._roi.select(view, finder.extractor.extract)) is None:
            return None
        patch, extent = selection.patch, Extent.of(selection.patch, view)
        estimate = self._estimator(patch.wave, patch.cells)
        self._rates_bpm.append(estimate.rate_bpm)
        evidence = estimate.evidence.scaled()
        risk, half_bpm = map(float, finder.calibration(evidence))
        known = self.reference if self.reference and self.reference.is_grey == view.is_grey else None
        found = PulseFeatures(
            PulseEvidence(*evidence),
            features.wave_features(patch, estimate, risk, half_bpm),
            features.camera_features(view, patch, estimate),
            features.light_features(view, patch, estimate, extent),
            features.motion_features(view, patch, estimate),
            features.place_features(view, selection, extent),
            known.features(view, patch, estimate) if known else ReferenceFeatures(),
            features.rhythm_features(self._rates_bpm, selection),
        )
        if risk < PARAMETERS.max_reference_risk:
            self.reference = updated_reference(known, found.reference, view, patch, estimate)
        return PulseWindow(patch, estimate, found)
