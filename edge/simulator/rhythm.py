"""Heart and breathing rhythms.

The preterm figures follow the PhysioNet PICS infant: the heart rate wanders by about 3% over tens
of seconds, and twice a minute drops by 3–12% within two seconds and climbs back over five.
Breathing changes its pace by about 15% and its depth by about 20%.
"""

import numpy as np

from edge.signals.arrays import Array


class SmoothNoise:
    """Band-limited noise of unit variance. It is a sum of sinusoids, so it can be evaluated at any time."""

    def __init__(self, rng: np.random.Generator, low_hz: float, high_hz: float, terms: int = 9) -> None:
        self._angular = 2 * np.pi * np.exp(rng.uniform(np.log(low_hz), np.log(high_hz), terms))
        self._offsets = rng.uniform(0, 2 * np.pi, terms)
        self._gain = np.sqrt(2 / terms)

    def __call__(self, time_s: Array | float) -> Array:
        return self._gain * np.sin(np.multiply.outer(time_s, self._angular) + self._offsets).sum(-1)


class PretermHeart:
    """The factor by which a preterm infant's heart rate departs from its baseline."""

    _DIPS = 16

    def __init__(self, rng: np.random.Generator) -> None:
        self._slow = SmoothNoise(rng, 0.004, 0.06)
        self._quick = SmoothNoise(rng, 0.08, 0.5)
        self._repeat_s = 30.0 * self._DIPS
        self._dip_times_s = rng.uniform(0, self._repeat_s, self._DIPS)
        self._dip_depths = 0.03 + 0.09 * rng.random(self._DIPS) ** 2

    def __call__(self, time_s: Array | float) -> Array:
        since_s = np.subtract.outer(time_s, self._dip_times_s) % self._repeat_s
        dips = self._dip_depths * np.minimum(since_s / 2, np.exp(-(since_s - 2) / 4))
        return 1.008 + 0.02 * self._slow(time_s) + 0.006 * self._quick(time_s) - dips.sum(-1)


def pulse_wave(beats: Array | float, second: float = 0.25, lag: float = 1.0) -> Array:
    """The blood volume pulse, peak about 1, at a phase in beats. `second` is the second harmonic's amplitude."""
    angle = 2 * np.pi * np.asarray(beats)
    return np.cos(angle) + second * np.cos(2 * angle + lag) + second**2 * np.cos(3 * angle + 2 * lag)


def lamp_wave(cycles: Array | float, duty: float) -> Array:
    """A square wave from -1 to 1 with this duty cycle, or a sine if `duty` is 0."""
    phase = np.asarray(cycles) % 1
    return np.where(phase < duty, 1.0, -1) if duty else np.sin(2 * np.pi * phase)


def breath_wave(breaths: Array | float, second: float = 0.2) -> Array:
    """Chest displacement at a phase in breaths: a short rise and a longer rest."""
    angle = 2 * np.pi * np.asarray(breaths)
    return np.cos(angle) + second * np.cos(2 * angle + 0.5) + 0.3 * second * np.cos(3 * angle)
