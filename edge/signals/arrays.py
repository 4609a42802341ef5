"""The array type, and fast statistics of small arrays.

On a hundred numbers, NumPy's own spend most of their time on argument checks: see docs/performance.md.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def median(values: Array) -> float:
    """The upper median."""
    flat = values.flatten()
    flat.partition(half := flat.size // 2)
    return float(flat[half])


def mean(values: Array) -> float:
    return float(np.add.reduce(values, None)) / values.size


def standard_deviation(wave: Array) -> float:
    """The standard deviation."""
    centred = wave - mean(wave)
    return math.sqrt(centred.dot(centred) / len(wave))


def share(mask: Array) -> float:
    return np.count_nonzero(mask) / mask.size


def time_mean(values: Array) -> Array:
    """The mean along the first axis."""
    weights = np.full(len(values), 1 / len(values), values.dtype)
    return weights.dot(values.reshape(len(values), -1)).reshape(values.shape[1:])


def log(size: float) -> float:
    """Of a magnitude that may be 0."""
    return math.log(max(size, 0) + 1e-5)


def softmax(logits: Array) -> Array:
    odds = np.exp(logits - logits.max())
    return odds / odds.sum()


def sigmoid(logits: Array) -> Array:
    """Not SciPy's, whose import would cost the daemon memory."""
    return (1 + np.tanh(logits / 2)) / 2
