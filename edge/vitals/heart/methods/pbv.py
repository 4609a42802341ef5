"""PBV (de Haan and van Leest 2014): keep the blood's colour signature and the least of all else."""

import numpy as np

from edge.signals.arrays import Array
from edge.signals.window import standardised
from edge.vitals.heart.methods.traces import skin_traces

_SIGNATURE = np.array([0.33, 0.77, 0.53])


def extract(cells: Array) -> Array:
    traces = skin_traces(cells).astype(np.float64)
    covariance = traces @ traces.T
    # Without the ridge, a camera whose signature differs a little has its pulse cancelled as noise.
    ridge = 0.01 * np.trace(covariance) + 1e-12
    return standardised(-np.linalg.solve(covariance + ridge * np.eye(3), _SIGNATURE) @ traces)
