"""A distribution over heart rates, carried from one window to the next."""

from functools import cache

import numpy as np

from edge.signals.arrays import Array
from edge.signals.spectrum import RATES_BPM

_STEP_BPM = 4.0
_JUMP = 0.03
"""The chance each second of a rate anywhere in the band: a bradycardia must never be tracked away."""


class Tracker:
    def __init__(self) -> None:
        self.belief = np.full(len(RATES_BPM), 1 / len(RATES_BPM))

    def predict(self) -> None:
        """Let a second pass."""
        self.belief = _transition() @ self.belief

    def update(self, likelihood: Array) -> None:
        self.belief = self.belief * likelihood
        self.belief /= self.belief.sum()

    def share_near(self, rate_bpm: float) -> float:
        return float(self.belief[np.abs(RATES_BPM - rate_bpm) <= 8].sum())


@cache
def _transition() -> Array:
    steps = np.exp(-np.abs(RATES_BPM[:, None] - RATES_BPM) / _STEP_BPM)
    return (1 - _JUMP) * steps / steps.sum(0) + _JUMP / len(RATES_BPM)
