"""How well this chest has been read over the last minutes: longer ago than the quality model's own history."""

import math
from typing import NamedTuple

import numpy as np

from edge.vitals.respiration.parameters import PARAMETERS
from edge.vitals.respiration.reference import ChestReference
from edge.vitals.respiration.waveform import WaveformEstimate


class Trend(NamedTuple):
    """Running means at first, and then exponential ones."""

    seconds: int = 0
    confidence: float = 0
    phase_certainty: float = 0
    amplitude_deviation: float = 0  # These two are of logs, from the reference record's.
    rate_deviation: float = 0  # A machine keeps its pace better than an infant does.

    def updated(self, estimate: WaveformEstimate, reference: ChestReference | None) -> "Trend":
        amplitude = rate = 0.0
        if reference:
            amplitude = abs(float(estimate.outputs["measures"][0]) - reference.log_amplitude)
            rate = estimate.confidence * abs(math.log(estimate.rate_per_min / reference.rate_per_min))
        new = estimate.confidence, float(np.abs(estimate.analytic).mean()), amplitude, rate
        seconds = min(self.seconds + 1, PARAMETERS.baseline_memory_s)
        return Trend(
            seconds, *(old + (each - old) / seconds for old, each in zip(self[1:], new, strict=True))
        )
