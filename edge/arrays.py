"""The name of the arrays that cross module borders, and a quick median."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]


def middle(values: Array) -> float:
    """The upper median. On small arrays numpy's own spends most of its time on checks."""
    flat = values.flatten()
    flat.partition(half := flat.size // 2)
    return float(flat[half])
