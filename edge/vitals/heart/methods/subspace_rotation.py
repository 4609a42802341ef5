"""2SR (Wang 2016): how the axes of the skin's colour cloud turn from frame to frame."""

import numpy as np

from edge.signals.arrays import Array
from edge.signals.window import band_pass, relative_change, standardised
from edge.vitals.heart.methods.traces import skin_traces, skin_weights

SIDE = 16
_STRIDE = 20


def extract(cells: Array) -> Array:
    pixels = cells.reshape(len(cells), -1, 3).astype(np.float64)
    weights = skin_weights(relative_change(pixels))
    values, axes = np.linalg.eigh((pixels * weights[:, None]).transpose(0, 2, 1) @ pixels)
    values = np.maximum(values, 1e-12)
    skin = axes[..., 2] * np.sign(axes[..., 2].sum(1, keepdims=True))
    wave = np.zeros(len(cells))
    for start in range(len(cells) - _STRIDE + 1):
        part, across = slice(start, start + _STRIDE), axes[start, :, :2]
        turned = np.sqrt(values[part, 2:] / values[start, :2]) * (skin[part] @ across)
        red, green, _ = across @ turned.T
        stretch = red - green * red.std() / (green.std() + 1e-12)
        wave[part] += stretch - stretch.mean()
    wave = standardised(band_pass() @ wave)
    return -wave if wave @ skin_traces(cells)[1] > 0 else wave
