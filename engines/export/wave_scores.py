"""Scores of the networks that read a wave, on simulated waves that they never trained on."""

import numpy as np

from edge.inference.network import Network
from edge.reporting.table import Rows
from edge.signals import spectrum
from edge.signals.window import band_pass
from edge.vitals.heart.rate.filters import stretches
from engines.training.pulse import noisy_wave

_WAVE_COUNT = 300


def rate_scores(network: Network) -> Rows:
    rng = np.random.default_rng(2**40)
    waves = [noisy_wave(rng) for _ in range(_WAVE_COUNT)]
    outputs = np.array([network(wave[None, None])[0] for wave, _, _ in waves])
    error = np.abs(60 * outputs[:, 0] - [rate for _, _, rate in waves])
    most_confident = np.argsort(outputs[:, 1])[: _WAVE_COUNT * 4 // 5]
    return [
        ["Measure", "Score"],
        ["Mean error, every wave", f"{error.mean():.2f} bpm"],
        ["Mean error, the surest 80%", f"{error[most_confident].mean():.2f} bpm"],
        ["Within three of its own scales", f"{np.mean(error < 180 * np.exp(outputs[:, 1])):.1%}"],
    ]


def filter_scores(network: Network) -> Rows:
    rng = np.random.default_rng(2**40)
    decibels = []
    for _ in range(_WAVE_COUNT // 3):
        wave, _, rate_bpm = noisy_wave(rng)
        filtered = network(wave[None] if network.input_shape[0] == 1 else stretches(wave)).ravel()
        each = (wave, band_pass() @ wave, filtered)
        decibels.append([10 * np.log10(spectrum.snr(spectrum.power(one), rate_bpm)) for one in each])
    names = ("Unfiltered", "Band-pass", "This filter")
    return [
        ["Wave", "SNR"],
        *([name, f"{snr:.1f} dB"] for name, snr in zip(names, np.mean(decibels, 0), strict=True)),
    ]
