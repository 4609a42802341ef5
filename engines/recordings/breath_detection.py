"""Breaths in a contact respiration waveform, such as thoracic impedance."""

from collections.abc import Iterator

import numpy as np

from edge.signals.arrays import Array
from engines.recordings.reference import Series
from engines.recordings.respiration import MAX_BREATH_S, BreathTrain

SAMPLE_HZ = 20
MAX_BREATH_HZ = 2.5
MAX_GAP_S = 0.5  # Shorter gaps are bridged.
MAX_CONSTANT_S = 3  # Even a still chest has noise, so a constant value is a lead that is off.
MIN_STRETCH_S = 5
MIN_RELATIVE_DEPTH = 0.25  # Of the usual depth. The cardiac artefact of an apnoea is mostly smaller.
MIN_DEPTH_OVER_NOISE = 3
MIN_USUAL_DEPTH_OVER_NOISE = 6
USUAL_DEPTH_OVER_S = 121  # Twice the longest pause.


def breath_trains(wave: Series) -> list[BreathTrain]:
    """The peaks of each unbroken stretch that has two or more."""
    trains = [each for time_s, values in _stretches(wave) for each in _trains(time_s, values)]
    return [each for each in trains if len(each.breaths_s) > 1]


def _stretches(wave: Series) -> Iterator[tuple[Array, Array]]:
    known = np.isfinite(wave.values)
    time_s, values = wave.time_s[known], wave.values[known]
    firsts = np.flatnonzero(np.diff(values, prepend=np.inf))
    lengths = np.diff(firsts, append=len(values))
    live = np.repeat(time_s[firsts + lengths - 1] - time_s[firsts] < MAX_CONSTANT_S, lengths)
    time_s, values = time_s[live], values[live]
    breaks = np.flatnonzero(np.diff(time_s) > MAX_GAP_S) + 1
    for times, part in zip(np.split(time_s, breaks), np.split(values, breaks), strict=True):
        if len(times) and np.ptp(times) >= MIN_STRETCH_S:
            yield times, part


def _trains(time_s: Array, values: Array) -> Iterator[BreathTrain]:
    from scipy import ndimage, signal

    # The running mean keeps mains hum from aliasing into the band.
    rows_a_sample = max(1, round(len(time_s) / np.ptp(time_s) / SAMPLE_HZ))
    grid_s = np.arange(time_s[0], time_s[-1], 1 / SAMPLE_HZ)
    raw = np.interp(grid_s, time_s, ndimage.uniform_filter1d(values, rows_a_sample))
    # No high-pass filter: it would ring in a pause, and prominence already ignores drift.
    smooth = signal.sosfiltfilt(signal.butter(4, MAX_BREATH_HZ, fs=SAMPLE_HZ, output="sos"), raw)
    breath = MAX_BREATH_S * SAMPLE_HZ + 1
    depth = ndimage.maximum_filter1d(smooth, breath) - ndimage.minimum_filter1d(smooth, breath)
    usual = ndimage.percentile_filter(depth[::SAMPLE_HZ], 70, min(USUAL_DEPTH_OVER_S, len(raw) // SAMPLE_HZ))
    noise = np.sqrt(np.abs(ndimage.uniform_filter1d((raw - smooth) ** 2, breath)))
    usual = np.interp(grid_s, grid_s[::SAMPLE_HZ], usual)
    least = np.maximum(MIN_RELATIVE_DEPTH * usual, MIN_DEPTH_OVER_NOISE * noise)
    peaks = signal.find_peaks(smooth, prominence=least, wlen=breath, plateau_size=(1, SAMPLE_HZ))[0]
    # Where noise could hide a breath, finding none shows no pause.
    for (clear,) in ndimage.find_objects(ndimage.label(usual > MIN_USUAL_DEPTH_OVER_NOISE * noise)[0]):
        inside = peaks[(peaks >= clear.start) & (peaks < clear.stop)]
        yield BreathTrain(grid_s[clear.start], grid_s[clear.stop - 1], grid_s[inside])
