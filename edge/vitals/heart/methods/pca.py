"""PCA (Lewandowska 2011): the most periodic principal component of the colours."""

import numpy as np

from edge.signals.arrays import Array
from edge.vitals.heart.methods.traces import most_periodic, skin_traces


def extract(cells: Array) -> Array:
    traces = skin_traces(cells)
    return most_periodic(np.linalg.svd(traces, full_matrices=False)[2], traces[1])
