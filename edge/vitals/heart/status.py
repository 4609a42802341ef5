"""The one learned decision about the pulse, and its memory."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from edge.signals.arrays import Array, softmax
from edge.vitals.heart.analyser import FEATURE_NAMES
from edge.vitals.heart.parameters import PARAMETERS
from edge.vitals.quality import HISTORY_S

INPUT_SHAPE = (1, HISTORY_S, len(FEATURE_NAMES))


class Pulse(IntEnum):
    """In the order of the quality model's outputs. The last of those is the log of the 95% interval's half."""

    VALID = 0  # The rate is this infant's, and right.
    ABSENT = 1  # A pulse that was being read has left skin in plain view, or is below the band.
    UNREADABLE = 2


@dataclass(frozen=True)
class PulseQuality:
    probabilities: Array  # By `Pulse`.
    half_interval_bpm: float

    @classmethod
    def of(cls, outputs: Array) -> "PulseQuality":
        half_width_bpm = np.hypot(np.exp(outputs[-1]), PARAMETERS.reference_error_bpm)
        return cls(softmax(outputs[:-1]), float(half_width_bpm))


def next_status(standing: Pulse, quality: PulseQuality | None) -> Pulse:
    """One hysteresis: a status needs stronger evidence to start than to go on, for one window can be chance."""
    thresholds = {Pulse.VALID: PARAMETERS.valid_probabilities, Pulse.ABSENT: PARAMETERS.absent_probabilities}
    for status, (enter, stay) in thresholds.items():
        if quality and quality.probabilities[status] > (stay if status is standing else enter):
            return status
    return Pulse.UNREADABLE
