"""From a pulse wave to a heart rate with its interval, or to no rate at all."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from edge.arrays import Array, mean, spread
from edge.inference.network import InferenceError, Network
from edge.vitals import spectrum
from edge.vitals.calibration import Calibration
from edge.vitals.methods.traces import skin_weights
from edge.vitals.reading import Rate
from edge.vitals.spectrum import RATES_BPM
from edge.vitals.tracker import Tracker
from edge.vitals.window import (
    COLOUR_AXES,
    HIGHEST_BPM,
    LOWEST_BPM,
    SAMPLE_HZ,
    SAMPLES,
    relative_change,
    standardised,
)

WIDEST_HALF_BPM = 14.0
_WHOLE_BEATS_BPM = 2.5
"""Added to every interval. A contact sensor counts whole beats, and a real pulse's delay from the heart varies."""
_REMEMBERED = 0.55 * np.clip(np.arange(SAMPLES - SAMPLE_HZ, -SAMPLE_HZ, -1, dtype=np.float32) / 40, 0, 1)
"""The last window's part in each sample. It heard the same beats beside others, and so erred differently."""
_A_SECOND_ON = np.roll(np.arange(SAMPLES), -SAMPLE_HZ)


@dataclass(frozen=True)
class Caution:
    """A run of readings needs stronger evidence to start than to go on, for one window can be chance."""

    risk_to_start: float
    risk_to_go_on: float
    loudness_to_start: float = 0


ALONE = Caution(0.025, 0.08, 0.74)
"""For CellNet. A faint wave may have lost a beat of an uneven heart."""
SECONDED = Caution(0.12, 0.3)
"""For the others. Their risk includes that of there being no pulse, which CellNet has already ruled out."""


@dataclass(frozen=True)
class Estimate:
    rate_bpm: float
    wave: Array
    beat: Array  # The pulse as a complex wave.
    evidence: Array  # What the calibration reads.


class Estimator:
    """RateProbEst's rate, tracked over time, then refined by counting cycles."""

    def __init__(self, rateprobest: Network) -> None:
        self._network = rateprobest
        self._tracker = Tracker()
        self._last: tuple[Array, float] | None = None
        self._wave: Array | None = None
        self._steadiness = 0.0

    def skip(self) -> None:
        """A second passes with no window."""
        self._tracker.predict()
        self._last = self._wave = None
        self._steadiness *= 0.7

    def __call__(
        self, wave: Array, cells: Array, choose: Callable[[Array, float], float] | None = None
    ) -> Estimate:
        """`choose` may put another estimator's rate in place of the tracked one; it is judged alike."""
        if self._wave is not None:
            wave = wave + _REMEMBERED * (self._wave[_A_SECOND_ON] - wave)
        answer = self._network(wave[None, None])[0] if np.isfinite(wave).all() else np.array([np.nan])
        if not np.isfinite(answer).all():
            raise InferenceError("A pulse network gave numbers that are not finite.")
        network_bpm, scale_bpm = 60 * float(answer[0]), 60 * math.exp(min(1, max(-6, answer[1])))
        power = spectrum.power(wave)
        said = np.exp(-np.abs(RATES_BPM - network_bpm) / (scale_bpm + 4)) / (scale_bpm + 4)
        self._tracker.predict()
        expected = self._tracker.belief
        self._tracker.update((said + 0.003) * (power + 0.02 * power.max() + 0.004))
        tracked_bpm = float(RATES_BPM[self._tracker.belief.argmax()])
        rate_bpm, beat = spectrum.follow(wave, tracked_bpm)
        counted_bpm = _counted(wave)
        if choose is not None:
            rate_bpm = choose(wave, tracked_bpm)

        size, loudness = np.abs(beat), spread(wave) + 1e-6
        unit = beat / (math.sqrt(mean(size**2)) + 1e-9)
        last, last_bpm = self._last or (np.zeros_like(unit), 0.0)
        purity = 1 - min(1.0, (spread(wave - beat.real) / loudness) ** 2)
        evidence = [
            math.log(scale_bpm) - 1.5,
            math.log1p(abs(network_bpm - rate_bpm)) - 1,
            math.log1p(abs(counted_bpm - rate_bpm)) - 1,
            math.log1p(abs(RATES_BPM[power.argmax()] - rate_bpm)) - 1,
            math.log1p(min(30, abs(last_bpm - rate_bpm))) - 1,
            3 * loudness - 2,
            3 * purity - 2,
            3 * power.max() / loudness**2 - 2,
            2 * size.min() - 1,
            2 * mean(size[-2 * SAMPLE_HZ :]) - 2,
            2 * mean(size[: 2 * SAMPLE_HZ]) - 2,
            3 * self._tracker.share_near(rate_bpm) - 2,
            3 * expected[np.abs(RATES_BPM - rate_bpm) <= 8].sum() - 1,
            2 * abs(np.vdot(last[SAMPLE_HZ:], unit[:-SAMPLE_HZ])) / (SAMPLES - SAMPLE_HZ) - 1,
            3 * self._steadiness - 1,
            math.log(max(rate_bpm, 20) / 120) * 2,
            *(2 * _colour_of(unit, cells)),
        ]
        self._last, self._wave = (unit, rate_bpm), wave
        self._steadiness += 0.35 * (purity * loudness * (abs(last_bpm - rate_bpm) < 10) - self._steadiness)
        return Estimate(rate_bpm, wave, beat, np.array(evidence, np.float32))


class Judge:
    def __init__(self, calibration: Calibration, caution: Caution) -> None:
        self._calibration, self._caution = calibration, caution
        self._trusted = Rate(0, 0, 0)
        self._silent_s = 99

    def __call__(self, estimate: Estimate | None) -> Rate | None:
        """Once a second."""
        self._silent_s += 1
        if estimate is None or not LOWEST_BPM - 2 <= estimate.rate_bpm <= HIGHEST_BPM + 2:
            return None
        value = float(estimate.rate_bpm)
        risk, half = map(float, self._calibration(estimate.evidence))
        going_on = self._silent_s <= 4 and abs(value - self._trusted.value) < 10
        half = math.hypot(half, _WHOLE_BEATS_BPM)
        if not going_on and spread(estimate.wave) < self._caution.loudness_to_start:
            return None
        allowed = self._caution.risk_to_go_on if going_on else self._caution.risk_to_start
        if not (risk < allowed and half <= WIDEST_HALF_BPM):
            return None
        self._trusted, self._silent_s = (
            Rate(round(value, 1), round(value - half, 1), round(value + half, 1)),
            0,
        )
        return self._trusted


def _counted(wave: Array) -> float:
    starts = spectrum.crossings(wave, 0.25 * spread(wave))
    return 60 * SAMPLE_HZ * (len(starts) - 1) / float(starts[-1] - starts[0]) if len(starts) > 1 else 0.0


def _colour_of(unit: Array, cells: Array) -> Array:
    """Whether the beat looks like blood: green darkens with it, more than the rest, and in most cells alike."""
    change = (relative_change(cells).reshape(-1, 3) @ COLOUR_AXES.T).reshape(len(cells), -1, 3)
    weights = skin_weights(change)
    means = (weights @ change).T
    follows = -standardised(means) @ unit.real * (2 / len(unit))
    real, imaginary = np.array([unit.real, unit.imag], np.float32) @ change.reshape(len(cells), -1)
    each = (real - 1j * imaginary).reshape(-1, 3)
    shared = np.abs(weights @ each)
    together = shared / (weights @ np.abs(each) + 1e-9)
    colourful = math.log((shared[1] + 1e-6) / (shared[0] + 1e-6)) / 3
    return np.array([*follows, *(together[:2] - 0.5), min(1, max(-1.5, colourful))])
