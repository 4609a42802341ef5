"""ICA (Poh 2010): the most periodic independent component of the colours, by symmetric FastICA."""

import numpy as np

from edge.signals.arrays import Array
from edge.vitals.heart.methods.traces import most_periodic, skin_traces


def extract(cells: Array) -> Array:
    traces = skin_traces(cells)
    samples = traces.shape[1]
    white = np.linalg.svd(traces, full_matrices=False)[2] * samples**0.5
    unmixing = np.eye(3)
    for _ in range(25):
        bent = np.tanh(unmixing @ white)
        left, _, right = np.linalg.svd(bent @ white.T / samples - (1 - bent**2).mean(1)[:, None] * unmixing)
        unmixing = left @ right
    return most_periodic(unmixing @ white, traces[1])
