"""Green minus red (Hülsbusch 2008): red holds the same light and little of the pulse."""

from edge.signals.arrays import Array
from edge.signals.window import standardised
from edge.vitals.heart.methods.traces import skin_traces


def extract(cells: Array) -> Array:
    red, green, _ = skin_traces(cells)
    return standardised(red - green)
