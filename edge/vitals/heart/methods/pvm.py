"""PVM (Macwan 2018): the mix of colours that best repeats itself, over all periods in the band."""

import numpy as np

from edge.signals.arrays import Array
from edge.signals.window import HIGHEST_BPM, LOWEST_BPM, SAMPLE_HZ
from edge.vitals.heart.methods.traces import most_periodic, skin_traces


def extract(cells: Array) -> Array:
    traces = skin_traces(cells)
    # After whitening, the generalised eigenproblem of lagged against plain covariance is an ordinary one.
    white = np.linalg.svd(traces, full_matrices=False)[2]
    lags = range(int(60 * SAMPLE_HZ / HIGHEST_BPM), int(60 * SAMPLE_HZ / LOWEST_BPM) + 1)
    lagged = np.array([white[:, lag:] @ white[:, :-lag].T for lag in lags])
    values, vectors = np.linalg.eigh(lagged + lagged.transpose(0, 2, 1))
    return most_periodic(vectors[None, values[:, -1].argmax(), :, -1] @ white, traces[1])
