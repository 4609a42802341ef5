"""Spectra and rates of a pulse wave."""

from functools import cache
from itertools import pairwise

import numpy as np

from edge.signals.arrays import Array, median, standard_deviation
from edge.signals.window import HIGHEST_BPM, LOWEST_BPM, SAMPLE_HZ, SAMPLES, detrending_matrix

RATES_BPM = np.arange(LOWEST_BPM - 4, HIGHEST_BPM + 5)
"""The rates that are searched: a little past the band, so that its edges are not favoured."""
TIME_S = np.arange(SAMPLES) / SAMPLE_HZ


@cache
def _tones() -> Array:
    taper = np.sin(np.pi * (np.arange(SAMPLES) + 0.5) / SAMPLES) ** 0.7
    tones = np.exp(-2j * np.pi * np.outer(TIME_S, RATES_BPM / 60)) * taper[:, None] / taper.sum()
    return tones.astype(np.complex64).view(np.float32)


def power(waves: Array) -> Array:
    """Power at each of RATES_BPM along the last axis, scaled so that a pure tone peaks at its variance."""
    return 2 * np.abs((waves.astype(np.float32) @ _tones()).view(np.complex64)) ** 2


def peak_bpm(wave: Array) -> float:
    return float(RATES_BPM[power(wave).argmax()])


def snr(spectrum: Array, rate_bpm: float, within_bpm: float = 12) -> float:
    """Power near a rate and its second harmonic, over the rest of the band."""
    near = (np.abs(RATES_BPM - rate_bpm) <= within_bpm) | (np.abs(RATES_BPM - 2 * rate_bpm) <= within_bpm)
    return float((spectrum[near].sum() + 1e-12) / (spectrum[~near].sum() + 1e-12))


def has_power_near(wave: Array, rate_bpm: float) -> bool:
    """Whether the wave has a tenth of its peak's power, or more, within 12 bpm of this rate."""
    spectrum = power(wave)
    return bool(spectrum[np.abs(RATES_BPM - rate_bpm) <= 12].max(initial=0) >= 0.1 * spectrum.max())


def harmonic_fit(trace: Array, near_bpm: float) -> Array:
    """The least-squares fit of one frequency and its harmonics. A freer one would remove a nearby pulse too."""
    detrended, fits = detrending_matrix() @ trace, []
    for rate_bpm in near_bpm + np.linspace(-1.5, 1.5, 13):
        angles = 2 * np.pi * rate_bpm / 60 * np.outer(TIME_S, [1, 2, 3, 5])
        waves = np.hstack([np.cos(angles), np.sin(angles)])
        sizes = np.linalg.lstsq(basis := detrending_matrix() @ waves, detrended, rcond=1e-3)[0]
        fits.append((np.linalg.norm(detrended - basis @ sizes), waves @ sizes))
    return min(fits, key=lambda fit: fit[0])[1]


def demodulate(wave: Array, rate_bpm: float) -> tuple[float, Array]:
    """Complex demodulation: the mean rate of the component near `rate_bpm`, and its analytic signal.

    A spectral peak is the most common rate, not the mean one, so this counts cycles instead. Each
    pass corrects the carrier's phase by the local fit, so it tracks a changing rate.
    """
    phase = _counted_phase(wave, 60 * SAMPLE_HZ / rate_bpm)
    if phase is None:
        phase = 2 * np.pi * rate_bpm / 60 * TIME_S
    low_pass = _gaussian_kernel(round(min(0.75, max(0.4, 45 / rate_bpm)), 1))
    products = np.empty((SAMPLES, 2), complex)
    for _ in range(3):
        carrier = np.exp(-1j * phase)
        products[:, 0], products[:, 1] = wave * carrier, carrier * carrier
        baseband, image = (low_pass @ products.view(float)).view(complex).T
        # Least squares for a real signal: near the window's ends the negative frequency does not average out.
        local = 2 * (baseband - image * baseband.conj()) / (1 - np.abs(image) ** 2)
        steps = local.copy()
        steps[1:] *= local[:-1].conj()
        phase = phase + np.arctan2(steps.imag, steps.real).cumsum()
    size = np.abs(local)
    # The phase slips where the pulse is weak, so each step counts by its power, up to the median's.
    weights = np.minimum(size[1:] * size[:-1], median(size) ** 2) / (median(size) ** 2 + 1e-12) * _EDGE_TAPER
    mean_bpm = (
        60 * SAMPLE_HZ * float((phase[1:] - phase[:-1]) @ weights) / (2 * np.pi * (weights.sum() + 1e-12))
    )
    return mean_bpm or rate_bpm, size * np.exp(1j * phase)


def _counted_phase(wave: Array, usual_samples: float) -> Array | None:
    """The phase from zero crossings, if every beat is clear. No fixed carrier tracks a heart that halves its rate."""
    starts = crossings(wave, 0.45 * standard_deviation(wave)).tolist()
    lengths = [after - before for before, after in pairwise(starts)]
    if len(lengths) < 3 or any(max(pair) > 1.52 * min(pair) for pair in pairwise(lengths)):
        return None
    if not min(lengths) / 1.15 < usual_samples < max(lengths) / 0.85:
        return None
    if starts[0] > 1.4 * lengths[0] or SAMPLES - starts[-1] > 1.6 * lengths[-1]:
        return None
    known = [starts[0] - 2 * lengths[0], *starts, starts[-1] + 2 * lengths[-1]]
    return (
        2 * np.pi * (np.interp(np.arange(SAMPLES), known, [-2, *range(len(starts)), len(starts) + 1]) - 0.25)
    )


_EDGE_TAPER = np.minimum(1, np.minimum(TIME_S[1:], TIME_S[:0:-1]) / 0.5)


@cache
def _gaussian_kernel(width_s: float) -> Array:
    nearness = np.exp(-0.5 * ((TIME_S[:, None] - TIME_S) / width_s) ** 2)
    return np.where(nearness > 1e-9, nearness, 0) / nearness.sum(1, keepdims=True)


def crossings(wave: Array, margin: float) -> Array:
    """Upward zero crossings, in samples, with a hysteresis of ±`margin` (a Schmitt trigger)."""
    # A plain loop: for so few samples it is quicker than a dozen calls to numpy.
    found, rise, was_low, margin = [], 0.0, False, float(margin)
    for at, (before, now) in enumerate(pairwise([0.0, *wave.tolist()])):
        if now < -margin:
            was_low = True
        elif was_low and now > 0:
            if before <= 0:
                rise = at - now / (now - before)
            if now > margin:
                found.append(rise)
                was_low = False
    return np.array(found)
