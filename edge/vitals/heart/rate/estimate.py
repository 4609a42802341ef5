"""From a pulse wave to a heart rate and the evidence about it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edge.inference.network import InferenceError, Network
from edge.signals import spectrum
from edge.signals.arrays import Array, mean, standard_deviation
from edge.signals.spectrum import RATES_BPM
from edge.signals.window import SAMPLE_HZ, SAMPLES
from edge.vitals.heart.rate.evidence import PulseEvidence, skin_evidence
from edge.vitals.heart.rate.tracker import RateTracker

_PREVIOUS_WEIGHTS = 0.55 * np.clip(
    np.arange(SAMPLES - SAMPLE_HZ, -SAMPLE_HZ, -1, dtype=np.float32) / 40, 0, 1
)
"""The previous window's weight in each sample. It covers the same beats with other context, so its errors differ."""
_CERTAIN_AMPLITUDE = 0.97
"""Above this amplitude, the unblended wave is not demodulated as well."""
_SHIFTED_A_SECOND = np.roll(np.arange(SAMPLES), -SAMPLE_HZ)


@dataclass(frozen=True)
class Estimate:
    rate_bpm: float
    wave: Array
    beat: Array  # The pulse's analytic signal.
    evidence: PulseEvidence

    @cached_property
    def phasor(self) -> Array:
        """The analytic signal at unit magnitude."""
        return self.beat / (np.abs(self.beat) + 1e-9)


class Estimator:
    """RateProbEst's rate, tracked by a Bayes filter, then refined by complex demodulation."""

    def __init__(self, rateprobest: Network) -> None:
        self._network = rateprobest
        self._tracker = RateTracker()
        self._last: Estimate | None = None
        self._steadiness = 0.0

    def skip(self) -> None:
        """A second passes with no window."""
        self._tracker.predict()
        self._last = None
        self._steadiness *= 0.7

    def __call__(
        self, wave: Array, cells: Array, choose: Callable[[Array, float], float] | None = None
    ) -> Estimate:
        """`choose` may put another estimator's rate in place of the tracked one; it is judged alike."""
        last, fresh = self._last, wave
        if last is not None:
            wave = wave + _PREVIOUS_WEIGHTS * (last.wave[_SHIFTED_A_SECOND] - wave)
        network_bpm, scale_bpm = self._network_rate(wave)
        power = spectrum.power(wave)
        likelihood = np.exp(-np.abs(RATES_BPM - network_bpm) / (scale_bpm + 4)) / (scale_bpm + 4)
        self._tracker.predict()
        prior = self._tracker.posterior
        self._tracker.update((likelihood + 0.003) * (power + 0.02 * power.max() + 0.004))
        tracked_bpm = float(RATES_BPM[self._tracker.posterior.argmax()])
        rate_bpm, beat = spectrum.demodulate(wave, tracked_bpm)
        if choose is not None:
            rate_bpm = choose(wave, tracked_bpm)

        size, amplitude, unit = np.abs(beat), standard_deviation(wave) + 1e-6, _unit(beat)
        in_step = complex(np.vdot(_unit(last.beat)[SAMPLE_HZ:], unit[:-SAMPLE_HZ])) if last else 0j
        evidence = PulseEvidence(
            network_scale_bpm=scale_bpm,
            off_network_bpm=abs(network_bpm - rate_bpm),
            off_count_bpm=abs(_zero_crossing_bpm(wave) - rate_bpm),
            off_peak_bpm=abs(RATES_BPM[power.argmax()] - rate_bpm),
            change_since_last_bpm=abs((last.rate_bpm if last else 0) - rate_bpm),
            amplitude=amplitude,
            purity=1 - min(1.0, (standard_deviation(wave - beat.real) / amplitude) ** 2),
            peak_share=power.max() / amplitude**2,
            weakest_beat=size.min(),
            latest_beat=mean(size[-2 * SAMPLE_HZ :]),
            earliest_beat=mean(size[: 2 * SAMPLE_HZ]),
            tracked_share=self._tracker.share_near(rate_bpm),
            expected_share=prior[np.abs(RATES_BPM - rate_bpm) <= 8].sum(),
            in_step_with_last=abs(in_step) / (SAMPLES - SAMPLE_HZ),
            steadiness=self._steadiness,
            rate_bpm=rate_bpm,
            off_fresh_bpm=abs(spectrum.demodulate(fresh, tracked_bpm)[0] - rate_bpm)
            if amplitude < _CERTAIN_AMPLITUDE
            else 0,
            unevenness=_unevenness(beat),
            **skin_evidence(unit, cells),
        )
        steady = evidence.purity * amplitude * (evidence.change_since_last_bpm < 10)
        self._steadiness += 0.35 * (steady - self._steadiness)
        self._last = Estimate(rate_bpm, wave, beat, evidence)
        return self._last

    def _network_rate(self, wave: Array) -> tuple[float, float]:
        """Its rate, and the scale of its Laplace distribution."""
        answer = self._network(wave[None, None])[0] if np.isfinite(wave).all() else np.array([np.nan])
        if not np.isfinite(answer).all():
            raise InferenceError("A pulse network gave numbers that are not finite.")
        return 60 * float(answer[0]), 60 * math.exp(min(1, max(-6, answer[1])))


def _unit(beat: Array) -> Array:
    return beat / (math.sqrt(mean(np.abs(beat) ** 2)) + 1e-9)


def _unevenness(beat: Array) -> float:
    """The greatest relative deviation of the frequency over 0.6 s from its mean. A missed or false beat raises it."""
    phase = np.unwrap(np.angle(beat))
    frequency = phase[12:] - phase[:-12]
    return float(np.abs(frequency / (mean(frequency) + 1e-9) - 1).max())


def _zero_crossing_bpm(wave: Array) -> float:
    starts = spectrum.crossings(wave, 0.25 * standard_deviation(wave))
    return 60 * SAMPLE_HZ * (len(starts) - 1) / float(starts[-1] - starts[0]) if len(starts) > 1 else 0.0
