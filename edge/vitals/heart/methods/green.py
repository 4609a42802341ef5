"""Green (Verkruysse 2008): the channel that blood darkens most."""

from edge.signals.arrays import Array
from edge.signals.window import standardised
from edge.vitals.heart.methods.traces import skin_traces


def extract(cells: Array) -> Array:
    return standardised(-skin_traces(cells)[1])
