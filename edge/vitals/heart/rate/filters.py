"""Waveform filters, chosen by `--filter`."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from edge.inference.network import Backend, shipped
from edge.signals.arrays import Array
from edge.signals.window import SAMPLES, band_pass, standardised

NAMES = ("none", "band-pass", "wavelet", "savitzky-golay", "lstm-mtm", "lstm-mto")
STRETCH = 32
"""The samples that the many-to-one LSTM reads to give one."""


def model_of(name: str) -> Path | None:
    return shipped(name) if name.startswith("lstm") else None


def load_filter(name: str, backend: Backend) -> Callable[[Array], Array]:
    if (model := model_of(name)) is None:
        plain = {
            "none": np.asarray,
            "band-pass": band_pass().dot,
            "wavelet": _wavelet,
            "savitzky-golay": _savitzky_golay,
        }
        return plain[name]  # type: ignore[return-value]
    network = backend.load(model)
    if name == "lstm-mtm":
        return lambda wave: network(standardised(wave)[None])[0]
    return lambda wave: network(stretches(standardised(wave)))[:, 0]


def stretches(wave: Array) -> Array:
    """For each sample, the stretch that ends with it; zeros stand before the first."""
    return np.lib.stride_tricks.sliding_window_view(np.pad(wave, (STRETCH - 1, 0)), STRETCH)


def _wavelet(wave: Array) -> Array:
    """Keeps the scales near the strongest one of a Morlet transform."""
    import pywt

    scales = np.geomspace(3.4, 28, 40)
    coefficients = pywt.cwt(wave, scales, "morl")[0] / np.sqrt(scales)[:, None]
    strongest = scales[(coefficients**2).sum(1).argmax()]
    return np.exp(-0.5 * (np.log(scales / strongest) / 0.25) ** 2) @ coefficients[:, :SAMPLES]


def _savitzky_golay(wave: Array) -> Array:
    from scipy.signal import savgol_filter

    # The paper's nine samples at 25 Hz would erase a newborn's pulse at 20 Hz.
    return savgol_filter(wave, 5, 2)
