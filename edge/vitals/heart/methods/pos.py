"""POS (Wang 2017): the plane orthogonal to skin, tuned anew in short overlapping stretches."""

import numpy as np

from edge.signals.arrays import Array
from edge.signals.window import standardised
from edge.vitals.heart.methods.traces import plane_orthogonal, skin_traces

_STRETCH = 32


def extract(cells: Array) -> Array:
    traces = skin_traces(cells)
    wave, weight = np.zeros((2, traces.shape[1]))
    taper = np.hanning(_STRETCH + 2)[1:-1]
    for start in range(0, len(wave) - _STRETCH + 1, _STRETCH // 4):
        part = slice(start, start + _STRETCH)
        wave[part] -= taper * plane_orthogonal(traces[:, part])
        weight[part] += taper
    return standardised(wave / weight)
