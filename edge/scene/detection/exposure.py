"""Exposure and white-balance normalisation of the detector's input."""

import numpy as np

from edge.signals.arrays import Array


def brightened(picture: Array) -> Array:
    """RGB from 0 to 1 with a dim picture raised, and half of a lamp's colour cast taken out."""
    highlights = np.percentile(picture[::4, ::4].reshape(-1, 3), 97, axis=0) + 0.02
    gains = np.clip(0.9 / np.sqrt(highlights * highlights.max()), 1, 6).astype(np.float32)
    return np.clip(picture * gains, 0, 1)
