"""The analysis window, and the normalisation of its colours."""

from functools import cache

import numpy as np

from edge.signals.arrays import Array, time_mean

SAMPLE_HZ = 20
SAMPLES = 128
WINDOW_S = SAMPLES / SAMPLE_HZ
BREATHING_WINDOW_S = 12
LOWEST_BPM, HIGHEST_BPM = 30.0, 320.0
LEVEL_OFFSET = 0.002
"""Added to a level before dividing by it, so that a black cell's noise does not dominate."""

COLOUR_AXES = np.array([[1 / 3, 1 / 3, 1 / 3], [-0.5, 1, -0.5], [1, 0, -1]], np.float32)
"""Brightness, green against magenta, red against blue. White light moves only the first."""


@cache
def detrending_matrix(samples: int = SAMPLES, regularisation: float = 1200) -> Array:
    """Smoothness-priors detrending (Tarvainen 2002). By default the gain is a half at 32 a minute."""
    second_difference = np.diff(np.eye(samples), 2, axis=0)
    matrix = np.eye(samples) - np.linalg.inv(
        np.eye(samples) + regularisation * second_difference.T @ second_difference
    )
    return matrix.round(12).astype(np.float32)


def relative_change(cells: Array) -> Array:
    """RGB `[time, ..., 3]` as per cent of each cell's own mean, without its slow trend."""
    flat = cells.reshape(len(cells), -1)
    mean = time_mean(flat)
    change = detrending_matrix(len(cells)) @ (flat - mean)
    change *= 100 / (mean + np.float32(LEVEL_OFFSET))
    return change.reshape(cells.shape)


def network_input(cells: Array) -> Array:
    """RGB cells `[time, rows, columns, 3]` as the pulse networks take them: `[3, time, rows, columns]`."""
    change = relative_change(cells)
    return (COLOUR_AXES @ change.reshape(-1, 3).T).reshape(3, *cells.shape[:3])


def standardised(wave: Array) -> Array:
    """Zero mean and unit variance along the last axis; a flat wave stays flat."""
    samples = wave.shape[-1]
    centred = wave - wave.sum(-1, keepdims=True) / samples
    return (centred / (np.sqrt((centred * centred).sum(-1, keepdims=True) / samples) + 1e-9)).astype(
        np.float32
    )


def with_appearance(cells: Array) -> Array:
    """`network_input`, then the mean picture as three more channels, for networks that attend to skin."""
    picture = standardised(cells.mean(0).ravel()).reshape(cells.shape[1:]).transpose(2, 0, 1)
    return np.concatenate([network_input(cells), np.repeat(picture[:, None], len(cells), 1)])


@cache
def band_pass() -> Array:
    """The matrix of a zero-phase filter with a third-order Butterworth response over the band."""
    bpm = 60 * np.fft.rfftfreq(2 * SAMPLES, 1 / SAMPLE_HZ)
    gain = (bpm / (0.9 * LOWEST_BPM)) ** 6
    gain /= (1 + gain) * (1 + (bpm / (1.1 * HIGHEST_BPM)) ** 6)
    mirrored = np.vstack([np.eye(SAMPLES), np.eye(SAMPLES)[::-1]])
    return np.fft.irfft(gain[:, None] * np.fft.rfft(mirrored, axis=0), axis=0)[:SAMPLES].astype(np.float32)
