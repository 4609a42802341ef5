"""CHROM (de Haan and Jeanne 2013): two chrominance signals, scaled so that movement cancels."""

from edge.signals.arrays import Array
from edge.signals.window import standardised
from edge.vitals.heart.methods.traces import skin_traces


def extract(cells: Array) -> Array:
    red, green, blue = skin_traces(cells)
    x, y = 3 * red - 2 * green, 1.5 * red + green - 1.5 * blue
    return standardised(x - y * x.std() / (y.std() + 1e-9))
