"""Respiration from each second's observation: waveform, features, quality, status and rate."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edge.inference.network import Backend, InferenceError, Network
from edge.pictures.box import Box
from edge.reporting.errors import InputError
from edge.signals.arrays import Array
from edge.vitals.quality import QualityModel
from edge.vitals.reading import RESPIRATION_SAMPLE_HZ, Rate, Respiration
from edge.vitals.respiration.observation import Observation
from edge.vitals.respiration.parameters import PARAMETERS
from edge.vitals.respiration.quality import INPUT_SHAPES, Quality, quality_model_of
from edge.vitals.respiration.status import StatusFilter
from edge.vitals.respiration.tracker import ChestTracker
from edge.vitals.respiration.waveform import INPUT


@dataclass(frozen=True)
class RespirationNetworks:
    waveform: Network
    quality: Network

    @classmethod
    def load(cls, backend: Backend, model: Path) -> "RespirationNetworks":
        """The quality model lies beside the network whose output it learned to judge."""
        if (waveform := backend.load(model)).input_shape != (1, INPUT.size):
            raise InputError(
                f"{model} is not a respiration network. Give one from `nicu-engines train respiration`."
            )
        beside = quality_model_of(model)
        if not beside.is_file() or (quality := backend.load(beside)).input_shape not in INPUT_SHAPES:
            raise InputError(
                f"{model} needs its quality model beside it, as {beside.name}. Copy them together."
            )
        return cls(waveform, quality)


@dataclass(frozen=True)
class RespirationResult:
    status: Respiration = Respiration.UNREADABLE
    rate: Rate | None = None
    breathless_s: float | None = None
    waveform: Array | None = None
    has_failed: bool = False  # A network gave no answer.
    chest: Box | None = None  # In cells.


class RespirationPipeline:
    def __init__(self, networks: RespirationNetworks) -> None:
        self._tracker, self._quality = ChestTracker(networks.waveform), QualityModel(networks.quality)
        self._filter = StatusFilter()
        self._waveform: Array | None = None

    def update(self, second: Observation | None) -> RespirationResult:
        """Once a second. None is a second without frames."""
        has_failed, previous, self._waveform = False, self._waveform, None
        try:
            estimate, features = self._tracker.update(second) or (None, None)
            outputs = self._quality.update(features)
            quality = None if outputs is None else Quality.of(outputs)
        except InferenceError:
            estimate, quality, has_failed = None, None, True
        self._filter.update(quality, estimate.since_breath_s if estimate else 0)
        if self._filter.unreadable_s == PARAMETERS.max_unreadable_s:
            self._tracker.reference = None
        if not (estimate and quality) or self._filter.unreadable_s:
            return RespirationResult(has_failed=has_failed)
        self._waveform = _continued(estimate.outputs["waveform"], previous)
        rate = None
        if self._filter.has_valid_rate:
            value, half = estimate.rate_per_min, quality.half_interval_per_min
            rate = Rate(round(value, 1), round(max(0, value - half), 1), round(value + half, 1))
        chest = self._tracker.reference.box if self._tracker.reference else None
        return RespirationResult(
            self._filter.status, rate, self._filter.breathless_s, self._waveform, chest=chest
        )


def _continued(waveform: Array, previous: Array | None) -> Array:
    """The same way up as a second ago. Which way is in cannot be seen."""
    if (
        previous is not None
        and np.dot(waveform[:-RESPIRATION_SAMPLE_HZ], previous[RESPIRATION_SAMPLE_HZ:]) < 0
    ):
        return -waveform
    return waveform
