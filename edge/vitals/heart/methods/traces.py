"""What the classical methods share: the skin's mean colour, and picking a pulse from several waves."""

import numpy as np

from edge.signals import spectrum
from edge.signals.arrays import Array, median, time_mean
from edge.signals.window import band_pass, relative_change, standardised


def skin_weights(change: Array) -> Array:
    """Inverse-variance weights, which leave out eyes, hair, edges and black cells. `change` is detrended."""
    noise = time_mean(change * change).sum(-1) / 3
    weights = (noise > 1e-8) / (noise + 0.3 * median(noise) + 1e-9)
    return weights / (weights.sum() + 1e-20)


def skin_traces(cells: Array) -> Array:
    """Red, green and blue, `[3, time]`, in per cent of their means, within the pulse band."""
    change = relative_change(cells).reshape(len(cells), -1, 3)
    return (band_pass() @ (skin_weights(change) @ change)).T


def plane_orthogonal(traces: Array) -> Array:
    """POS's projection of `[..., 3, time]`: two axes that white light does not move, tuned to cancel."""
    red, green, blue = np.moveaxis(traces, -2, 0)
    first, second = green - blue, green + blue - 2 * red
    return first + second * first.std(-1, keepdims=True) / (second.std(-1, keepdims=True) + 1e-9)


def most_periodic(waves: Array, green: Array) -> Array:
    """The wave with the tallest spectral peak, turned so that it rises as green darkens."""
    waves = standardised(waves)
    best = waves[spectrum.power(waves).max(1).argmax()]
    return -best if best @ green > 0 else best
