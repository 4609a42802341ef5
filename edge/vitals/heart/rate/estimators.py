"""Rate estimators, chosen by `--rate`. RateProbEst, the default, is in `heart.estimate`."""

from collections.abc import Callable

import numpy as np

from edge.signals import spectrum
from edge.signals.arrays import Array
from edge.signals.window import SAMPLE_HZ, band_pass


def snr_weighted_peak(wave: Array) -> float:
    """Of the spectrum's peaks, the one that is tallest once weighted by its SNR with its harmonic."""
    power = spectrum.power(wave)
    peaks = np.flatnonzero((power >= np.roll(power, 1)) & (power >= np.roll(power, -1)))
    best = max(peaks, key=lambda peak: power[peak] * spectrum.snr(power, float(spectrum.RATES_BPM[peak])))
    return float(spectrum.RATES_BPM[best])


def beat_intervals(wave: Array) -> float:
    """The mean of the intervals, less those that a missed or a false beat has made."""
    wave = band_pass() @ wave
    intervals = np.diff(spectrum.crossings(wave, 0.3 * float(wave.std())))
    if len(intervals) < 2:
        return spectrum.peak_bpm(wave)
    usual = np.abs(intervals / np.quantile(intervals, 0.5, method="nearest") - 1) < 0.35
    return 60 * SAMPLE_HZ / float(intervals[usual].mean())


ESTIMATORS: dict[str, Callable[[Array], float] | None] = {
    "rateprobest": None,
    "peak": spectrum.peak_bpm,
    "snr-peak": snr_weighted_peak,
    "beats": beat_intervals,
}
