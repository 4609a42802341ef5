"""A Bayes filter over the heart rate, carried from one window to the next."""

from functools import cache

import numpy as np

from edge.signals.arrays import Array
from edge.signals.spectrum import RATES_BPM

_STEP_BPM = 4.0
_JUMP_PROBABILITY = 0.03
"""The chance each second of a rate anywhere in the band: a bradycardia must never be tracked away."""


class RateTracker:
    def __init__(self) -> None:
        self.posterior = np.full(len(RATES_BPM), 1 / len(RATES_BPM))

    def predict(self) -> None:
        """Let a second pass."""
        self.posterior = _transition() @ self.posterior

    def update(self, likelihood: Array) -> None:
        self.posterior = self.posterior * likelihood
        self.posterior /= self.posterior.sum()

    def share_near(self, rate_bpm: float) -> float:
        return float(self.posterior[np.abs(RATES_BPM - rate_bpm) <= 8].sum())


@cache
def _transition() -> Array:
    steps = np.exp(-np.abs(RATES_BPM[:, None] - RATES_BPM) / _STEP_BPM)
    return (1 - _JUMP_PROBABILITY) * steps / steps.sum(0) + _JUMP_PROBABILITY / len(RATES_BPM)
