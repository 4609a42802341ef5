"""FVP (Wang 2018): soft masks from colour clustering, POS on each, and the waves mixed by frequency."""

import numpy as np

from edge.signals.arrays import Array
from edge.signals.window import band_pass, relative_change, standardised
from edge.vitals.heart.methods.traces import plane_orthogonal

SIDE = 12
_MASKS = 4


def extract(cells: Array) -> Array:
    pixels = cells.reshape(len(cells), -1, 3).astype(np.float64)
    masks = _masks(pixels.mean(0))
    means = masks @ pixels
    spreads = np.sqrt(np.maximum(masks @ pixels**2 - means**2, 0))
    traces = relative_change(np.concatenate([means, spreads], 1)).transpose(1, 2, 0) @ band_pass().T
    pulses, lights = (np.fft.rfft(each) for each in (plane_orthogonal(traces), traces.sum(1)))
    pulses /= np.linalg.norm(pulses, axis=1, keepdims=True) + 1e-12
    lights /= np.linalg.norm(lights, axis=1, keepdims=True) + 1e-12
    # A frequency counts where the colour pulses and the brightness does not.
    weights = np.abs(pulses) / (1 + np.abs(lights))
    return standardised(-np.fft.irfft((weights * pulses).sum(0)))


def _masks(picture: Array) -> Array:
    """The leading eigenvectors of the cells' colour distances, each both ways up, as weights."""
    tints = picture / (picture.sum(1, keepdims=True) + 1e-6)
    values, vectors = np.linalg.eigh(np.linalg.norm(tints[:, None] - tints, axis=2))
    leading = vectors[:, np.argsort(-np.abs(values))[:_MASKS]].T
    masks = np.vstack([leading, -leading])
    masks = masks - masks.min(1, keepdims=True) + 1e-9
    return masks / masks.sum(1, keepdims=True)
